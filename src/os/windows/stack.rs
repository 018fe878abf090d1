//! Takes the calling thread's stack with the system's own walker.
//!
//! In a 64-bit program that follows the unwind tables, so code needs no frame pointers. In a 32-bit one it follows the
//! frame pointers. Either way it stays within the bounds of the thread's or the fiber's stack.

use super::libraries;
use super::memory::CarefulReader;
use crate::format::model::{CallSite, Module, ModuleId};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ptr::null_mut;
use windows_sys::Win32::System::Diagnostics::Debug::RtlCaptureStackBackTrace;

/// The most calls in a stack. The outer ones are left out.
const MOST_CALLS: usize = 32;
/// Counts the frames of the loader and of layers too.
const MOST_STEPS: usize = 2 * MOST_CALLS;
/// Beyond this, a walker forgets all that it has learnt.
const MOST_MODULES: usize = 256;
/// The loader and layers export few names.
const LARGEST_TABLE: usize = 1 << 20;

pub fn prepare() {}

/// Why no stack can be walked in this process.
pub fn obstacle() -> Option<&'static str> {
    None
}

/// Remembers the modules that it has met, so that a walk through known code allocates nothing.
#[derive(Default)]
pub struct Walker {
    modules: Vec<Loaded>,
    calls: Vec<CallSite>,
}

struct Loaded {
    /// A rebuilt library can come back at the very same address.
    first_bytes: Vec<u8>,
    facts: Module,
    /// It is the Vulkan loader or a layer.
    is_vulkans: bool,
}

impl Walker {
    #[inline(never)]
    pub fn walk(&mut self) {
        self.calls.clear();
        if self.modules.len() > MOST_MODULES {
            self.modules.clear();
        }
        let mut addresses = [null_mut(); MOST_STEPS];
        // SAFETY: the array has that length.
        let count =
            unsafe { RtlCaptureStackBackTrace(0, MOST_STEPS as u32, addresses.as_mut_ptr(), null_mut()) };
        let mut last: Option<usize> = None;
        for call in addresses[..count.into()].iter().map(|&address| (address as usize).wrapping_sub(1)) {
            let offset_in = |module: &Loaded| (call as u64).wrapping_sub(module.facts.bias);
            last = last.filter(|&index| offset_in(&self.modules[index]) < self.modules[index].facts.size);
            last = last.or_else(|| self.module_at(call));
            // Code in no module, such as a JIT's, may have left anything on the stack.
            let Some(module) = last.map(|index| &self.modules[index]) else { break };
            if !module.is_vulkans && self.calls.len() < MOST_CALLS {
                self.calls.push(CallSite { module: module.facts.id, offset: offset_in(module) });
            }
        }
    }

    fn module_at(&mut self, address: usize) -> Option<usize> {
        let base = libraries::base_of(address)?;
        // SAFETY: a module that has a frame on this stack stays loaded, and its first page can be read.
        let first_bytes = unsafe { std::slice::from_raw_parts(base as *const u8, Module::HEADER) };
        let is_it = |module: &Loaded| module.facts.bias == base as u64 && module.first_bytes == first_bytes;
        self.modules.iter().position(is_it).or_else(|| {
            self.modules.push(Loaded::read(base)?);
            Some(self.modules.len() - 1)
        })
    }

    /// Those of the last walk, innermost first.
    pub fn calls(&self) -> &[CallSite] {
        &self.calls
    }

    /// Those that [`Self::calls`] name.
    pub fn modules(&self) -> impl Iterator<Item = &Module> {
        let all = self.modules.iter().map(|module| &module.facts);
        all.filter(|module| self.calls.iter().any(|call| call.module == module.id))
    }
}

impl Loaded {
    #[cold]
    #[inline(never)]
    fn read(base: usize) -> Option<Self> {
        const SIZE_OF_IMAGE: usize = 56;
        let image = Image::at(base)?;
        let first_bytes = image.bytes(0, Module::HEADER)?;
        let mut facts = Module {
            id: ModuleId(0),
            path: libraries::path_of(base).unwrap_or_default(),
            build_id: image.build_id().unwrap_or_default(),
            header_hash: Module::hash_of(&first_bytes),
            bias: base as u64,
            start: 0,
            size: image.word(image.optional_header + SIZE_OF_IMAGE)? as u64,
        };
        let mut hasher = DefaultHasher::new();
        facts.hash(&mut hasher);
        facts.id = ModuleId(hasher.finish() as u32);
        let is_own = libraries::base_of(prepare as *const () as usize) == Some(base);
        let is_executable = facts.path.to_ascii_lowercase().ends_with(".exe");
        Some(Self {
            first_bytes,
            facts,
            is_vulkans: !is_executable && (is_own || image.exports_vulkan() == Some(true)),
        })
    }
}

/// A PE file in memory. Its offsets are from its start.
struct Image {
    base: usize,
    optional_header: usize,
}

impl Image {
    fn at(base: usize) -> Option<Self> {
        const SIGNATURE_AT: usize = 0x3c;
        const SIGNATURE_AND_FILE_HEADER: usize = 24;
        let signature = Self { base, optional_header: 0 }.word(SIGNATURE_AT)?;
        Some(Self { base, optional_header: signature.checked_add(SIGNATURE_AND_FILE_HEADER)? })
    }

    fn bytes(&self, offset: usize, length: usize) -> Option<Vec<u8>> {
        (length <= LARGEST_TABLE).then(|| CarefulReader.read(self.base.checked_add(offset)?, length))?
    }

    fn word(&self, offset: usize) -> Option<usize> {
        Some(u32::from_le_bytes(*self.bytes(offset, 4)?.first_chunk()?) as usize)
    }

    /// The offset and the size of a data directory.
    fn directory(&self, index: usize) -> Option<(usize, usize)> {
        let entry = self.optional_header + if usize::BITS == 64 { 112 } else { 96 } + 8 * index;
        Some((self.word(entry)?, self.word(entry + 4)?))
    }

    /// The GUID and the age that its PDB has too.
    fn build_id(&self) -> Option<Vec<u8>> {
        const DEBUG: usize = 6;
        const ENTRY_SIZE: usize = 28;
        const CODEVIEW: usize = 2;
        let (start, size) = self.directory(DEBUG)?;
        let mut entries = (start..start.checked_add(size)?).step_by(ENTRY_SIZE).take(64);
        let entry = entries.find(|&entry| self.word(entry + 12) == Some(CODEVIEW))?;
        self.bytes(self.word(entry + 20)?, 24)?.strip_prefix(b"RSDS").map(Vec::from)
    }

    /// Whether it exports a function through which the loader enters a layer, or a program the loader.
    fn exports_vulkan(&self) -> Option<bool> {
        const EXPORTS: usize = 0;
        let (start, size) = self.directory(EXPORTS)?;
        let table = self.bytes(start, size)?;
        let mut names = table.split(|&byte| byte == 0);
        Some(names.any(|name| {
            name.ends_with(b"GetDeviceProcAddr") || name.ends_with(b"NegotiateLoaderLayerInterfaceVersion")
        }))
    }
}
