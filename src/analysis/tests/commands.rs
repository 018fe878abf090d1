//! Labels, pipelines and signatures, and the limits on rebuilding them.

use super::builder::*;
use crate::format::model::*;
use crate::report::{Confidence, NodeKind, Report};

fn hang_in(mut facts: Facts, commands: Vec<Command>) -> Report {
    facts.run(commands, u32::MAX, 1);
    facts.report()
}

#[test]
fn the_label_stack_belongs_to_the_queue() {
    let mut facts = crash();
    let first = facts.record(vec![Command::EndLabel, label("Frame")]);
    let second = facts.record(vec![label("Done"), Command::EndLabel, label("Particles"), dispatch(1)]);
    let submission = facts.submit(&[first, second], &[reading(first, 1, 1), reading(second, 1, 1)]);
    submission.queue_labels = vec!["Thread".into()];
    submission.open_labels = vec!["Level".into(), "Loading".into()];
    assert_eq!(facts.report().suspects[0].labels, ["Thread", "Level", "Frame", "Particles"]);
}

#[test]
fn labels_may_close_without_opening_or_never_close() {
    let report = hang_in(crash(), vec![Command::EndLabel, Command::EndLabel, label("Frame"), dispatch(1)]);
    assert_eq!(report.suspects[0].labels, ["Frame"]);

    let deep =
        [vec![label("Deep"); 10_000], vec![dispatch(1)], vec![Command::EndLabel; 9_999], vec![dispatch(2)]];
    let report = hang_in(crash(), deep.concat());
    assert_eq!([0, 1].map(|place| report.suspects[place].labels.len()), [32, 1]);
}

#[test]
fn each_bind_point_keeps_its_own_pipeline() {
    let mut facts = crash();
    let (graphics, compute) = (facts.pipeline("Sky"), facts.pipeline("Emit"));
    let report = hang_in(facts, vec![bind(0, graphics), bind(1, compute), draw(1), dispatch(2), barrier()]);
    let pipelines: Vec<_> = report.suspects.iter().map(|suspect| suspect.pipeline.as_deref()).collect();
    assert_eq!(pipelines, [Some("Sky"), Some("Emit"), None]);
}

#[test]
fn a_reused_handle_names_the_object_of_its_time() {
    let mut facts = crash();
    let handle = facts.pipeline("Recorded");
    let later = facts.object(ObjectType::PIPELINE, "Later");
    (later.handle, later.created) = (handle, ms(160));
    assert_eq!(
        hang_in(facts, vec![bind(1, handle), dispatch(1)]).suspects[0].pipeline.as_deref(),
        Some("Recorded")
    );
}

#[test]
fn shader_objects_stand_in_for_the_pipeline() {
    let mut facts = crash();
    let [vertex, old, fragment] =
        ["Skin", "Old", "Lit"].map(|name| facts.object(ObjectType::SHADER, name).handle);
    let shader = |stage, shader| Command::BindShader { stage, shader };
    let report = hang_in(facts, vec![shader(0x10, old), shader(1, vertex), shader(0x10, fragment), draw(1)]);
    assert_eq!(report.suspects[0].pipeline.as_deref(), Some("Skin + Lit"));
}

#[test]
fn commands_that_the_dump_lacks_are_not_passed_over() {
    let mut facts = crash();
    facts.run(dispatches(2), 7, 7);
    (facts.recordings[0].action_count, facts.recordings[0].last_marker) = (10, 11);
    let report = facts.report();
    assert_eq!((report.ranking(), report.suspects[0].confidence), (vec!["(not recorded)"], Confidence::Low));
}

#[test]
fn endless_and_circular_secondaries_are_cut_short() {
    let mut facts = crash();
    let mut inner = RecordingId(1);
    for _ in 0..6 {
        inner = facts.record(vec![dispatch(1), call(EXECUTE, &[]), Command::Execute(vec![inner; 100])]);
    }
    facts.submit(&[inner], &[]);
    assert!(facts.report().missing.iter().any(|missing| missing.what == "some commands"));
}

#[test]
fn a_huge_tree_keeps_its_suspects_and_counts_the_rest() {
    let mut facts = crash();
    facts.run(dispatches(210_000), 209_000, 209_000);
    let report = facts.report();
    let nodes = &report.queues[0].submissions[0].nodes;
    assert_eq!(report.ranking(), ["209000"]);
    assert!(
        nodes.iter().any(|node| node.suspect == Some(0))
            && nodes.iter().any(|node| node.kind == NodeKind::Omitted)
    );
    assert_eq!(nodes[1..].iter().map(|node| node.actions).sum::<u64>(), 210_000);
    assert!(report.to_string().lines().count() < 60);
}

#[test]
fn the_signature_ignores_addresses_handles_and_counters() {
    let signature = |run: u64, pipeline: &str, pass: &str| {
        let mut facts = crash();
        let base = POOL + run * 64 * MIB;
        (0..run).for_each(|_| _ = facts.pipeline("Unused"));
        facts.buffer("Pool", base, MIB).destroy(90 + run);
        facts.fault(WRITE, base + run * 0x1000, 0x1000);
        let bound = bind(1, facts.pipeline(pipeline));
        let frame = label(&format!("Frame {} of {base:#x}", 999 * run));
        hang_in(facts, vec![frame, label(pass), bound, push(base), dispatch(run)]).signature
    };
    let first = signature(1, "Emit", "Particles");
    assert_eq!(first, signature(2, "Emit", "Particles"));
    assert_ne!(first, signature(1, "Sort", "Particles"));
    assert_ne!(first, signature(1, "Emit", "Sparks"));
}
