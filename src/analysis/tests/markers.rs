//! Which commands the markers leave as suspects, and in which order.

use super::builder::*;
use crate::format::model::*;
use crate::report::{Confidence::*, VerdictKind::*, WorkState};

const NONE: [&str; 0] = [];

#[test]
fn suspects_lie_between_the_bottom_and_the_top_marker() {
    let mut facts = crash();
    facts.run(dispatches(5), 3, 2).signalled = Some(ms(150));
    let report = facts.report();
    assert_eq!(report.ranking(), ["2", "3"], "a signalled fence proves nothing");
    assert_eq!((report.suspects[0].confidence, report.suspects[1].confidence), (High, Low));
    let states: Vec<_> = report.queues[0].submissions[0].nodes[1..].iter().map(|node| node.state).collect();
    assert_eq!(
        states,
        [
            WorkState::Finished,
            WorkState::InFlight,
            WorkState::InFlight,
            WorkState::NotStarted,
            WorkState::NotStarted
        ]
    );
}

#[test]
fn a_marker_with_no_top_half_does_not_clear_its_command() {
    let mut facts = crash();
    let mut commands = dispatches(6);
    commands.insert(1, Command::BottomMarkers(3));
    facts.run(commands, 2, 2);
    let report = facts.report();
    assert_eq!((report.ranking(), report.suspects[0].confidence), (vec!["2", "3", "4"], High));
    let states: Vec<_> = report.queues[0].submissions[0].nodes[1..].iter().map(|node| node.state).collect();
    use WorkState::*;
    assert_eq!(states, [Finished, InFlight, Unknown, Unknown, NotStarted, NotStarted]);
}

#[test]
fn any_work_in_flight_can_have_made_a_bad_access() {
    assert_eq!(fault_during(0, dispatches(2)).report().suspects[0].confidence, Medium);
    assert_eq!(fault_during(0, vec![dispatch(1), barrier()]).report().suspects[0].confidence, High);
}

#[test]
fn barriers_rank_last_and_suspects_cross_command_buffers() {
    let mut facts = crash();
    let (first, second) =
        (facts.record(vec![barrier(), dispatch(1)]), facts.record(vec![barrier(), dispatch(2)]));
    facts.submit(&[first, second], &[reading(first, 3, 1), reading(second, 2, 0)]);
    assert_eq!(facts.report().ranking(), ["1", "2", "vkCmdPipelineBarrier", "vkCmdPipelineBarrier"]);
}

#[test]
fn commands_without_markers_share_the_state_of_their_stretch() {
    let mut facts = crash();
    facts.gpu().marker_mode = MarkerMode::Labels;
    facts.run(vec![dispatch(1), dispatch(2), unmarked(dispatch(3)), dispatch(4)], 2, 2);
    let report = facts.report();
    assert_eq!((report.ranking(), report.suspects[0].confidence), (vec!["2", "3"], Low));
    report.assert_says("--markers commands");
}

#[test]
fn a_secondary_is_judged_by_its_own_markers() {
    let mut facts = crash();
    let inner = facts.record(dispatches(3));
    facts.recordings[0].secondary = true;
    let outer =
        facts.record(vec![label("Frame"), call(EXECUTE, &[]), Command::Execute(vec![inner]), dispatch(9)]);
    facts.submit(&[outer], &[reading(outer, 1, 1), reading(inner, 2, 2)]);
    let report = facts.report();
    assert_eq!(report.ranking(), ["2"]);
    assert!(report.suspects[0].secondary && report.suspects[0].labels == ["Frame"]);
}

#[test]
fn stale_markers_do_not_clear_the_work_after_them() {
    let mut facts = crash();
    facts.run(dispatches(3), 2, 2);
    facts.capture.as_mut().unwrap().progress.markers_read = ms(LOST - 50);
    let report = facts.report();
    assert_eq!((report.ranking(), report.conclusion()), (vec!["2", "3"], (Hang, Low)));
    assert_eq!(report.suspects[0].confidence, Medium);
    report.assert_says("last read 50 ms earlier");
}

#[test]
fn cached_markers_that_show_nothing_clear_nothing() {
    let mut facts = crash();
    facts.run(dispatches(2), 0, 0);
    assert_eq!(facts.report().ranking(), NONE);
    facts.gpu().sources.coherent_markers = false;
    assert_eq!(facts.report().ranking(), ["1", "2"]);
    facts.report().assert_says("caches");
}

fn shared(commands: Vec<Command>, top: u32, bottom: u32) -> Facts {
    let mut facts = crash();
    facts.run(commands, top, bottom).markers[0].shared = true;
    facts
}

#[test]
fn shared_markers_name_the_command_but_not_the_run() {
    let report = shared(vec![dispatch(1), dispatch(2), dispatch(3), barrier(), dispatch(5)], 4, 2).report();
    assert_eq!(report.ranking(), ["2", "3", "vkCmdPipelineBarrier", "5"]);
    assert_eq!((report.suspects[0].state, report.suspects[0].confidence), (WorkState::Unknown, Medium));
    report.assert_says("pending more than once");
}

