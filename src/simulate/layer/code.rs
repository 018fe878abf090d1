//! The machine code that a test supplies, to stand for what the driver compiled.

use super::process::tell;
use std::sync::OnceLock;
use std::{env, fs};

const BINARY: &str = "VKFAULT_SIMULATE_CODE";
const DISASSEMBLY: &str = "VKFAULT_SIMULATE_DISASSEMBLY";
const OFFSET: &str = "VKFAULT_SIMULATE_OFFSET";
const PRECISION: &str = "VKFAULT_SIMULATE_PRECISION";
const SIZE: &str = "VKFAULT_SIMULATE_CODE_SIZE";

/// AMD's driver rounds the code up to a cache line, and leaves room after it for the prefetcher.
const CACHE_LINE: u64 = 64;
const PREFETCHED_LINES: u64 = 3;

pub struct Code {
    pub binary: Vec<u8>,
    /// With its terminator.
    pub disassembly: Option<Vec<u8>>,
    /// Of each pipeline's address range.
    pub size: u64,
    /// Of the guilty instruction in that range.
    pub offset: u64,
    pub precision: u64,
}

/// `None` unless the process was given a usable code object.
pub fn code() -> Option<&'static Code> {
    static CODE: OnceLock<Option<Code>> = OnceLock::new();
    let complain = |why: String| tell(&format!("no code object is simulated: {why}"));
    CODE.get_or_init(|| Code::from_environment().map_err(complain).ok()?).as_ref()
}

impl Code {
    fn from_environment() -> Result<Option<Self>, String> {
        let Some(binary) = file(BINARY)? else { return Ok(None) };
        let size = number(SIZE)?.or_else(|| loaded_size(&binary));
        Ok(Some(Self {
            size: size.ok_or(format!("{BINARY} is no 64-bit ELF file, so it needs {SIZE}"))?,
            binary,
            disassembly: file(DISASSEMBLY)?.map(|text| [text, vec![0]].concat()),
            offset: number(OFFSET)?.unwrap_or(0),
            precision: number(PRECISION)?.unwrap_or(1),
        }))
    }
}

fn file(variable: &str) -> Result<Option<Vec<u8>>, String> {
    env::var_os(variable).map(fs::read).transpose().map_err(|error| format!("{variable}: {error}"))
}

fn number(variable: &str) -> Result<Option<u64>, String> {
    let Ok(text) = env::var(variable) else { return Ok(None) };
    let parsed = text.strip_prefix("0x").map_or_else(|| text.parse(), |hex| u32::from_str_radix(hex, 16));
    parsed.map(|number| Some(number.into())).map_err(|error| format!("{variable}: {error}"))
}

/// The room that AMD's driver takes: the loadable sections one after another, and padding.
fn loaded_size(elf: &[u8]) -> Option<u64> {
    const SHF_ALLOC: u64 = 2;
    let field = |bytes: &[u8], at: usize| Some(u64::from_le_bytes(*bytes.get(at..)?.first_chunk()?));
    let (header, _) = elf.split_first_chunk::<64>().filter(|_| elf.starts_with(b"\x7fELF\x02"))?;
    let (table, count) = (field(header, 0x28)?, u16::from_le_bytes([header[0x3c], header[0x3d]]));
    let mut end = 0_u64;
    for section in elf.get(table as usize..)?.chunks(64).take(count.into()) {
        let (flags, size, alignment) = (field(section, 8)?, field(section, 0x20)?, field(section, 0x30)?);
        if flags & SHF_ALLOC != 0 {
            end = end.checked_next_multiple_of(alignment.max(1))?.checked_add(size)?;
        }
    }
    end.checked_next_multiple_of(CACHE_LINE)?.checked_add(PREFETCHED_LINES * CACHE_LINE)
}
