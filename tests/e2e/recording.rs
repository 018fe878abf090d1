//! The guilty command is found whichever parts of Vulkan the program uses.

use crate::support::{Driver, EXIT_DEVICE_LOST, Sandbox};
use crate::{GUILTY_LABELS, GUILTY_PIPELINE, assert_blames_the_freed_pool, report_on, report_on_radv};

macro_rules! blames_the_freed_pool {
    ($($test:ident: $scenario:literal,)*) => {$(
        #[test]
        fn $test() {
            assert_blames_the_freed_pool(&report_on_radv(concat!($scenario, " bug=freed")));
        }
    )*};
}

blames_the_freed_pool! {
    with_queue_submit2: "fault submit2",
    with_shader_objects: "fault shader-objects",
    among_copies_and_indirect_commands: "transfers",
    among_threads: "threads",
    on_a_second_queue: "queues",
    on_a_second_queue_with_queue_submit2: "queues submit2",
    on_a_second_device: "devices",
    after_instances_came_and_went: "instances",
    after_labels_closed_without_opening: "labels style=unopened",
    with_vulkan12_features: "features chain=vulkan12",
    when_the_program_sets_the_fault_feature_to_false: "features chain=fault-off",
    when_the_program_retries_for_long: "retry",
}

#[test]
fn a_draw_with_shader_objects_and_dynamic_rendering() {
    report_on_radv("fault bug=freed command=draw shader-objects")
        .assert_verdict("use_after_free")
        .assert_first_suspect("vkCmdDraw", GUILTY_LABELS, GUILTY_PIPELINE);
}

#[test]
fn labels_carry_over_between_command_buffers_and_submissions() {
    let labels = ["Level", "World", "Frame", "Particles"];
    report_on_radv("labels style=across bug=hang").assert_first_suspect(
        "vkCmdDispatch",
        &labels,
        GUILTY_PIPELINE,
    );
}

#[test]
fn queue_labels_come_first_in_the_path() {
    let labels = ["Render thread", "Frame", "Particles"];
    report_on_radv("labels style=queue bug=hang").assert_first_suspect(
        "vkCmdDispatch",
        &labels,
        GUILTY_PIPELINE,
    );
}

#[test]
fn debug_marker_gives_labels_and_names() {
    // RADV lacks the extension, and the validation layer supplies it.
    let program = Driver::Radv.validate(Driver::Radv.testapp("fault bug=freed naming=marker"));
    assert_blames_the_freed_pool(&report_on(&program, &[]));
}

#[test]
fn a_program_without_labels_or_names_still_gets_a_verdict() {
    let report = report_on_radv("fault bug=freed command=draw naming=none");
    report.assert_verdict("use_after_free");
    assert_eq!(report["suspects"][0]["command"], "vkCmdDraw");
    assert_eq!(report["suspects"][0]["labels"], serde_json::json!([]));
}

#[test]
fn with_vulkan_1_0() {
    report_on_radv("api-1.0 bug=hang").assert_verdict("hang").assert_first_suspect(
        "vkCmdDispatch",
        GUILTY_LABELS,
        GUILTY_PIPELINE,
    );
}

/// The size of an unknown structure is unknown too, so the layer may be unable to turn on the
/// feature behind it. Markers need no feature.
#[test]
fn with_an_unknown_structure_in_the_feature_chain() {
    report_on_radv("features chain=unknown-first bug=freed").assert_first_suspect(
        "vkCmdDispatch",
        GUILTY_LABELS,
        GUILTY_PIPELINE,
    );
}

#[test]
fn a_program_that_reads_the_fault_itself_still_gets_it() {
    let sandbox = Sandbox::new();
    let run = sandbox.run(&Driver::Radv.testapp("features chain=fault-on bug=freed").captured(&[]));
    let address = run.stdout.lines().find_map(|line| line.strip_prefix("fault address ")).unwrap();
    run.assert_exit(EXIT_DEVICE_LOST).assert_stdout_has(&format!("driver reports {address}"));
    assert_blames_the_freed_pool(&sandbox.only_report());
}

#[test]
fn unfinished_copies_and_indirect_commands_are_in_the_report() {
    let report = report_on_radv("transfers bug=hang").to_string();
    for command in ["vkCmdFillBuffer", "vkCmdCopyBufferToImage", "vkCmdDispatchIndirect", "vkCmdDrawIndirect"]
    {
        assert!(report.contains(command), "the report lacks {command}");
    }
}

#[test]
fn a_simulated_hang_is_pinned_to_its_label_on_every_driver() {
    for driver in Driver::ALL {
        let report = report_on(&driver.testapp("fault"), &["--simulate", "hang@Particles"]);
        report.assert_verdict("hang").assert_first_suspect("vkCmdDispatch", GUILTY_LABELS, GUILTY_PIPELINE);
        assert_eq!(report["simulated"], true);
    }
}
