//! Finds the call stack of an object or of an action, and puts it into words.

use super::objects::Objects;
use crate::analysis::symbolize::native::files::hex;
use crate::format::model::*;
use crate::report::{Frame, Hex, Image};
use std::collections::{BTreeMap, HashMap};

/// A report repeats a stack for each resource that has it, so these bound one. Its outer frames are left out.
const MOST_FRAMES: usize = 48;
const MOST_TEXT: usize = 8 << 10;
/// In characters.
const LONGEST_TEXT: usize = 512;
const LONGEST_BUILD_ID: usize = 64;

pub struct Stacks<'a> {
    stacks: HashMap<StackId, &'a [CallSite]>,
    modules: HashMap<ModuleId, &'a Module>,
    names: HashMap<CallSite, &'a [SourceFrame]>,
    of_objects: HashMap<ObjectId, &'a ObjectStacks>,
    of_actions: BTreeMap<(RecordingId, u32), StackId>,
}

impl<'a> Stacks<'a> {
    /// One of the `later_names` replaces the dump's, unless only the dump's has a line.
    pub fn new(facts: &'a Facts, later_names: &'a [CallName]) -> Self {
        let mut names: HashMap<_, _> =
            facts.call_names.iter().map(|name| (name.call, &name.frames[..])).collect();
        let has_line = |frames: &[SourceFrame]| frames.first().is_some_and(|frame| frame.line != 0);
        for name in later_names {
            if has_line(&name.frames) || !names.get(&name.call).is_some_and(|known| has_line(known)) {
                names.insert(name.call, &name.frames);
            }
        }
        let action = |action: &ActionStack| ((action.recording, action.first_action), action.stack);
        Self {
            stacks: facts.call_stacks.iter().map(|stack| (stack.id, &stack.calls[..])).collect(),
            modules: facts.modules.iter().map(|module| (module.id, module)).collect(),
            names,
            of_objects: facts.object_stacks.iter().map(|stacks| (stacks.object, stacks)).collect(),
            of_actions: facts.action_stacks.iter().map(action).collect(),
        }
    }

    pub fn created(&self, object: &Object) -> Vec<Frame> {
        self.frames(self.of_objects.get(&object.id).map(|stacks| stacks.created))
    }

    /// Where it was destroyed, or where the memory beneath it was if that came first.
    pub fn destroyed(&self, objects: &Objects, object: &Object) -> Vec<Frame> {
        let mut lineage = objects.lineage(object);
        // A sparse resource outlives some of its memory, and a pipeline its libraries.
        if object.parents.len() > 1 || matches!(object.detail, ObjectDetail::Program { .. }) {
            lineage.truncate(1);
        }
        let first = lineage.iter().filter_map(|object| Some((object.destroyed?, object.id))).min();
        self.frames(first.and_then(|(_, id)| self.of_objects.get(&id)).map(|stacks| stacks.destroyed))
    }

    pub fn recorded(&self, recording: RecordingId, action: u32) -> Vec<Frame> {
        self.frames(
            self.of_actions.range((recording, 0)..=(recording, action)).next_back().map(|(_, &id)| id),
        )
    }

    fn frames(&self, id: Option<StackId>) -> Vec<Frame> {
        let calls = id.and_then(|id| self.stacks.get(&id)).copied().unwrap_or_default();
        let mut size = 0;
        let fits = |frame: &Frame| {
            size += [&frame.function, &frame.file, &frame.module]
                .into_iter()
                .flatten()
                .map(String::len)
                .sum::<usize>();
            size <= MOST_TEXT
        };
        calls.iter().flat_map(|call| self.at(*call)).take(MOST_FRAMES).take_while(fits).collect()
    }

    fn at(&self, call: CallSite) -> impl Iterator<Item = Frame> {
        static UNNAMED: [SourceFrame; 1] =
            [SourceFrame { function: String::new(), file: String::new(), line: 0 }];
        let names = self.names.get(&call).copied().filter(|names| !names.is_empty()).unwrap_or(&UNNAMED);
        let module = self.modules.get(&call.module).copied();
        let text = |text: &str| (!text.is_empty()).then(|| text.chars().take(LONGEST_TEXT).collect());
        let build_id =
            module.map(|module| &module.build_id).filter(|id| (1..=LONGEST_BUILD_ID).contains(&id.len()));
        names.iter().enumerate().map(move |(index, name)| Frame {
            function: text(&name.function),
            file: text(&name.file),
            line: (name.line != 0).then_some(name.line),
            inlined: index + 1 < names.len(),
            module: module.and_then(|module| text(module.file_name())),
            build_id: build_id.map(|id| hex(id)),
            address: Hex(call.offset),
            image: module.map(|&Module { bias, start, size, .. }| Image { bias, start, size }),
        })
    }
}
