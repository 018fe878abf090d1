//! What an entry point does with each descriptor binding, and which lines do it.

use super::{Module, Suspicion, candidates};
use crate::spirv::{Access, Binary, Bindings, Element};
use std::collections::{BTreeSet, HashSet};

/// A shader that names more elements than this counts as one that may reach any.
const MOST_ELEMENTS: usize = 32;

/// What an entry point does with one variable.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Declared {
    pub set: u32,
    pub binding: u32,
    pub name: Option<String>,
    pub is_array: bool,
    pub is_used: bool,
    pub reads: bool,
    pub writes: bool,
    /// Those that it reaches with a constant index.
    pub elements: BTreeSet<u32>,
    /// It may reach other elements too.
    pub is_indexed: bool,
}

/// `None` if the code is not SPIR-V or lacks the entry point. `stage` is a `VkShaderStageFlagBits`.
pub fn declared(code: &[u8], entry_point: &str, stage: u32) -> Option<Vec<Declared>> {
    let binary = Binary::parse(code).ok()?;
    let functions = binary.reachable(&binary.entry(entry_point, stage)?);
    let bindings = Bindings::new(&binary, &functions);
    let mut found = Vec::from_iter(bindings.variables.iter().map(|variable| Declared {
        set: variable.set,
        binding: variable.binding,
        name: variable.name.clone(),
        is_array: variable.is_array,
        is_used: variable.is_used,
        ..Declared::default()
    }));
    for instruction in functions.iter().flat_map(|function| binary.code(function)) {
        for (access, reference) in bindings.touches(&instruction) {
            let variable = &mut found[reference.variable];
            variable.reads |= access != Access::Store;
            variable.writes |= access != Access::Load;
            match reference.element {
                Element::Constant(element) if variable.elements.len() < MOST_ELEMENTS => {
                    variable.elements.insert(element);
                }
                _ => variable.is_indexed = true,
            }
        }
    }
    for variable in found.iter_mut().filter(|variable| variable.is_used) {
        // It asks only for a size, or uses an instruction that is not known to reach memory.
        variable.is_indexed |= bindings.is_cut || !(variable.reads || variable.writes);
    }
    Some(found)
}

impl Module {
    /// Those of [`Module::candidates`] that may touch one of `wanted`, each a set, a binding and an element.
    pub fn candidates_through(
        &self,
        entry_point: &str,
        stage: u32,
        suspicion: Suspicion,
        wanted: &[[u32; 3]],
    ) -> Vec<(u32, &'static str)> {
        let binary = &self.binary;
        let Some(entry) = binary.entry(entry_point, stage) else { return Vec::new() };
        let bindings = Bindings::new(binary, &binary.reachable(&entry));
        let is_wanted = |index: usize| {
            bindings.touches(&binary.instruction(index)).any(|(_, reference)| {
                let variable = &bindings.variables[reference.variable];
                wanted.iter().any(|&[set, binding, element]| {
                    (set, binding) == (variable.set, variable.binding)
                        && !matches!(reference.element, Element::Constant(other) if other != element)
                })
            })
        };
        let mut lines = HashSet::new();
        candidates::find(self, entry_point, stage, suspicion)
            .into_iter()
            .filter(|&(index, _)| is_wanted(index))
            .filter(|&(index, _)| {
                self.debug.position(index).is_none_or(|at| lines.insert((at.file, at.line)))
            })
            .map(|(index, reason)| (binary.instruction(index).offset, reason))
            .collect()
    }
}
