//! What a faulting address says about the resources around it.

use super::builder::*;
use crate::format::model::*;
use crate::report::{Confidence::*, Hex, Life, Relation, VerdictKind::*};

fn writing_through(pointer: u64, address: u64) -> Facts {
    fault_during(address, vec![push(pointer), dispatch(1)])
}

#[test]
fn addresses_are_compared_modulo_2_to_the_48() {
    let short = POOL & 0xffff_ffff_ffff;
    for (base, pointer, fault) in [(POOL, POOL, short), (short, POOL, POOL), (POOL, short, POOL)] {
        let mut facts = writing_through(pointer, fault + 0x3000);
        facts.buffer("Pool", base, MIB).destroy(96);
        let report = facts.report();
        assert_eq!(report.conclusion(), (UseAfterFree, High));
        report.assert_says("wrote to \"Pool\" +0x3000, a 1 MiB buffer destroyed 4 ms before the submission.");
    }
}

#[test]
fn precision_is_a_size_and_may_be_anything() {
    let cases = [
        (0, 0x5432, 0x5432),
        (1, 0x5432, 0x5432),
        (0x1000, 0x5000, 0x5fff),
        (0x30, 0x5400, 0x543f),
        (u64::MAX, 0, u64::MAX),
    ];
    for (precision, lower, upper) in cases {
        let mut facts = crash();
        facts.fault(READ, 0x5432, precision);
        let address = &facts.report().faults[0].addresses[0];
        assert_eq!([address.address, address.lower, address.upper], [0x5432, lower, upper].map(Hex));
    }
}

#[test]
fn a_resource_is_judged_while_the_guilty_submission_was_pending() {
    for (destroyed, kind) in
        [(99, UseAfterFree), (120, UseAfterFree), (160, InvalidAccess), (LOST + 1, InvalidAccess)]
    {
        let mut facts = writing_through(POOL, POOL);
        facts.submissions[0].signalled = Some(ms(150));
        facts.buffer("Pool", POOL, MIB).destroy(destroyed);
        let report = facts.report();
        assert_eq!((report.verdict.kind, report.first_resource().destroyed), (kind, kind == UseAfterFree));
    }
}

#[test]
fn a_resource_made_after_the_submission_is_not_considered() {
    let mut facts = writing_through(POOL, POOL);
    facts.buffer("Pool", POOL, MIB).destroy(96);
    facts.buffer("Successor", POOL, MIB).created = ms(160);
    let report = facts.report();
    assert_eq!(
        (report.conclusion(), report.faults[0].addresses[0].resources.len()),
        ((UseAfterFree, High), 1)
    );
}

#[test]
fn a_resource_made_while_the_work_was_pending_is_blamed_if_nothing_else_fits() {
    let mut facts = fault_during(POOL, dispatches(1));
    facts.buffer("Late", POOL, MIB).created = ms(110);
    assert_eq!(facts.report().verdict.kind, WildPointer, "alive, it would not have faulted");
    facts.objects[0].destroy(120);
    assert_eq!(facts.report().conclusion(), (UseAfterFree, Medium));
    facts.report().assert_says("only after the submission");
}

#[test]
fn bystanders_are_left_out() {
    let mut facts = fault_during(POOL, vec![push(POOL), dispatch(1), push(POOL - MIB), dispatch(2)]);
    facts.buffer("Pool", POOL, MIB).destroy(96);
    facts.buffer("Scratch", POOL - MIB, 0x1000);
    let report = facts.report();
    assert_eq!((report.suspects[1].leads.len(), report.faults[0].addresses[0].resources.len()), (0, 1));
    facts.faults[0].addresses[0].address = GpuAddress(0);
    assert_eq!(facts.report().faults[0].addresses[0].resources, []);
}

#[test]
fn freed_memory_under_a_live_buffer_is_a_use_after_free() {
    let mut facts = writing_through(POOL + MIB, POOL + MIB + 0x1000);
    facts.placed(ObjectType::MEMORY, "Heap", POOL, 4 * MIB).destroy(90);
    // It has no address of its own, and is destroyed only later.
    facts.object(ObjectType::BUFFER, "Pool").build_on(1, MIB).destroy(120).size = MIB;
    let report = facts.report();
    assert_eq!(
        (report.conclusion(), report.first_resource().life),
        ((UseAfterFree, High), Life::MemoryFreed)
    );
    report.assert_says("\"Pool\" +0x1000, a 1 MiB buffer whose memory was freed 10 ms before");
}

#[test]
fn a_sparse_buffer_outlives_the_memory_bound_to_it() {
    let mut facts = writing_through(POOL, POOL);
    facts.object(ObjectType::MEMORY, "Tile").destroy(90);
    facts.buffer("Sparse", POOL, MIB).build_on(1, 0).detail = ObjectDetail::Buffer { flags: 1, usage: 0 };
    assert_eq!(facts.report().verdict.kind, InvalidAccess);
}

#[test]
fn memory_that_is_still_mapped_weakens_a_use_after_free() {
    let mut facts = writing_through(POOL, POOL);
    facts.placed(ObjectType::MEMORY, "Heap", POOL, 4 * MIB);
    facts.buffer("Pool", POOL, MIB).build_on(1, 0).destroy(96);
    assert_eq!(facts.report().conclusion(), (UseAfterFree, Medium));
    facts.report().assert_says("still allocated");
}

