//! The executable and the libraries that a walk passes through.

use super::memory::{self, PAGE};
use super::rules::{self, Site};
use crate::format::model::{Module, ModuleId};
use std::collections::HashMap;
use std::ffi::{c_int, c_void};
use std::hash::{BuildHasherDefault, DefaultHasher, Hash, Hasher};
use std::mem::offset_of;
use std::sync::OnceLock;

#[cfg(target_pointer_width = "32")]
use libc::{Elf32_Ehdr as Header, Elf32_Phdr as Segment, Elf32_Sym as Symbol};
#[cfg(target_pointer_width = "64")]
use libc::{Elf64_Ehdr as Header, Elf64_Phdr as Segment, Elf64_Sym as Symbol};

const WORD: usize = size_of::<usize>();
/// Beyond either, a walker forgets all that it has learnt.
const MOST_MODULES: usize = 256;
const MOST_SITES: usize = 16 << 10;
/// The loader and layers export few symbols.
const LARGEST_TABLE: usize = 1 << 20;
const LONGEST_PATH: usize = 1024;
const LONGEST_BUILD_ID: usize = 64;

const NT_GNU_BUILD_ID: u32 = 3;
const STT_FUNC: u8 = 2;
const DT_STRTAB: usize = 5;
const DT_SYMTAB: usize = 6;
const DT_STRSZ: usize = 10;
/// `DT_HASH`, `DT_STRTAB`, `DT_GNU_HASH` and `DT_VERSYM`. Every linker puts one of them right after the symbols.
const TABLES: [usize; 4] = [4, DT_STRTAB, 0x6fff_fef5, 0x6fff_fff0];

/// The start of glibc's `struct dl_find_object`, and room for the rest.
#[repr(C)]
#[derive(Default)]
struct Found {
    flags: u64,
    mapped: Mapped,
    reserved: [u64; 9],
}

#[repr(C)]
#[derive(Clone, Copy, Default, PartialEq)]
struct Mapped {
    start: usize,
    end: usize,
    link_map: usize,
    /// Its `.eh_frame_hdr`, or 0.
    unwind_index: usize,
}

type FindObject = unsafe extern "C" fn(usize, *mut Found) -> c_int;

/// glibc made it for unwinders. Unlike `dladdr` and `dl_iterate_phdr`, it takes no lock.
static FIND_OBJECT: OnceLock<FindObject> = OnceLock::new();

pub fn prepare() {
    // SAFETY: the name is terminated, and the function has that signature.
    unsafe {
        let function = libc::dlsym(libc::RTLD_DEFAULT, c"_dl_find_object".as_ptr());
        if !function.is_null() {
            let _ = FIND_OBJECT.set(std::mem::transmute::<*mut c_void, FindObject>(function));
        }
    }
}

pub fn is_prepared() -> bool {
    FIND_OBJECT.get().is_some()
}

fn find(address: usize) -> Option<Mapped> {
    let mut found = Found::default();
    // SAFETY: it takes any address, and `found` is large enough.
    (unsafe { FIND_OBJECT.get()?(address, &mut found) } == 0).then_some(found.mapped)
}

#[derive(Default)]
pub struct Modules(Vec<Loaded>);

pub struct Loaded {
    mapped: Mapped,
    /// The first bytes of the mapping. A rebuilt library can come back at the very same addresses.
    first_bytes: Vec<u8>,
    pub facts: Module,
    /// It is the Vulkan loader or a layer.
    pub is_vulkans: bool,
    sites: HashMap<usize, Site, BuildHasherDefault<AddressHasher>>,
}

impl Modules {
    /// `own_code` is any address in this layer.
    pub fn at(&mut self, address: usize, own_code: usize) -> Option<&mut Loaded> {
        let mapped = find(address)?;
        let known = self.0.iter().position(|module| module.mapped == mapped && module.is_unchanged());
        let index = known.or_else(|| self.add(mapped, own_code))?;
        self.0.get_mut(index)
    }

    #[cold]
    #[inline(never)]
    fn add(&mut self, mapped: Mapped, own_code: usize) -> Option<usize> {
        self.0.retain(|old| old.mapped.end <= mapped.start || mapped.end <= old.mapped.start);
        self.0.push(Loaded::read(mapped, own_code)?);
        Some(self.0.len() - 1)
    }

