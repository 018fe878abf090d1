//! All that the layer keeps about one device, and the journal that it goes to.

use super::description::{Description, UnaskedBinary};
use super::descriptors::Descriptors;
use super::driver::Driver;
use super::faults::{self, code, khr, sc};
use super::host_data::mappings::Mappings;
use super::markers::MarkerMemory;
use super::objects::spool::Spool;
use super::objects::{Objects, bindings};
use super::physical::Physical;
use super::session::Session;
use super::stacks::Stacks;
use super::trace::{Occasion, Tracer, TrailMemory};
use super::work::Work;
use super::{boxed, contained, lock, loss};
use crate::format::model::{self, Gap, MarkerMethod, MarkerMode, RecordingId, Sources, topic};
use crate::journal::layout::{DeviceState, Field};
use crate::journal::log::Risk;
use crate::journal::write::{Journal, Log, Mapping};
use ash::vk;
use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock, RwLockReadGuard};

/// No thread calls the driver while it holds the lock of a log, since the driver may call back.
pub struct Tracker {
    recording: AtomicBool,
    inherited: AtomicBool,
    pub session: Arc<Session>,
    pub driver: Box<Driver>,
    pub physical: Physical,
    pub sources: Sources,
    pub marker_mode: MarkerMode,
    pub marks_at_stalls: bool,
    pub marker_method: MarkerMethod,
    pub marker_memory: Option<Arc<MarkerMemory>>,
    pub tracer: Option<Box<Tracer>>,
    pub mapping: Arc<Mapping>,
    /// In words.
    pub longest_recording: usize,
    pub descriptors: Box<Descriptors>,
    pub mappings: Mappings,
    /// `None` if no call stacks are taken.
    pub(super) stacks: Option<Box<Stacks>>,
    pub loss: loss::Gate,
    pub reports: khr::Reports,
    pub code: Mutex<code::Wanted>,
    pub sc_faults: Option<Arc<sc::Faults>>,
    pub program_reads_reports: bool,
    pub unasked_binary: UnaskedBinary,
    pub has_shader_abort: bool,
    pub has_synchronization2: bool,
    /// Held exclusively while the layer asks about the program's fences, semaphores, events or pipelines, or
    /// reads its memory.
    pub probing: RwLock<()>,
    recordings: AtomicU32,
    facts: Box<Mutex<Facts>>,
    work: Box<Mutex<Work>>,
    objects: Box<Mutex<Objects>>,
}

/// The log of the device, its faults and its loss.
pub struct Facts {
    pub log: Log,
    pub device: model::Device,
    /// How many faults that deserve a dump have come without a loss.
    pub recovered_faults: u64,
    /// Each gap's id in the log, by what is missing.
    gaps: HashMap<String, u64>,
    next_id: u64,
}

impl Facts {
    pub fn next_id(&mut self) -> u64 {
        self.next_id += 1;
        self.next_id
    }

    pub fn save_device(&mut self) {
        self.log.pin(0, &self.device);
    }

    /// Notes a gap, once.
    pub fn gap(&mut self, what: &str, why: &str) {
        if !self.gaps.contains_key(what) {
            let id = self.next_id();
            self.gaps.insert(what.into(), id);
            self.log.pin(id, &Gap::new(what, why));
        }
    }

    /// Takes back a gap, if it was noted.
    pub fn close_gap(&mut self, what: &str) {
        if let Some(id) = self.gaps.remove(what) {
            self.log.erase::<Gap>(id);
        }
    }
}

