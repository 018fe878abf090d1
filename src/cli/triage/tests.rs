//! A fleet's dumps fall into one group for each bug.

use super::groups::Groups;
use super::outcomes;
use crate::Dump;
use crate::analysis::tests::builder::*;
use crate::format::model::*;
use crate::report::VerdictKind::*;
use std::ops::ControlFlow;

const DUMPS: u64 = 10_000;
const FIRST_SECOND: u64 = 1_767_225_600;

/// One of five bugs, with everything varied that is not the bug.
fn crash_of(run: u64) -> Facts {
    let mut facts = crash();
    let base = POOL + run * 4 * MIB;
    let (pass, resource, address) = match run % 5 {
        0 => ("Particles", "Pool", Some(base + run % 200 * 0x1000)),
        1 => ("Particles", "Lights", Some(base + run % 200 * 0x1000)),
        2 => ("Particles", "Pool", Some(base + MIB)),
        3 => ("Sky", "Pool", Some(run % 7 * 0x1000)),
        _ => ("Sky", "Pool", None),
    };
    let buffer = facts.buffer(&format!("{resource} #{run}"), base, MIB);
    (buffer.handle, buffer.destroyed) = (Handle(0x5000 + run), (run % 5 < 2).then(|| ms(20 + run % 70)));
    facts.pipeline("Emit");
    let pipeline = Handle(0x7f00_0000 + run);
    facts.objects[1].handle = pipeline;
    address.into_iter().for_each(|address| facts.fault(WRITE, address, 0x1000));
    let frame = label(&format!("Frame {run:>5} at {} s, view {base:x}", run as f64 / 60.0));
    facts.run(vec![frame, label(pass), bind(1, pipeline), push(base), dispatch(run)], u32::MAX, 1).frame =
        run;
    facts.captured().unix_time = (FIRST_SECOND + run) * 1_000_000_000;
    facts.captured().process.pid = run as u32;
    let gpu = facts.gpu();
    gpu.name = format!("GPU {}", run % 3);
    gpu.driver_version += run as u32 % 4;
    gpu.application.version += run as u32 % 2;
    facts
}

#[test]
fn ten_thousand_dumps_of_five_bugs_make_five_groups() {
    let folder = tempfile::tempdir().unwrap();
    for run in 0..DUMPS {
        let mut bytes = Vec::new();
        Dump::from_facts(crash_of(run)).write(&mut bytes).unwrap();
        std::fs::write(folder.path().join(format!("{run}.vkfault")), bytes).unwrap();
    }
    let mut groups = Groups::default();
    outcomes::read(&[folder.path().into()], None, |outcome| {
        groups.add(outcome);
        ControlFlow::Continue(())
    });
    let mut groups = groups.summary().groups;
    groups.sort_by_key(|group| group.first_seen.clone());
    let found: Vec<_> = groups.iter().map(|group| (group.example.kind, group.count)).collect();
    assert_eq!(
        found,
        [UseAfterFree, UseAfterFree, OutOfBounds, NullPointer, Hang].map(|kind| (kind, DUMPS / 5))
    );
    let group = &groups[0];
    assert_eq!(group.first_seen.as_deref(), Some("2026-01-01T00:00:00Z"));
    assert_eq!(group.last_seen.as_deref(), Some("2026-01-01T02:46:35Z"));
    assert!(group.example.path.ends_with("/9995.vkfault"));
    let counts = [&group.gpus, &group.drivers, &group.app_versions]
        .map(|tally| tally.shares().iter().map(|share| share.count).collect::<Vec<_>>());
    assert_eq!(counts, [&[667, 667, 666][..], &[500; 4], &[1000; 2]]);
}
