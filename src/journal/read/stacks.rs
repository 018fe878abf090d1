//! Chooses the call stacks and the modules that go into a dump.

use super::log::Records;
use crate::format::model::*;
use crate::journal::log::ObjectWithStacks;
use std::collections::HashSet;

/// Adds the stacks of the dump's objects and of its `action_stacks`.
pub fn add_to(facts: &mut Facts, log: &Records) {
    let kept: HashSet<ObjectId> = facts.objects.iter().map(|object| object.id).collect();
    let logged = log.each().map(|ObjectWithStacks { object, created, destroyed }| ObjectStacks {
        object: object.id,
        created,
        destroyed,
    });
    facts.object_stacks = logged
        .filter(|stacks| {
            [stacks.created, stacks.destroyed] != [StackId::NONE; 2] && kept.contains(&stacks.object)
        })
        .collect();

    let of_objects = facts.object_stacks.iter().flat_map(|stacks| [stacks.created, stacks.destroyed]);
    let of_actions = facts.action_stacks.iter().map(|action| action.stack);
    let wanted: HashSet<StackId> = of_objects.chain(of_actions).filter(|&id| id != StackId::NONE).collect();
    facts.call_stacks = log.each().filter(|stack: &CallStack| wanted.contains(&stack.id)).collect();
    let calls = facts.call_stacks.iter().flat_map(|stack| &stack.calls);
    let modules: HashSet<ModuleId> = calls.map(|call| call.module).collect();
    facts.modules = log.each().filter(|module: &Module| modules.contains(&module.id)).collect();

    if facts.call_stacks.len() < wanted.len() || facts.modules.len() < modules.len() {
        let why =
            "the program has too many different ones; capture with a larger --journal-size to keep more";
        facts.gaps.push(Gap::new("some call stacks from earlier in the run", why));
    }
}
