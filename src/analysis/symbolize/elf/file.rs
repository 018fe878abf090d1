//! The ELF container: sections, symbols and relocations.

use super::{Error, Function, MAX_TEXT, Position, bounded_text};
use goblin::container::{Container, Ctx, Endian};
use goblin::elf::header::{self, EM_AMDGPU, ET_REL};
use goblin::elf::section_header::{SHT_DYNSYM, SHT_NOBITS, SHT_NULL, SHT_REL, SHT_RELA, SHT_SYMTAB};
use goblin::elf::{Elf, RelocSection, SectionHeader, Sym, Symtab};

const ENCODING: Ctx = Ctx { container: Container::Big, le: Endian::Little };
const R_AMDGPU_NONE: u32 = 0;
const R_AMDGPU_ABS64: u32 = 3;
const R_AMDGPU_ABS32: u32 = 6;
/// Where a relocatable file's sections are put. Not 0, which DWARF uses for code that was discarded.
const FIRST_ADDRESS: u64 = 0x1000;
/// Bounds sizes, alignments and addresses, so that their sums cannot overflow.
const MAX_EXTENT: u64 = 1 << 40;
const MAX_SECTIONS: usize = 1 << 16;

pub struct Section<'a> {
    pub header: SectionHeader,
    pub bytes: &'a [u8],
    /// Where the DWARF has it, once relocated. 0 if it is not loaded.
    pub address: u64,
    /// Its place among the sections that hold code.
    pub code_index: Option<usize>,
}

impl Section<'_> {
    /// The first offset from `free` on at which it can be loaded.
    pub fn aligned(&self, free: u64) -> u64 {
        free.next_multiple_of(self.header.sh_addralign.max(1))
    }
}

/// Only the tables that are needed are read: goblin's whole-file parse fails on damage to any other.
pub struct File<'a> {
    pub sections: Vec<Section<'a>>,
    pub relocatable: bool,
    names: usize,
}

