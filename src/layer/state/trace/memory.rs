//! The trail's memory, and its way to the agent.
//!
//! Where the driver imports host memory, the trail is a file that the agent reads, so it outlives the process.
//! Elsewhere the layer reads it whenever a dump may follow, and leaves a copy of what it found.

use crate::format::codec;
use crate::format::model::{Gap, GpuAddress};
use crate::journal::session::Folder;
use crate::journal::write::{Mapping, write_new_file};
use crate::layer::state::description::Description;
use crate::layer::state::driver::Driver;
use crate::layer::state::host_buffer::{HostBuffer, HostMemory};
use crate::layer::state::lock;
use crate::layer::state::tracker::Tracker;
use crate::spirv::trace::trail;
use crate::spirv::trace::trail::SIZE;
use ash::vk;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// Reading uncached memory is slow.
const BETWEEN_COPIES: Duration = Duration::from_millis(500);
const NO_COPY: &str = "the trace of the running shaders";
const NOT_COPIED: &str = "this driver keeps it in memory that vkfault reads only at a loss, a fault or a stall, and it had seen none";

pub struct TrailMemory {
    pub address: GpuAddress,
    buffer: HostBuffer,
    /// What the buffer's memory was imported from.
    file: Option<Mapping>,
    copy_path: PathBuf,
    last_copy: Mutex<Option<(Occasion, Instant)>>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Occasion {
    Stall,
    RecoveredFault,
    Loss,
}

impl TrailMemory {
    pub fn new(driver: &Driver, description: &Description, journal: &Path) -> Result<Self, String> {
        let get_address = driver.buffer_address.ok_or("the driver has no vkGetBufferDeviceAddress")?;
        let usage = vk::BufferUsageFlags::STORAGE_BUFFER | vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS;
        let file = (description.imports_host_memory)
            .then(|| Mapping::create(&Folder::trail(journal), SIZE as u64).ok())
            .flatten();
        // SAFETY: `Self` keeps the file mapped if it is imported.
        let buffer =
            unsafe { HostBuffer::new(&HostMemory::of(driver, description), usage, file.as_ref(), 0..SIZE) };
        let is_imported = buffer.as_ref().is_ok_and(|buffer| buffer.is_imported);
        if let Some(file) = file.as_ref().filter(|_| !is_imported) {
            file.remove_file();
        }
        let buffer = buffer.map_err(|error| format!("memory for the trail was refused with VK_{error:?}"))?;
        // SAFETY: the buffer is bound, mapped and of that size, and no shader knows it yet.
        let address = unsafe {
            buffer.start.write_bytes(0, SIZE);
            get_address(driver.device, &vk::BufferDeviceAddressInfo::default().buffer(buffer.handle))
        };
        Ok(Self {
            address: GpuAddress(address),
            buffer,
            file: file.filter(|_| is_imported),
            copy_path: Folder::trail_copy(journal),
            last_copy: Mutex::default(),
        })
    }

    /// What a dump lacks until there is a copy.
    pub fn first_gap(&self) -> Option<Gap> {
        self.file.is_none().then(|| Gap::new(NO_COPY, NOT_COPIED))
    }

    /// Makes sure that the agent can read the trail.
    pub fn save(&self, tracker: &Tracker, occasion: Occasion) {
        let mut last = lock(&self.last_copy);
        let is_needless = |(before, time): (Occasion, Instant)| {
            before == Occasion::Loss || (before == occasion && time.elapsed() < BETWEEN_COPIES)
        };
        if self.file.is_some() || last.is_some_and(is_needless) {
            return;
        }
        let written = self.copy();
        *last = Some((occasion, Instant::now()));
        tracker.facts().close_gap(NO_COPY);
        if let Err(error) = written {
            self.remove_files();
            tracker.facts().gap(NO_COPY, &format!("it could not be stored: {error}"));
        }
    }

    fn copy(&self) -> std::io::Result<()> {
        let trail = trail::read_twice(|| {
            let mut bytes = Vec::new();
            bytes.try_reserve_exact(SIZE)?;
            // SAFETY: both have room for that many bytes. Shaders may write meanwhile, which is why it is read twice.
            unsafe {
                self.buffer.start.copy_to(bytes.as_mut_ptr(), SIZE);
                bytes.set_len(SIZE);
            }
            Ok(bytes)
        })?;
        let mut bytes = Vec::new();
        codec::encode(&trail, &mut bytes);
        write_new_file(&self.copy_path, &bytes)
    }

    /// Keeps a copy while work stands still, and no longer: its steps would be blamed for a later death.
    pub fn follow_stall(&self, tracker: &Tracker, is_stalled: bool) {
        if is_stalled {
            return self.save(tracker, Occasion::Stall);
        }
        let mut last = lock(&self.last_copy);
        if last.take_if(|last| last.0 == Occasion::Stall).is_some() {
            tracker.facts().gap(NO_COPY, NOT_COPIED);
            self.remove_files();
        }
    }

    pub fn remove_files(&self) {
        self.file.iter().for_each(Mapping::remove_file);
        // There may be none.
        let _ = std::fs::remove_file(&self.copy_path);
    }

    /// # Safety
    /// The GPU has finished with it, and it is not saved afterwards.
    pub unsafe fn destroy(&self, driver: &Driver) {
        // SAFETY: the caller's promise.
        unsafe { self.buffer.destroy(driver) };
    }
}