#[test]
fn shared_markers_clear_nothing_that_a_later_run_may_have_started() {
    assert_eq!(shared(dispatches(3), 3, 2).report().ranking(), ["2", "3", "1"]);
    let with_barrier = || vec![dispatch(1), barrier(), dispatch(3)];
    assert_eq!(shared(with_barrier(), 1, 3).report().ranking()[..2], ["3", "1"]);
    assert_eq!(
        shared(with_barrier(), 4, 4).report().ranking()[..2],
        ["1", "3"],
        "the reading is of a finished run"
    );
}

#[test]
fn a_command_that_a_batch_runs_twice_is_one_suspect() {
    let mut facts = crash();
    let id = facts.record(vec![dispatch(1), dispatch(2), barrier()]);
    facts.submit(&[id, id], &[reading(id, 3, 2)]);
    assert_eq!(facts.report().ranking(), ["2", "vkCmdPipelineBarrier"]);
}

#[test]
fn a_failed_submission_ran_only_if_markers_say_so() {
    for (top, ranking) in [(0, &NONE[..]), (1, &["1"])] {
        let mut facts = crash();
        facts.run(dispatches(2), top, top).result = Some(DEVICE_LOST);
        assert_eq!(facts.report().ranking(), ranking);
    }
}

#[test]
fn without_markers_a_failed_submission_is_suspect_only_when_nothing_else_is() {
    let mut facts = crash();
    facts.gpu().marker_method = MarkerMethod::None;
    for (groups, result) in [(1, 0), (2, DEVICE_LOST), (3, DEVICE_LOST)] {
        let id = facts.record(vec![dispatch(groups)]);
        facts.submit(&[id], &[]).result = Some(result);
    }
    assert_eq!(facts.report().ranking(), ["1"]);
    facts.submissions[0].finished = Some(ms(150));
    assert_eq!((facts.report().ranking(), facts.report().conclusion()), (vec!["2"], (Hang, Low)));
}

/// One submission of `commands` for each of `runs`, stopped at the given checkpoints.
fn checkpointed(commands: Vec<Command>, runs: usize, top: u32, bottom: u32) -> Facts {
    let mut facts = crash();
    facts.gpu().marker_method = MarkerMethod::Checkpoint;
    let id = facts.record(commands);
    (0..runs).for_each(|_| _ = facts.submit(&[id], &[]));
    let point = |(stage, number)| Checkpoint { stage, marker: Some((id, number)), ..Default::default() };
    facts.checkpoints = [(1, top), (0x2000, bottom)].map(point).into();
    facts
}

#[test]
fn equal_checkpoints_accuse_the_work_after_them() {
    assert_eq!(checkpointed(dispatches(3), 1, 2, 2).report().ranking(), ["2"]);
    let commands = vec![dispatch(1), barrier(), dispatch(3), dispatch(4)];
    assert_eq!(checkpointed(commands, 1, 2, 2).report().ranking(), ["3", "vkCmdPipelineBarrier"]);
    let report = checkpointed(dispatches(2), 2, 3, 3).report();
    assert_eq!((report.ranking(), report.suspects[0].submission), (vec!["1"], 2));
    report.assert_says("pending more than once");
}

#[test]
fn a_bottom_checkpoint_from_an_earlier_run_finishes_nothing() {
    assert_eq!(checkpointed(dispatches(3), 1, 2, 4).report().ranking(), ["1", "2"]);
}

#[test]
fn transfer_markers_show_only_what_was_reached() {
    let mut facts = crash();
    facts.gpu().marker_method = MarkerMethod::Transfer;
    facts.run(vec![draw(1), barrier(), dispatch(3), draw(4), dispatch(5), dispatch(6)], 5, 0);
    let report = facts.report();
    assert_eq!(report.ranking(), ["5", "3", "4", "1", "vkCmdPipelineBarrier"]);
    assert_eq!(report.suspects[0].confidence, Medium);
    report.assert_says("not what finished");

    facts.gpu().device_type = 4;
    assert_eq!(facts.report().ranking(), ["5", "4"], "a CPU device defers only the draws since a barrier");
}

#[test]
fn without_markers_no_command_is_named_as_the_one() {
    let mut facts = crash();
    let id = facts.record(dispatches(3));
    facts.submit(&[id], &[]);
    assert_eq!((facts.report().suspects[0].ties, facts.report().suspects[0].confidence), (3, Low));
    assert!(super::output::text(&facts).contains("Command   unknown: 3 fit equally well\n  Earliest  vkCmd"));
}

#[test]
fn work_without_markers_on_another_queue_may_be_what_hung() {
    for (queue, confidence) in [(0, High), (1, Medium)] {
        let mut facts = crash();
        facts.run(dispatches(2), 1, 1);
        let id = facts.record(vec![dispatch(7)]);
        facts.submit(&[id], &[]).queue = queue;
        assert_eq!(facts.report().suspects[0].confidence, confidence);
    }
}