impl<'a> File<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        if !bytes.starts_with(header::ELFMAG) {
            return Err(Error::NotElf);
        }
        let damaged = |error: goblin::error::Error| Error::Damaged(error.to_string());
        let elf = Elf::parse_header(bytes).map_err(damaged)?;
        let encoding = (elf.e_ident[header::EI_CLASS], elf.e_ident[header::EI_DATA]);
        if elf.e_machine != EM_AMDGPU || encoding != (header::ELFCLASS64, header::ELFDATA2LSB) {
            return Err(Error::OtherMachine(elf.e_machine));
        }
        let headers = SectionHeader::parse(bytes, elf.e_shoff as usize, elf.e_shnum.into(), ENCODING);
        let headers = headers.map_err(damaged)?;
        if headers.len() > MAX_SECTIONS {
            return Err(Error::Damaged(format!("it has {} sections", headers.len())));
        }

        let relocatable = elf.e_type == ET_REL;
        let mut sections = Vec::new();
        let (mut free, mut stored, mut code_sections) = (FIRST_ADDRESS, 0, 0);
        for (index, header) in headers.into_iter().enumerate() {
            let misplaced = || Error::Damaged(format!("section {index} does not fit in the file"));
            let bytes = contents(bytes, &header).filter(|own| stored + own.len() <= bytes.len());
            let mut section =
                Section { bytes: bytes.ok_or_else(misplaced)?, header, address: 0, code_index: None };
            // Sections that overlap would multiply the file's size.
            stored += section.bytes.len();
            if section.header.is_alloc() {
                let SectionHeader { sh_addr, sh_size, sh_addralign, .. } = section.header;
                if sh_addr.max(sh_size).max(sh_addralign) > MAX_EXTENT {
                    return Err(Error::Damaged(format!("section {index} is too large to load")));
                }
                section.address = if relocatable { section.aligned(free) } else { sh_addr };
                free = section.address + sh_size;
                if section.header.is_executable() && !section.bytes.is_empty() {
                    section.code_index = Some(code_sections);
                    code_sections += 1;
                }
            }
            sections.push(section);
        }
        if code_sections == 0 {
            return Err(Error::NoCode);
        }
        Ok(Self { sections, relocatable, names: elf.e_shstrndx.into() })
    }

    /// The sections that hold code.
    pub fn code(&self) -> impl Iterator<Item = &Section<'a>> {
        self.sections.iter().filter(|section| section.code_index.is_some())
    }

    /// In order of position.
    pub fn functions(&self) -> Vec<Function> {
        let of_type = |kind| self.sections.iter().find(|section| section.header.sh_type == kind);
        let Some(table) = of_type(SHT_SYMTAB).or_else(|| of_type(SHT_DYNSYM)) else { return Vec::new() };
        let function = |symbol: Sym| {
            let section = self.sections.get(symbol.st_shndx)?;
            let offset = self.address_of(&symbol).checked_sub(section.address)?;
            Some(Function {
                start: Position { section: section.code_index?, offset },
                size: symbol.st_size,
                name: bounded_text(self.string(table.header.sh_link as usize, symbol.st_name)?),
            })
        };
        let symbols = symbols(table).unwrap_or_default();
        let sized = symbols.iter().filter(|symbol| symbol.is_function() && symbol.st_size > 0);
        let mut functions: Vec<_> = sized.filter_map(function).collect();
        functions.sort_by_key(|function| function.start);
        functions
    }

    pub fn name(&self, section: &Section) -> Option<&'a [u8]> {
        self.string(self.names, section.header.sh_name)
    }

    /// The named section with its relocations applied; empty if there is none. `None` if one of them
    /// cannot be applied, since the section would then tell of the wrong code.
    pub fn relocated(&self, name: &str) -> Option<Vec<u8>> {
        let named = |section: &Section| self.name(section) == Some(name.as_bytes());
        let Some(index) = self.sections.iter().position(named) else { return Some(Vec::new()) };
        let mut bytes = self.sections[index].bytes.to_vec();
        for table in &self.sections {
            let applies = matches!(table.header.sh_type, SHT_REL | SHT_RELA);
            if self.relocatable && applies && table.header.sh_info as usize == index {
                self.apply(table, &mut bytes)?;
            }
        }
        Some(bytes)
    }

    fn apply(&self, table: &Section, bytes: &mut [u8]) -> Option<()> {
        let symbols = symbols(self.sections.get(table.header.sh_link as usize)?)?;
        let has_addends = table.header.sh_type == SHT_RELA;
        let relocations = RelocSection::parse(table.bytes, 0, table.bytes.len(), has_addends, ENCODING);
        for relocation in &relocations.ok()? {
            let width = match relocation.r_type {
                R_AMDGPU_NONE => continue,
                R_AMDGPU_ABS32 => 4,
                R_AMDGPU_ABS64 => 8,
                _ => return None,
            };
            let field = bytes.get_mut(relocation.r_offset as usize..)?.get_mut(..width)?;
            let mut stored = [0; 8];
            stored[..width].copy_from_slice(field);
            let addend = relocation.r_addend.unwrap_or(i64::from_le_bytes(stored));
            let value = self.address_of(&symbols.get(relocation.r_sym)?).wrapping_add_signed(addend);
            field.copy_from_slice(&value.to_le_bytes()[..width]);
        }
        Some(())
    }

    fn address_of(&self, symbol: &Sym) -> u64 {
        let section = self.sections.get(symbol.st_shndx).filter(|_| self.relocatable);
        symbol.st_value.wrapping_add(section.map_or(0, |section| section.address))
    }

    fn string(&self, table: usize, offset: usize) -> Option<&'a [u8]> {
        let rest = self.sections.get(table)?.bytes.get(offset..)?;
        rest[..rest.len().min(MAX_TEXT)].split(|byte| *byte == 0).next()
    }
}

fn contents<'a>(file: &'a [u8], header: &SectionHeader) -> Option<&'a [u8]> {
    if matches!(header.sh_type, SHT_NULL | SHT_NOBITS) {
        return Some(&[]);
    }
    file.get(header.sh_offset as usize..)?.get(..header.sh_size as usize)
}

fn symbols<'a>(table: &Section<'a>) -> Option<Symtab<'a>> {
    Symtab::parse(table.bytes, 0, table.bytes.len() / Sym::size(ENCODING.container), ENCODING).ok()
}
