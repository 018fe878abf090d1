//! No amount of other work, finished or in the same submission, hides the guilty command.

use crate::blame::stalled;
use crate::support::{Driver, Report};
use crate::{GUILTY_LABELS, GUILTY_PIPELINE, assert_blames_the_freed_pool, report_on, report_on_radv};

#[track_caller]
fn assert_blames_the_hang(report: &Report) {
    report.assert_verdict("hang").assert_first_suspect("vkCmdDispatch", GUILTY_LABELS, GUILTY_PIPELINE);
    let missing = report["missing"].to_string();
    assert!(!missing.contains("unfinished") && !missing.contains("markers"), "{missing}");
}

#[test]
fn finished_work_takes_no_room_from_new_work() {
    for then in ["reset-pool", "reset", "keep", "resubmit"] {
        let program =
            Driver::Radv.testapp(&format!("backlog buffers=100 commands=1000 then={then} bug=freed"));
        assert_blames_the_freed_pool(&report_on(&program, &["--journal-size", "2"]));
    }
}

/// A journal of this size has markers for 1,024 command buffers, or for 16,384 commands without a marker extension.
#[test]
fn finished_work_takes_no_markers_from_new_work() {
    let program = Driver::Radv.testapp("backlog buffers=1500 commands=1 then=keep bug=hang");
    assert_blames_the_hang(&report_on(&program, &["--journal-size", "2"]));

    let program = Driver::Lavapipe.testapp("backlog buffers=20 commands=1000 then=keep bug=hang");
    let is_in_the_frame = |report: &Report| report["suspects"][0]["pipeline"] == GUILTY_PIPELINE;
    assert_blames_the_hang(&stalled(&program, &["--journal-size", "2"], is_in_the_frame));
}

#[test]
fn the_guilty_one_of_1100_command_buffers_is_found_on_radv() {
    for of in ["primaries", "primaries twice", "secondaries", "secondaries twice", "batches"] {
        assert_blames_the_hang(&report_on_radv(&format!("wide count=1100 of={of} bug=hang")));
    }
}

/// The rig's RADV needs a memory mapping for each command buffer, and the kernel allows too few.
#[test]
fn the_guilty_one_of_100_000_command_buffers_is_found() {
    for (of, profile) in [("primaries", "ext"), ("secondaries", "ext"), ("batches", "checkpoints")] {
        let program = Driver::Lavapipe.testapp(&format!("wide count=100000 of={of}"));
        assert_blames_the_hang(&report_on(&program, &["--simulate", &format!("hang:{profile}@Particles")]));
    }
}

#[test]
fn batches_that_semaphores_keep_apart_are_all_kept() {
    let program = Driver::Lavapipe.testapp("wide count=3000 of=chained-batches");
    assert_blames_the_hang(&report_on(&program, &["--simulate", "hang@Particles"]));
}

#[test]
fn work_that_there_is_no_room_for_is_not_taken_for_finished() {
    let program = Driver::Lavapipe.testapp("wide count=20000 of=primaries");
    let report = report_on(&program, &["--journal-size", "2", "--simulate", "hang@Particles"]);
    assert!(report["missing"].to_string().contains("--journal-size"));
    assert_eq!(report["suspects"][0]["confidence"], "low");
}

/// The driver signals the guilty work and accepts the next frame, so only the checkpoints show where it stopped.
#[test]
fn a_checkpoint_reopens_work_that_looked_finished() {
    for shape in ["plain", "secondary", "reset"] {
        let program = Driver::Lavapipe.testapp(&format!("fault shape={shape}"));
        let report = report_on(&program, &["--simulate", "hang:late-loss@Particles"]);
        assert_blames_the_hang(&report);
    }
}