impl Tracker {
    #[inline(never)]
    pub fn start(
        session: Arc<Session>,
        journal: Journal,
        driver: Box<Driver>,
        mut description: Box<Description>,
    ) -> Arc<Self> {
        let (marker_memory, own_bindings) = bindings::collect(|| match description.facts.marker_method {
            MarkerMethod::BufferMarker | MarkerMethod::Transfer => {
                Some(MarkerMemory::new(&driver, &description, &journal))
            }
            MarkerMethod::None | MarkerMethod::Checkpoint => None,
        });
        let marker_memory = marker_memory.transpose().unwrap_or_else(|error| {
            description.facts.marker_method = MarkerMethod::None;
            description
                .gaps
                .push(Gap::new("progress markers", format!("memory for them was refused with VK_{error:?}")));
            None
        });
        let (tracer, trail_bindings) = bindings::collect(|| {
            let pattern = session.settings.trace_shaders.as_deref()?;
            Some(boxed(|| Tracer::new(pattern, &driver, &mut description, journal.mapping.path())))
        });
        let stacks = Stacks::new(session.settings.call_stacks, &mut description.gaps);
        let Description { facts: mut device, physical, gaps, .. } = *description;
        device.sources.coherent_markers =
            marker_memory.as_ref().is_some_and(|memory| memory.first.is_device_coherent);
        journal.mapping.set(
            Field::MarkersImported,
            marker_memory.as_ref().is_some_and(|memory| memory.first.is_imported).into(),
        );

        let Journal { facts, work, objects, recordings, .. } = journal;
        let (latest_object, spool) = (Arc::default(), Spool::new(session.folder.spool().is_some()));
        let descriptors = boxed(|| Descriptors::new(Arc::clone(&latest_object)));
        let tracker = Arc::new(Self {
            recording: true.into(),
            inherited: false.into(),
            session,
            driver,
            physical,
            sources: device.sources,
            marker_mode: device.marker_mode,
            marks_at_stalls: description.marks_at_stalls,
            marker_method: device.marker_method,
            marker_memory: marker_memory.map(Arc::new),
            tracer,
            mapping: journal.mapping,
            longest_recording: recordings.longest(),
            mappings: Mappings::default(),
            stacks,
            loss: loss::Gate::default(),
            code: Mutex::default(),
            reports: khr::Reports::default(),
            sc_faults: description.sc_faults,
            program_reads_reports: description.program_reads_reports,
            unasked_binary: description.unasked_binary,
            has_shader_abort: description.has_shader_abort,
            has_synchronization2: description.has_synchronization2,
            probing: RwLock::default(),
            recordings: 0.into(),
            work: boxed(|| Work::new(*work, *recordings, descriptors.freed_pages.clone(), &device).into()),
            descriptors,
            objects: boxed(|| Objects::new(*objects, latest_object, spool).into()),
            facts: boxed(|| {
                Facts { log: *facts, device, recovered_faults: 0, gaps: HashMap::new(), next_id: 0 }.into()
            }),
        });
        tracker.objects().apply(own_bindings, &[]);
        tracker.objects().apply(trail_bindings, &[]);
        let mut facts = tracker.facts();
        facts.save_device();
        gaps.iter().for_each(|gap| facts.gap(&gap.what, &gap.why));
        drop(facts);
        tracker.set_state(DeviceState::Live);
        tracker.sc_faults.iter().for_each(|faults| faults.attach(&tracker));
        tracker
    }

