//! Parts of Vulkan whose rules limit what the layer may add: capture changes nothing, and a fault is still found.

use std::fs;

use serde_json::{Value, json};

use crate::support::{Driver, HEALTHY_SUM, Program, Sandbox};
use crate::transparency::assert_same_output;
use crate::validation::{assert_messages, strictest};
use crate::{GUILTY_LABELS, GUILTY_PIPELINE, assert_blames_the_freed_pool, report_on, report_on_radv};

const MIDDLES: [&str; 4] = ["inline", "primary", "secondary", "contents"];

#[track_caller]
fn assert_valid(driver: Driver, program: Program) {
    assert_messages(driver, strictest(driver, program), &[], &[]);
}

/// Checks validation, the `results` where shaders run, and the suspect of a simulated hang.
#[track_caller]
fn check(drivers: &[Driver], scenario: &str, results: &[&str], command: &str) {
    for &driver in drivers {
        let program = driver.testapp(scenario);
        assert_valid(driver, program.clone());
        if Driver::LAVAPIPES.contains(&driver) {
            let output = assert_same_output(&Sandbox::new(), &program, &[]);
            for result in results {
                assert!(output.lines().any(|line| line == *result), "the program did not print {result:?}");
            }
        }
        report_on(&program, &["--simulate", "hang@Particles"]).assert_verdict("hang").assert_first_suspect(
            command,
            GUILTY_LABELS,
            GUILTY_PIPELINE,
        );
    }
}

/// A real fault with buffer markers, and a simulated one with fills, which cannot see into a pass.
#[track_caller]
fn assert_finds_the_draw(scenario: &str) {
    report_on_radv(&format!("{scenario} bug=freed"))
        .assert_verdict("use_after_free")
        .assert_first_suspect("vkCmdDraw", GUILTY_LABELS, GUILTY_PIPELINE)
        .assert_first_resource("ParticlePool", "contains", true);

    let report = report_on(&Driver::Lavapipe.testapp(scenario), &["--simulate", "hang:mali@Particles"]);
    let suspects = report.assert_verdict("hang")["suspects"].as_array().unwrap();
    assert!(
        suspects.iter().any(|suspect| suspect["labels"] == json!(GUILTY_LABELS)),
        "the draw is no suspect"
    );
    assert!(suspects[0]["position"] != "exact" && suspects[0]["confidence"] != "high");
}

#[test]
fn vulkan_1_0() {
    check(&Driver::ALL, "api-1.0", &["finished"], "vkCmdDispatch");
}

#[test]
fn multiview() {
    check(&Driver::ALL, "multiview", &[HEALTHY_SUM, "lit pixels 2"], "vkCmdDraw");
    assert_finds_the_draw("multiview");
}

#[test]
fn suspended_rendering() {
    for middle in MIDDLES {
        let scenario = format!("suspended middle={middle}");
        check(&Driver::ALL, &scenario, &[HEALTHY_SUM, "lit pixels 1"], "vkCmdDraw");
        assert_finds_the_draw(&scenario);
    }
}

/// The commands that reach the driver under capture, less labels, in the order of their recording.
fn commands_beneath_vkfault(program: Program) -> Vec<String> {
    let sandbox = Sandbox::new();
    sandbox.run(&program.recorded_to("calls.gfxr").captured(&[])).assert_exit(0);
    sandbox
        .run(&Program::new("gfxrecon-convert").args(["--output", "calls.jsonl", "calls.gfxr"]))
        .assert_exit(0);
    let calls = fs::read_to_string(sandbox.path("calls.jsonl")).unwrap();
    let name =
        |line| Some(serde_json::from_str::<Value>(line).unwrap()["vkFunc"]["name"].as_str()?.to_owned());
    calls
        .lines()
        .filter_map(name)
        .filter(|name| name.starts_with("vkCmd") && !name.contains("Label"))
        .collect()
}