    pub fn trim(&mut self) {
        if self.0.len() > MOST_MODULES
            || self.0.iter().map(|module| module.sites.len()).sum::<usize>() > MOST_SITES
        {
            self.0.clear();
        }
    }

    pub fn all(&self) -> impl Iterator<Item = &Module> {
        self.0.iter().map(|module| &module.facts)
    }
}

impl Loaded {
    #[inline]
    pub fn holds(&self, address: usize) -> bool {
        (self.mapped.start..self.mapped.end).contains(&address)
    }

    #[inline]
    pub fn site(&mut self, pc: usize, is_first: bool) -> Site {
        *self.sites.entry(pc).or_insert_with(|| rules::site(self.mapped.unwind_index, pc, is_first))
    }

    /// Only for a module that the dynamic linker has just placed here.
    fn is_unchanged(&self) -> bool {
        // SAFETY: these bytes could be read before, and a module of the same layout is there now.
        self.first_bytes
            == unsafe { std::slice::from_raw_parts(self.mapped.start as *const u8, self.first_bytes.len()) }
    }

    fn read(mapped: Mapped, own_code: usize) -> Option<Self> {
        // A `link_map` starts with the bias and the name, which is empty for the executable.
        let bias = word(mapped.link_map)?;
        let is_executable = memory::array(word(mapped.link_map + WORD)?)? == [0];
        let has_header = memory::array(mapped.start)? == *b"\x7fELF";
        // Of an executable with holes in it, glibc gives only the one segment.
        // SAFETY: getauxval takes any key.
        let of_executable = || unsafe { libc::getauxval(libc::AT_PHDR) } as usize & !(PAGE - 1);
        let header = if has_header { mapped.start } else { is_executable.then(of_executable)? };
        let image = Image::read(header, bias)?;
        let loads = || image.segments(libc::PT_LOAD);
        let start = loads().map(|(address, _)| address & !(PAGE - 1)).min()?;
        let end = loads().map(|(address, size)| address.saturating_add(size)).max()?;
        let mut facts = Module {
            id: ModuleId(0),
            path: path_at(header).unwrap_or_default(),
            build_id: image.build_id().unwrap_or_default(),
            header_hash: Module::hash_of(&memory::bytes(header, Module::HEADER, PAGE)?),
            bias: bias as u64,
            start: start.wrapping_sub(bias) as u64,
            size: (end - start) as u64,
        };
        let mut hasher = DefaultHasher::new();
        facts.hash(&mut hasher);
        facts.id = ModuleId(hasher.finish() as u32);
        let is_own = (mapped.start..mapped.end).contains(&own_code);
        Some(Self {
            mapped,
            first_bytes: memory::bytes(mapped.start, Module::HEADER.min(mapped.end - mapped.start), PAGE)?,
            facts,
            is_vulkans: !is_executable && (is_own || image.exports_vulkan() == Some(true)),
            sites: HashMap::default(),
        })
    }
}

fn word(address: usize) -> Option<usize> {
    memory::array(address).map(usize::from_ne_bytes)
}

fn field<const N: usize>(record: &[u8], offset: usize) -> Option<[u8; N]> {
    record.get(offset..)?.first_chunk().copied()
}

/// The dynamic linker's name for a file may be relative, and it has none for the executable.
fn path_at(address: usize) -> Option<String> {
    let maps = std::fs::read("/proc/self/maps").ok()?;
    maps.split(|&byte| byte == b'\n').find_map(|line| {
        let line = String::from_utf8_lossy(line);
        let (start, rest) = line.split_once('-')?;
        let [start, end] = [start, rest.split_once(' ')?.0].map(|hex| usize::from_str_radix(hex, 16).ok());
        (start?..end?).contains(&address).then_some(())?;
        let path = line[line.find('/')?..].trim_end_matches(" (deleted)");
        Some(path.chars().take(LONGEST_PATH).collect())
    })
}

/// An ELF file in memory.
struct Image {
    program_headers: Vec<u8>,
    bias: usize,
}

