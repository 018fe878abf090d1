//! Gives the calls in a dump's stacks their functions, files and lines.

use crate::analysis::symbolize::native::Symbols;
use crate::analysis::symbolize::native::files::Binary;
use crate::format::model::{CallName, CallSite, Facts, Module, SourceFrame};
use std::collections::{BTreeSet, HashMap};
use std::path::PathBuf;

/// For a whole dump. The innermost calls of every stack come first.
const MOST_CALLS: usize = 50_000;
const DEEPEST_CALL: usize = 64;

/// Each module with the offsets of its calls, in rising order. Those that call Vulkan come first.
pub fn by_module(facts: &Facts) -> Vec<(&Module, Vec<u64>)> {
    let modules: HashMap<_, _> = facts.modules.iter().map(|module| (module.id, module)).collect();
    let at_depth = |depth| facts.call_stacks.iter().filter_map(move |stack| stack.calls.get(depth));
    let (mut found, mut places, mut count) = (Vec::new(), HashMap::new(), 0);
    for call in (0..DEEPEST_CALL).flat_map(at_depth) {
        if let Some(&module) = modules.get(&call.module).filter(|_| count < MOST_CALLS) {
            let place = *places.entry(module.id).or_insert_with(|| {
                found.push((module, BTreeSet::new()));
                found.len() - 1
            });
            count += usize::from(found[place].1.insert(call.offset));
        }
    }
    found.into_iter().map(|(module, offsets)| (module, Vec::from_iter(offsets))).collect()
}

/// For those of the offsets that the file knows.
pub fn names(module: &Module, offsets: &[u64], binary: &Binary) -> impl Iterator<Item = CallName> {
    let symbols = Symbols::read(binary, offsets);
    let name = move |&offset| {
        let frames = symbols.frames(offset).into_iter().map(|frame| SourceFrame {
            function: frame.function.unwrap_or_default(),
            file: frame.file.unwrap_or_default(),
            line: frame.line.unwrap_or(0),
        });
        CallName { call: CallSite { module: module.id, offset }, frames: frames.collect() }
    };
    offsets.iter().map(name).filter(|name| !name.frames.is_empty())
}

/// What the files under `--symbols` say.
pub fn names_from(facts: &Facts, folders: &[PathBuf]) -> Vec<CallName> {
    if folders.is_empty() || facts.modules.is_empty() {
        return Vec::new();
    }
    let modules = by_module(facts);
    let wanted: BTreeSet<&[u8]> = modules.iter().map(|(module, _)| &module.build_id[..]).collect();
    let mut found = Binary::search(folders, |id| wanted.contains(id));
    let mut named = Vec::new();
    // A library that was loaded at many addresses is still read only once.
    for (module, _) in &modules {
        let Some(binary) = found.remove(&module.build_id) else { continue };
        let copies = Vec::from_iter(modules.iter().filter(|(copy, _)| copy.build_id == module.build_id));
        let offsets = Vec::from_iter(BTreeSet::from_iter(
            copies.iter().flat_map(|(_, offsets)| offsets.iter().copied()),
        ));
        let known: HashMap<_, _> =
            names(module, &offsets, &binary).map(|name| (name.call.offset, name.frames)).collect();
        for (copy, offsets) in copies {
            named.extend(offsets.iter().filter_map(|&offset| {
                Some(CallName {
                    call: CallSite { module: copy.id, offset },
                    frames: known.get(&offset)?.clone(),
                })
            }));
        }
    }
    named
}