    pub fn facts(&self) -> MutexGuard<'_, Facts> {
        lock(&self.facts)
    }

    pub fn work(&self) -> MutexGuard<'_, Work> {
        lock(&self.work)
    }

    pub fn objects(&self) -> MutexGuard<'_, Objects> {
        lock(&self.objects)
    }

    pub fn trail(&self) -> Option<&TrailMemory> {
        self.tracer.as_ref()?.trail()
    }

    pub fn save_trail(&self, occasion: Occasion) {
        contained(|| self.trail().map(|trail| trail.save(self, occasion)));
    }

    pub fn keep_from_probing(&self) -> RwLockReadGuard<'_, ()> {
        self.probing.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn set_state(&self, state: DeviceState) {
        self.mapping.set(Field::State, state as u64);
    }

    pub fn next_recording(&self) -> RecordingId {
        // 0 means none, also after the counter has come round.
        RecordingId(self.recordings.fetch_add(1, Relaxed).wrapping_add(1).max(1))
    }

    #[inline(always)]
    pub fn while_recording<R>(&self, work: impl FnOnce(&Self) -> R) -> Option<R> {
        if !self.recording.load(Relaxed) {
            return None;
        }
        let result = contained(|| work(self));
        if result.is_none() {
            self.give_up();
        }
        result
    }

    #[cold]
    fn give_up(&self) {
        self.stop_recording();
        contained(|| {
            // What is pending now would otherwise be blamed for a loss that comes much later.
            self.work().abandon();
            let why = "vkfault's layer met an error of its own and stopped recording; please report this";
            self.facts().gap(topic::END_OF_RUN, why);
        });
    }

    pub fn stop_recording(&self) {
        self.recording.store(false, Relaxed);
    }

    pub fn disown(&self) {
        self.stop_recording();
        self.inherited.store(true, Relaxed);
    }

    pub fn is_inherited(&self) -> bool {
        self.inherited.load(Relaxed)
    }

    /// Makes a call that has been known to crash or hang, and leaves a gap only if it does.
    pub fn risk<R>(&self, what: &str, call: impl FnOnce() -> R) -> R {
        let id = self.facts().next_id();
        self.facts().log.pin(id, &Risk(Some(Gap::new(what, "the driver did not return from the query"))));
        let result = call();
        self.facts().log.pin(id, &Risk(None));
        result
    }

    /// Notes what the logs had no room for.
    pub fn note_overflows(&self) {
        let full = "the journal is full; capture with a larger --journal-size";
        if self.objects().log.overflowed {
            self.facts().gap(topic::LIVE_OBJECTS, full);
        }
        if self.objects().has_too_many_layouts() {
            self.facts()
                .gap("the descriptors of some sets", "the program has made too many different layouts");
        }
        if self.work().has_overflowed() {
            self.facts().gap("some unfinished submissions", "more were pending than the journal keeps");
        }
        if self.marker_memory.as_ref().is_some_and(|memory| memory.ran_out()) {
            self.facts().gap("some progress markers", full);
        }
    }

    /// Saves what has happened since the monitor's last look. Says whether stalled work is still incomplete.
    pub fn catch_up(&self) -> bool {
        khr::poll(self);
        self.refresh_work()
    }

    /// Brings the journal up to date with the markers. Says whether stalled work is still incomplete.
    pub fn refresh_work(&self) -> bool {
        let mut work = self.work();
        work.refresh(&self.mapping);
        work.publish_stall(&self.mapping)
    }

    /// Ends the recording of a device that the program has done with.
    pub fn finish(&self) {
        faults::take_unread(self);
        let is_stalled = self.while_recording(Self::catch_up) == Some(true);
        self.stop_recording();
        if !self.loss.has_opened() {
            self.set_state(DeviceState::Closed);
            // Otherwise the agent may still owe a dump.
            if !is_stalled && self.facts().recovered_faults == 0 {
                // The agent may never see a journal that lived only for a moment, so it cannot do this.
                self.session
                    .folder
                    .spooled(self.mapping.path())
                    .for_each(|file| drop(std::fs::remove_file(file)));
                self.mapping.remove_file();
                self.trail().inspect(|trail| trail.remove_files());
            }
        }
    }

    /// Lets go of the device, which is about to be destroyed.
    pub fn close(&self) {
        self.finish();
        if let Some(memory) = &self.marker_memory {
            // SAFETY: the program has finished with the device, and nothing reads markers any more.
            unsafe { memory.destroy() };
        }
        if let Some(trail) = self.trail() {
            // SAFETY: as above, and the monitor has stopped.
            unsafe { trail.destroy(&self.driver) };
        }
    }

    pub fn memory_properties(&self, type_index: u32) -> vk::MemoryPropertyFlags {
        self.physical
            .memory
            .memory_types
            .get(type_index as usize)
            .map(|found| found.property_flags)
            .unwrap_or_default()
    }
}