impl Image {
    fn read(address: usize, bias: usize) -> Option<Self> {
        let header = memory::array::<{ size_of::<Header>() }>(address)
            .filter(|bytes| bytes.starts_with(b"\x7fELF"))?;
        let offset = usize::from_ne_bytes(field(&header, offset_of!(Header, e_phoff))?);
        let count = usize::from(u16::from_ne_bytes(field(&header, offset_of!(Header, e_phnum))?));
        let program_headers =
            memory::bytes(address.checked_add(offset)?, count * size_of::<Segment>(), LARGEST_TABLE)?;
        Some(Self { program_headers, bias })
    }

    /// The address and the size of each of that type.
    fn segments(&self, wanted: u32) -> impl Iterator<Item = (usize, usize)> {
        self.program_headers.chunks(size_of::<Segment>()).filter_map(move |segment| {
            let word = |offset| field(segment, offset).map(usize::from_ne_bytes);
            (u32::from_ne_bytes(field(segment, offset_of!(Segment, p_type))?) == wanted).then_some(())?;
            Some((
                word(offset_of!(Segment, p_vaddr))?.wrapping_add(self.bias),
                word(offset_of!(Segment, p_memsz))?,
            ))
        })
    }

    fn build_id(&self) -> Option<Vec<u8>> {
        self.segments(libc::PT_NOTE).find_map(|(address, size)| {
            let notes = memory::bytes(address, size, LARGEST_TABLE)?;
            let mut rest = &notes[..];
            loop {
                let [name_size, size, kind] = [0, 4, 8].map(|at| field(rest, at).map(u32::from_ne_bytes));
                let (name, after) =
                    rest.get(12..)?.split_at_checked(name_size?.checked_next_multiple_of(4)? as usize)?;
                if name == b"GNU\0" && kind? == NT_GNU_BUILD_ID {
                    return after
                        .get(..size? as usize)
                        .filter(|id| id.len() <= LONGEST_BUILD_ID)
                        .map(Vec::from);
                }
                rest = after.get(size?.checked_next_multiple_of(4)? as usize..)?;
            }
        })
    }

    /// Whether it exports a function through which the loader enters a layer, or a program the loader. A layer may
    /// put a prefix of its own before the name.
    fn exports_vulkan(&self) -> Option<bool> {
        let (address, size) = self.segments(libc::PT_DYNAMIC).next()?;
        let dynamic = memory::bytes(address, size, LARGEST_TABLE)?;
        let value = |tag: usize| {
            let entry = dynamic.chunks(2 * WORD).find(|entry| field(entry, 0) == Some(tag.to_ne_bytes()))?;
            field(entry, WORD).map(usize::from_ne_bytes)
        };
        // glibc adds the bias to these where it can write to them.
        let pointer = |tag| value(tag).map(|value| if value < self.bias { value + self.bias } else { value });
        let start = pointer(DT_SYMTAB)?;
        let end = TABLES.into_iter().filter_map(pointer).filter(|&table| table > start).min()?;
        let symbols = memory::bytes(start, end - start, LARGEST_TABLE)?;
        let names = memory::bytes(pointer(DT_STRTAB)?, value(DT_STRSZ)?, LARGEST_TABLE)?;
        let mut functions = symbols.chunks(size_of::<Symbol>()).filter_map(|symbol| {
            let is_defined = field(symbol, offset_of!(Symbol, st_shndx))? != [0, 0];
            (is_defined && symbol.get(offset_of!(Symbol, st_info))? & 0xf == STT_FUNC).then_some(())?;
            let name = u32::from_ne_bytes(field(symbol, offset_of!(Symbol, st_name))?);
            names.get(name as usize..)?.split(|&byte| byte == 0).next()
        });
        Some(functions.any(|name| {
            name.ends_with(b"GetDeviceProcAddr") || name.ends_with(b"NegotiateLoaderLayerInterfaceVersion")
        }))
    }
}

/// The default hasher would take as long as all the rest of a step.
#[derive(Default)]
struct AddressHasher(u64);

impl Hasher for AddressHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_usize(byte.into()));
    }

    fn write_usize(&mut self, address: usize) {
        self.0 = (self.0 ^ address as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(26);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}
