//! Small dumps that describe far more than they hold.

use super::builder::*;
use crate::analysis::symbolize::elf::tests::compile::{Debug, Objects, program};
use crate::capped::within;
use crate::format::model::*;

/// As long as a name can be in a report, and six times that once escaped.
fn long_name() -> String {
    "\u{1}".repeat(300)
}

#[test]
fn long_names_are_not_repeated_for_every_run_of_a_command() {
    within(256, || {
        let mut facts = crash();
        let pipeline = facts.pipeline(&long_name());
        facts.command_types[usize::from(DISPATCH)].name = long_name();
        let recording = facts.record([vec![bind(1, pipeline)], dispatches(1000)].concat());
        facts.submit(&[recording; 200], &[]);
        let report = facts.report();
        assert!(report.to_json().len() < 40 << 20);
        assert_eq!(
            report.queues[0].submissions[0].nodes.last().unwrap().kind,
            crate::report::NodeKind::Omitted
        );
        assert!(report.missing.iter().any(|missing| missing.what == "part of the command tree"));
    });
}

#[test]
fn resources_are_not_repeated_for_every_copy_of_an_address() {
    let mut facts = fault_during(POOL, dispatches(1));
    facts.buffer(&long_name(), POOL, MIB);
    facts.faults[0].addresses = vec![facts.faults[0].addresses[0]; 1000];
    let report = facts.report();
    let described: Vec<_> = report.faults[0].addresses.iter().map(|at| !at.resources.is_empty()).collect();
    assert_eq!(described, [vec![true; 64], vec![false; 936]].concat());
}

#[test]
fn a_long_name_is_not_repeated_for_endless_queues() {
    let mut facts = crash();
    let handle = facts.object(ObjectType::QUEUE, &long_name()).handle;
    facts.gpu().queues = vec![Queue { handle, ..Queue::default() }; 1000];
    (0..1000).for_each(|queue| facts.submit(&[], &[]).queue = queue);
    assert_eq!(facts.report().queues.iter().filter(|queue| queue.name.is_some()).count(), 256);
}

#[test]
fn a_code_object_is_not_listed_whole_for_every_imprecise_address() {
    let objects = Objects::new(&program(Debug::Dwarf4), "");
    let (shift, size) = objects.packed("pal.o", ".text");
    let mut facts = crash();
    facts.pipeline("Emit");
    facts.objects[0].ranges = vec![AddressRange { base: GpuAddress(POOL), size, ..AddressRange::default() }];
    let (pipeline, binary) = (facts.objects[0].id, objects.bytes("pal.o"));
    facts.code_objects = vec![CodeObject { pipeline, binary, ..CodeObject::default() }];
    (0..255).for_each(|offset| facts.fault(4, POOL + offset, MIB));
    facts.fault(4, POOL + shift + 256, 4);

    let sites = facts.report().instructions;
    let lines: usize = sites.iter().map(|site| site.locations.len()).sum();
    assert!((1024..1100).contains(&lines), "{lines}");
    assert!(sites[254].unmapped.as_ref().unwrap().contains("too many imprecise addresses"));
    assert_eq!(sites[255].locations.len(), 1, "{:?}", sites[255].unmapped);
}

#[test]
fn secondaries_that_multiply_are_followed_only_so_far() {
    within(384, || {
        let mut facts = crash();
        let mut inner = facts.record(dispatches(100));
        for _ in 0..8 {
            inner = facts.record(vec![call(EXECUTE, &[]), Command::Execute(vec![inner; 100])]);
        }
        facts.submit(&[inner], &[]);
        assert!(facts.report().missing.iter().any(|missing| missing.why.contains("repeat too often")));
    });
}