/// The validation layers here do not check this rule.
#[test]
fn nothing_comes_between_a_suspended_pass_and_its_resumption() {
    for (driver, marker) in [(Driver::System, "vkCmdFillBuffer"), (Driver::Radv, "vkCmdWriteBufferMarkerAMD")]
    {
        for middle in MIDDLES {
            let commands = commands_beneath_vkfault(driver.testapp(&format!("suspended middle={middle}")));
            let gaps: Vec<_> = commands.split(|name| name == "vkCmdEndRenderingKHR").collect();
            let [before, first, second, after] = gaps[..] else { panic!("not three parts: {commands:?}") };
            for gap in [first, second] {
                let next = gap.iter().find(|name| *name != "vkCmdExecuteCommands").unwrap();
                assert_eq!(next, "vkCmdBeginRenderingKHR", "{commands:?}");
            }
            assert!(
                [before, after].iter().all(|part| part.iter().any(|name| name == marker)),
                "{commands:?}"
            );
        }
    }
}

#[test]
fn simultaneous_use() {
    for driver in Driver::ALL {
        let program = driver.testapp("fault shape=simultaneous");
        report_on(&program, &["--simulate", "hang@Particles"]).assert_verdict("hang").assert_first_suspect(
            "vkCmdDispatch",
            GUILTY_LABELS,
            GUILTY_PIPELINE,
        );
    }
}

#[test]
fn simultaneous_use_gets_fills_too() {
    let program = Driver::Lavapipe.testapp("fault shape=simultaneous");
    let report = report_on(&program, &["--simulate", "hang:mali@Particles"]);
    report.assert_first_suspect("vkCmdDispatch", GUILTY_LABELS, GUILTY_PIPELINE);
    assert_eq!(report["suspects"][0]["position"], "exact");
}

/// No other driver of the rig has such a queue.
fn upload(arguments: &str) -> Program {
    let program = Driver::Radv.testapp(&format!("upload {arguments}"));
    program.env("RIG_COPY_ENGINE", "1").env("RADV_EXPERIMENTAL", "transfer_queue")
}

#[test]
fn a_transfer_only_queue() {
    assert_valid(Driver::Radv, upload(""));
    for report in [report_on(&upload("stuck"), &[]), report_on(&upload(""), &["--simulate", "hang@Terrain"])]
    {
        let suspect = &report.assert_verdict("hang")["suspects"][0];
        assert_eq!(
            json!([suspect["command"], suspect["labels"]]),
            json!(["vkCmdCopyBuffer", ["Upload", "Terrain"]])
        );
    }
}

#[test]
fn finished_transfers_are_no_suspects() {
    let report = report_on(&upload("bug=freed"), &[]);
    assert_blames_the_freed_pool(&report);
    assert!(!report["suspects"].to_string().contains("vkCmdCopyBuffer"));
}

/// No other driver of the rig has it.
#[test]
fn sparse_binding() {
    check(&[Driver::Radv, Driver::Lavapipe], "sparse", &[HEALTHY_SUM], "vkCmdDispatch");
    assert_blames_the_freed_pool(&report_on_radv("sparse bug=freed"));
}

#[test]
fn a_fault_in_the_unbound_part_of_a_sparse_buffer_is_no_overrun() {
    let report = report_on_radv("sparse bug=refused");
    assert_blames_the_freed_pool(&report);
    let resource = &report.addresses()[0]["resources"][0];
    assert_eq!(
        json!([resource["life"], resource["size"], resource["offset"]]),
        json!(["unbound", "0x20000", "0x10000"])
    );
}

#[test]
fn a_new_device_works_after_a_loss() {
    assert_valid(Driver::Radv, Driver::Radv.testapp("recover bug=freed"));
    for driver in Driver::ALL {
        let sandbox = Sandbox::new();
        let run = sandbox.run(&driver.testapp("recover").captured(&["--simulate", "hang@Particles"]));
        run.assert_exit(0).assert_stdout_has("starting again");
        if Driver::LAVAPIPES.contains(&driver) {
            run.assert_stdout_has(HEALTHY_SUM);
        }
        sandbox.only_report().assert_verdict("hang").assert_first_suspect(
            "vkCmdDispatch",
            GUILTY_LABELS,
            GUILTY_PIPELINE,
        );
    }
}
