//! Hangs in which the obvious suspect is innocent, most of them in programs that we did not write.

use serde_json::json;

use crate::support::{Driver, Program, Report, Sandbox, rig};
use crate::validation::assert_same_messages;

/// Hangs RADV in the draw or dispatch that lies `back` places before the first one described as `work`.
#[track_caller]
fn hang_before(program: &Program, back: u32, work: &str) -> Report {
    let sandbox = Sandbox::new();
    let listing = sandbox.run(&program.clone().env("RIG_LIST", "1")).stderr;
    let mut listed = listing.lines().filter_map(|line| line.strip_prefix("rig: ")?.split_once(' '));
    let number: u32 =
        listed.find(|(_, what)| what.starts_with(work)).expect("no such work").0.parse().unwrap();
    sandbox.run(&program.clone().env("RIG_HANG_AT", (number - back).to_string()).captured(&[]));
    sandbox.only_report()
}

#[track_caller]
fn assert_hung_in(report: &Report, command: &str, confidence: &str) {
    let first = &report.assert_verdict("hang")["suspects"][0];
    let name = first["command"].as_str().unwrap().trim_end_matches("KHR");
    assert_eq!(json!([name, first["confidence"]]), json!([command, confidence]));
}

#[test]
fn dawns_clear_is_told_from_the_draw_after_it() {
    let node = rig().join("node");
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/tools/dawn_indirect.mjs");
    let program =
        Driver::Radv.program(&node.join("node")).args([script]).args([node.join("node_modules/webgpu")]);
    assert_hung_in(&hang_before(&program, 1, "indexed indirect draw"), "vkCmdBeginRendering", "medium");
    assert_hung_in(&hang_before(&program, 0, "indexed indirect draw"), "vkCmdDrawIndexedIndirect", "high");
}

#[test]
fn a_drivers_own_work_is_put_down_to_the_command_that_asked_for_it() {
    for (work, next, command) in [
        ("clear", "draw(6)", "vkCmdBeginRenderPass"),
        ("resolve", "dispatch(3, 1, 1)", "vkCmdEndRendering"),
        ("transition", "dispatch(3, 1, 1)", "vkCmdPipelineBarrier"),
        ("query-reset", "dispatch(3, 1, 1)", "vkCmdResetQueryPool"),
    ] {
        // On a discrete card RADV resets queries without a shader.
        let program = Driver::Radv.testapp(&format!("implicit work={work}")).env("AMDGPU_GPU_ID", "vangogh");
        let report = hang_before(&program, 1, next);
        assert_hung_in(&report, command, "medium");
        assert!(report["verdict"]["evidence"].to_string().contains("runs no shader of the program's"));
    }
}

/// The first of the watchdog's reports that is not of a slow compilation, which is a stall too.
#[track_caller]
pub fn stalled(program: &Program, options: &[&str], is_settled: impl Fn(&Report) -> bool) -> Report {
    const ATTEMPTS: u32 = 4;
    let attempt = |number: u32| {
        let (sandbox, patience) = (Sandbox::new(), (2u32 << number).to_string());
        let mut running = sandbox.start(&program.captured(&[options, &["--watchdog", &patience]].concat()));
        // The link keeps the dump if the watchdog takes it back.
        running.wait_until("the watchdog fired", |running| {
            running.has_stalled()
                && std::fs::hard_link(sandbox.path("crash.vkfault"), sandbox.path("kept")).is_ok()
        });
        drop(running);
        sandbox.report("kept")
    };
    (0..ATTEMPTS).map(attempt).find(is_settled).expect("the report never showed the endless loop")
}

/// Enough for the trail to count as evidence.
pub fn has_looped(report: &Report) -> bool {
    report["shader_trace"]["steps"][0]["location"]["rounds"].as_u64() >= Some(1 << 10)
}

#[test]
fn slangs_endless_loop_is_told_from_the_counted_one_inside_it() {
    let report = stalled(&Driver::Lavapipe.python("slang_particles.py"), &["--trace-shaders"], has_looped);
    let locations = report.assert_verdict("hang")["suspects"][0]["locations"].as_array().unwrap();
    assert_eq!(json!([locations[0]["method"], locations[0]["line"]]), json!(["shader_trace", 4]));
    assert!(locations[1..].iter().all(|inner| inner["line"] == 5), "{locations:?}");
}

fn taichi() -> Program {
    Driver::Lavapipe.python("taichi_heat.py").env("TI_SKIP_VERSION_CHECK", "ON")
}

fn names_the_endless_dispatch(report: &Report) -> bool {
    report["suspects"][0]["argument_summary"] == "32, 1, 1"
}

#[test]
fn taichis_command_buffers_take_markers_without_a_hazard() {
    assert_same_messages(Driver::Lavapipe, taichi());
    let report = stalled(&taichi().args(["loop"]), &[], names_the_endless_dispatch);
    assert_hung_in(&report, "vkCmdDispatch", "high");
}

#[test]
fn without_markers_the_advised_trace_finds_taichis_loop() {
    let program = taichi().args(["loop"]);
    let blind = stalled(&program, &["--markers", "off"], |report| report["suspects"][0]["ties"] == 5);
    assert_eq!(blind["verdict"]["confidence"], "low");
    let advice = blind["verdict"]["next_steps"].to_string();
    let option = advice.split(' ').find(|word| word.starts_with("--trace-shaders=")).expect("no advice");

    let traced = stalled(&program, &["--markers", "off", option], has_looped);
    assert!(names_the_endless_dispatch(&traced));
    assert_hung_in(&traced, "vkCmdDispatch", "medium");
    assert_eq!(traced["verdict"]["confidence"], "medium");
}
