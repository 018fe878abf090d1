//! The driver's own work for passes and barriers, beside the program's.

use super::builder::*;
use crate::format::model::*;
use crate::report::{Confidence, Confidence::*, VerdictKind::*};

const NVIDIA: i32 = 4;

fn pass(view: u64) -> Vec<Command> {
    vec![call(BEGIN_PASS, &[view]), draw(1), draw(2), call(END_PASS, &[])]
}

fn transition(image: u64) -> Command {
    Command::Call {
        command_type: BARRIER,
        marked: true,
        arguments: [].as_slice().into(),
        details: [(4, image)].into(),
    }
}

fn first(facts: &Facts) -> (u32, Confidence) {
    let first = &facts.report().suspects[0];
    (first.action, first.confidence)
}

fn hang(commands: Vec<Command>, top: u32, bottom: u32) -> Facts {
    let mut facts = crash();
    facts.run(commands, top, bottom);
    facts
}

/// A write to a destroyed image, which has the handle 1. Its view has 2.
fn freed_image(commands: Vec<Command>, top: u32, bottom: u32) -> Facts {
    let mut facts = hang(commands, top, bottom);
    facts.placed(ObjectType::IMAGE, "Colour", POOL, MIB).destroy(96);
    facts.object(ObjectType::IMAGE_VIEW, "").build_on(1, 0);
    facts.fault(WRITE, POOL, 0x1000);
    facts
}

#[test]
fn the_command_where_progress_stopped_comes_before_the_draws_after_it() {
    assert_eq!(first(&hang(pass(0), 2, 1)), (1, Medium));
    hang(pass(0), 2, 1).report().assert_says("clear or load attachments");
    assert_eq!(first(&hang([pass(0), vec![dispatch(5)]].concat(), 5, 4)), (4, Medium));
    assert_eq!(first(&hang(vec![transition(1), dispatch(2)], 2, 1)), (1, Medium));
    assert_eq!(first(&hang(vec![barrier(), dispatch(2)], 2, 1)).0, 2);
}

#[test]
fn the_end_of_a_pass_waits_for_a_draw_that_hangs() {
    assert_eq!(first(&hang(pass(0), 4, 3)), (3, High));
}

#[test]
fn a_draw_that_shares_its_marker_with_a_clear_is_not_certain() {
    let commands = vec![call(BEGIN_PASS, &[0]), unmarked(draw(1)), unmarked(call(END_PASS, &[]))];
    let facts = hang(commands, 1, 1);
    assert_eq!(first(&facts), (2, Medium));
    facts.report().assert_says("in vkCmdBeginRendering the driver may clear");
}

#[test]
fn a_clear_may_be_put_off_until_the_first_draw() {
    for (driver, stopped_at, confidence) in [(NVIDIA, 2, Medium), (NVIDIA, 3, High), (3, 2, High)] {
        let mut facts = hang(pass(0), 4, stopped_at);
        facts.gpu().driver_id = driver;
        assert_eq!(first(&facts), (stopped_at, confidence), "driver {driver}");
    }
}

#[test]
fn a_store_and_a_transition_lead_to_their_image() {
    for (commands, stopped_at) in [(pass(2), 4), (vec![transition(1)], 1)] {
        let report = freed_image([commands, vec![dispatch(9)]].concat(), stopped_at + 1, stopped_at).report();
        assert_eq!((report.suspects[0].action, report.conclusion()), (stopped_at, (UseAfterFree, High)));
        assert!(report.suspects[0].leads[0].contains("Colour") && report.suspects[1].leads.is_empty());
    }
}

#[test]
fn a_transition_that_waits_does_not_outrank_the_work_before_it() {
    assert_eq!(first(&freed_image(vec![dispatch(1), transition(1)], 2, 1)).0, 1);
}
