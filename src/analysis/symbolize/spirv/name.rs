//! What a module calls itself, and its instructions in words.

use super::Module;
use crate::spirv::{Access, Bindings, Element, Reference};
use rspirv::spirv::Op;

const USUAL_ENTRY_POINT: &str = "main";
/// A longer string is source text or a command line.
const LONGEST_BARE_NAME: usize = 96;
const MOST_NAMED_BINDINGS: usize = 3;

impl Module {
    /// Its source file, or the name that a translator left in it, or its entry function's name in the source.
    pub fn name(&self, entry_point: &str, stage: u32) -> Option<String> {
        let binary = &self.binary;
        let function = binary
            .entry(entry_point, stage)
            .and_then(|entry| binary.function_of(binary.defined_by(entry.function, Op::Function)?.index));
        // The outermost frame is the entry function's own, whatever was inlined into it.
        let frame = function.and_then(|function| {
            let body = binary.functions[function].body.clone();
            let placed = body.clone().find(|&index| self.debug.position(index).is_some());
            self.debug.frames(placed.unwrap_or(body.start), function).pop()
        });
        let (file, function) = frame.map_or((None, None), |frame| (frame.file, frame.function));

        let header = || binary.all().take_while(|instruction| !instruction.is(Op::Function));
        let declared = || {
            let mut sources = header().filter(|instruction| instruction.is(Op::Source));
            sources.find_map(|source| Some(binary.defined_by(source.operand(2)?, Op::String)?.name(0)))
        };
        let only_string = || {
            let mut strings = header().filter(|instruction| instruction.is(Op::String));
            let text = strings.next().filter(|_| strings.next().is_none())?.name(0);
            let is_name = |c: char| c.is_alphanumeric() || "_-./\\".contains(c);
            (text.len() <= LONGEST_BARE_NAME && text.chars().all(is_name)).then_some(text)
        };
        let path = file.or_else(declared).or_else(only_string).unwrap_or_default();
        let file = path.rsplit(['/', '\\']).next().filter(|name| !name.is_empty());
        file.map(Into::into).or(function.filter(|name| name != USUAL_ENTRY_POINT && name != entry_point))
    }

    /// The descriptors that an entry point reaches, for [`Module::deed`].
    pub fn reached_bindings(&self, entry_point: &str, stage: u32) -> Option<Bindings> {
        let entry = self.binary.entry(entry_point, stage)?;
        Some(Bindings::new(&self.binary, &self.binary.reachable(&entry)))
    }

    /// Such as `writes to decals (set 0, binding 2)`, if the instruction at a byte offset goes through a descriptor.
    pub fn deed(&self, bindings: &Bindings, offset: u32) -> Option<String> {
        let instruction = self.binary.at_offset(offset)?;
        let (access, _) = bindings.touches(&instruction).next()?;
        let verb = match access {
            Access::Store => "writes to",
            Access::Atomic => "atomically updates",
            Access::Load => "reads from",
        };
        let target = |reference: Reference| {
            let variable = &bindings.variables[reference.variable];
            let place = format!("set {}, binding {}", variable.set, variable.binding);
            let whole = variable.name.as_ref().map_or(place.clone(), |name| format!("{name} ({place})"));
            match reference.element {
                _ if !variable.is_array => whole,
                Element::Constant(index) => format!("element {index} of {whole}"),
                Element::All | Element::Computed(_) => format!("an element of {whole}"),
            }
        };
        let touched = bindings.touches(&instruction).filter(|touch| touch.0 == access);
        let mut targets: Vec<_> = touched.map(|(_, reference)| target(reference)).collect();
        targets.sort();
        targets.dedup();
        if targets.len() > MOST_NAMED_BINDINGS {
            targets.splice(MOST_NAMED_BINDINGS.., ["another".into()]);
        }
        Some(format!("{verb} {}", targets.join(" or ")))
    }
}