#[test]
fn a_former_occupant_is_not_blamed_for_a_fault_in_a_live_buffer() {
    let mut facts = fault_during(POOL, dispatches(1));
    facts.buffer("Old", POOL, MIB).destroy(10);
    facts.buffer("New", POOL, MIB).created = ms(20);
    let report = facts.report();
    assert_eq!((report.verdict.kind, report.first_resource().name.as_deref()), (InvalidAccess, Some("New")));
    report.assert_says("\"Old\"");
}

#[test]
fn a_pushed_pointer_decides_between_an_overrun_and_a_use_after_free() {
    let cases = [
        (POOL, (OutOfBounds, High), "Live"),
        (POOL + MIB, (UseAfterFree, High), "Freed"),
        (0, (UseAfterFree, Low), "Freed"),
    ];
    for (pointer, conclusion, name) in cases {
        let mut facts = writing_through(pointer, POOL + MIB);
        facts.buffer("Live", POOL, MIB);
        facts.buffer("Freed", POOL + MIB, MIB).destroy(96);
        let report = facts.report();
        assert_eq!((report.conclusion(), report.first_resource().name.as_deref()), (conclusion, Some(name)));
    }
}

#[test]
fn a_byte_exact_address_is_believed_despite_its_precision() {
    let mut facts = writing_through(POOL, POOL + 0x810);
    facts.buffer("Small", POOL, 0x800);
    let report = facts.report();
    assert_eq!(
        (report.first_resource().relation, report.first_resource().distance),
        (Relation::Before, Hex(0x10))
    );
    assert_eq!(report.conclusion(), (OutOfBounds, High));

    facts.faults[0].addresses[0].address = GpuAddress(POOL);
    assert_eq!(facts.report().conclusion(), (OutOfBounds, Medium), "the page holds both sides of the end");
}

#[test]
fn an_underrun_needs_a_pointer_to_the_buffer() {
    for (pointer, kind) in [(POOL, OutOfBounds), (0, WildPointer)] {
        let mut facts = writing_through(pointer, POOL - 0x1000);
        facts.buffer("Pool", POOL, MIB);
        let report = facts.report();
        assert_eq!((report.verdict.kind, report.first_resource().relation), (kind, Relation::After));
    }
}

#[test]
fn a_pointer_is_wild_only_if_every_range_is_known() {
    let mut facts = fault_during(POOL, dispatches(1));
    facts.gaps.push(Gap::new("submissions that finished earlier", ""));
    assert_eq!(facts.report().conclusion(), (WildPointer, Medium));
    let mut unreported = facts.clone();
    unreported.gpu().sources.binding_report = false;
    facts.gaps.push(Gap::new(topic::DESTROYED_OBJECTS, ""));
    assert_eq!([facts, unreported].map(|facts| facts.report().conclusion()), [(InvalidAccess, Low); 2]);
}

#[test]
fn confidence_in_a_null_pointer_falls_with_the_distance() {
    assert_eq!(fault_during(0, dispatches(1)).report().conclusion(), (NullPointer, High));
    assert_eq!(fault_during(MIB, dispatches(1)).report().conclusion(), (NullPointer, Medium));
}

#[test]
fn a_link_to_the_resource_outranks_the_order_of_commands() {
    let halves = [(0, POOL as u32), (4, (POOL >> 32) as u32)];
    let halves =
        halves.map(|(offset, half)| Command::PushConstants { offset, data: half.to_le_bytes()[..].into() });
    let cases = [
        (
            vec![push(POOL + 16), dispatch(7), push(0)],
            "7",
            "the push constant at offset 0 points to \"Pool\" +0x10",
        ),
        (
            [&halves[..], &[dispatch(7), push(0)]].concat(),
            "7",
            "the push constant at offset 0 points to \"Pool\"",
        ),
        (vec![call(FILL, &[1, 64])], "\"Pool\"", "the argument dstBuffer is \"Pool\""),
        (
            vec![call(BIND_VERTICES, &[3, 1]), draw(7), call(BIND_VERTICES, &[3, 0])],
            "7",
            "vertex buffer 3 is \"Pool\"",
        ),
    ];
    for (commands, first, lead) in cases {
        let mut facts = fault_during(POOL, [vec![dispatch(1)], commands, vec![draw(9)]].concat());
        facts.buffer("Pool", POOL, MIB).destroy(96);
        let report = facts.report();
        assert_eq!(report.ranking(), [first, "1", "9"]);
        assert_eq!(
            (&report.suspects[0].leads, report.suspects[0].confidence),
            (&vec![lead.to_owned()], High)
        );
    }
}

#[test]
fn a_finished_command_with_the_dangling_pointer_casts_doubt_on_the_suspect() {
    let mut facts = fault_during(POOL, vec![label("Emit"), push(POOL), dispatch(1), push(0), dispatch(2)]);
    facts.submissions[0].markers[0].bottom = 2;
    facts.buffer("Pool", POOL, MIB).destroy(96);
    let report = facts.report();
    assert_eq!((report.ranking(), report.suspects[0].confidence), (vec!["2"], Low));
    report
        .assert_says("vkCmdDispatch in Emit had finished, and there the push constant at offset 0 points to");
}

#[test]
fn an_attachment_leads_from_the_draws_of_its_pass_to_its_image() {
    let mut facts =
        fault_during(POOL, vec![draw(1), call(BEGIN_PASS, &[2]), draw(2), call(END_PASS, &[]), draw(3)]);
    facts.placed(ObjectType::IMAGE, "Target", POOL, MIB).destroy(96);
    facts.object(ObjectType::IMAGE_VIEW, "").build_on(1, 0);
    let report = facts.report();
    assert_eq!(report.ranking()[..4], ["2", "0x2", "1", "3"]);
    report.assert_says("an attachment is \"Target\"");
}
