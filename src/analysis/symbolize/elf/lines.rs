//! DWARF: from a position in the code to a line and the calls that were inlined there.

use super::file::File;
use super::metered::{Budget, Metered};
use super::sources::Sources;
use super::{Frame, Position, bounded_text};
use gimli::{Dwarf, SectionId, UnitRef};

/// Sound DWARF is read a few times over; this allows for many more.
const READS_PER_BYTE: usize = 16;
const MIN_BUDGET: usize = 1 << 20;
/// addr2line recurses once for each inlined call.
const MAX_DEPTH: isize = 128;
/// An attribute can take no bytes, and so escape the budget.
const MAX_ATTRIBUTES: usize = 64;

pub struct Lines {
    context: addr2line::Context<Metered>,
    /// The address of each section of code.
    addresses: Vec<u64>,
    pub sources: Sources,
}

impl Lines {
    /// `None` if the file has no line for any of its code, or its DWARF is damaged.
    pub fn read(file: &File) -> Option<Self> {
        let budget = Budget::new(MIN_BUDGET.into());
        let load = |id: SectionId| {
            let bytes = file.relocated(id.name()).ok_or(())?;
            budget.set(budget.get().saturating_add(bytes.len().saturating_mul(READS_PER_BYTE)));
            Ok::<_, ()>(Metered::new(bytes, &budget))
        };
        let dwarf = Dwarf::load(load).ok()?;

        let mut sources = Sources::default();
        let mut headers = dwarf.units();
        while let Some(header) = headers.next().ok()? {
            let unit = dwarf.unit(header).ok()?;
            check_shape(unit.unit_ref(&dwarf))?;
            sources.add(unit.unit_ref(&dwarf)).ok()?;
        }

        let context = addr2line::Context::from_dwarf(dwarf).ok()?;
        let has_lines = file.code().any(|code| {
            let rows = context.find_location_range(code.address, code.address + code.header.sh_size);
            rows.is_ok_and(|mut rows| rows.next().is_some())
        });
        let addresses = file.code().map(|code| code.address).collect();
        has_lines.then_some(Self { context, addresses, sources })
    }

    /// Innermost first. Empty if the DWARF says nothing of the position, or only part of it can be read.
    pub fn frames(&self, position: Position) -> Vec<Frame> {
        self.read_frames(self.addresses[position.section] + position.offset).unwrap_or_default()
    }

    fn read_frames(&self, address: u64) -> gimli::Result<Vec<Frame>> {
        let mut found = self.context.find_frames(address).skip_all_loads()?;
        let mut frames = Vec::new();
        while let Some(frame) = found.next()? {
            let at = frame.location.as_ref();
            frames.push(Frame {
                file: at.and_then(|at| at.file).map(|path| bounded_text(path.as_bytes())),
                line: at.and_then(|at| at.line).filter(|line| *line != 0),
                column: at.and_then(|at| at.column).filter(|column| *column != 0),
                function: frame.function.map(|function| bounded_text(function.name.bytes())),
            });
        }
        Ok(frames)
    }
}

/// Refuses a tree of entries that no compiler makes, and that would exhaust the stack or take hours.
fn check_shape(unit: UnitRef<Metered>) -> Option<()> {
    let mut entries = unit.entries_raw(None).ok()?;
    while !entries.is_empty() {
        if let Some(abbreviation) = entries.read_abbreviation().ok()? {
            let attributes = abbreviation.attributes();
            if !(0..=MAX_DEPTH).contains(&entries.next_depth()) || attributes.len() > MAX_ATTRIBUTES {
                return None;
            }
            entries.skip_attributes(attributes).ok()?;
        }
    }
    Some(())
}
