//! Four dispatches are in flight, and only its descriptors tell that the third is the guilty one.

use serde_json::{Value, json};

use crate::support::{Driver, EXIT_DEVICE_LOST, Program, Report, Sandbox};

const GUILTY_GROUPS: &str = "4242";

/// The report, which that of a redacted copy must agree with.
#[track_caller]
fn crash(arguments: &str) -> Report {
    let sandbox = Sandbox::new();
    sandbox.run(&Driver::Radv.testapp(arguments).captured(&[])).assert_exit(EXIT_DEVICE_LOST);
    let report = sandbox.only_report();
    sandbox.run(&Program::vkfault(&["redact", "crash.vkfault", "-o", "copy"])).assert_exit(0);
    let gist = |report: &Report| {
        let (verdict, first) = (&report["verdict"], &report["suspects"][0]);
        json!([
            verdict["kind"],
            verdict["confidence"],
            first["action"],
            first["arguments"],
            report["signature"]
        ])
    };
    assert_eq!(gist(&sandbox.report("copy")), gist(&report), "{arguments}");
    report
}

/// The verdict, the first suspect's groups, and the name and the element of the binding at fault.
fn answer(report: &Report) -> Value {
    let (verdict, first) = (&report["verdict"], &report["suspects"][0]);
    let guilty = first["bindings"].as_array().unwrap().iter().find(|binding| binding["at_fault"] == true);
    let binding = guilty.map(|binding| json!([binding["name"], binding["element"]]));
    json!([verdict["kind"], verdict["confidence"], first["arguments"][0]["value"], binding])
}

#[test]
fn a_freed_buffer_is_found_by_every_kind_of_route() {
    for route in ["write then=rewrite", "dynamic", "mutable", "after-bind then=reset", "push", "buffer"] {
        let report = crash(&format!("descriptors bug=freed route={route}"));
        assert_eq!(
            answer(&report),
            json!(["use_after_free", "high", GUILTY_GROUPS, ["particles", 0]]),
            "{route}"
        );
        assert_eq!(report["suspects"][0]["locations"].as_array().unwrap().len(), 1, "{route}");
    }
}

#[test]
fn an_overrun_and_a_pointer_in_a_uniform_buffer_lead_to_their_command() {
    let report = crash("descriptors bug=past-end naming=none");
    // The driver has put another resource right behind the buffer, so the address alone is not proof.
    assert_eq!(answer(&report), json!(["out_of_bounds", "medium", GUILTY_GROUPS, ["particles", 0]]));
    let report = crash("descriptors bug=freed-pointer");
    assert_eq!(answer(&report), json!(["use_after_free", "high", GUILTY_GROUPS, null]));
}

#[test]
fn with_no_address_only_a_destroyed_resource_that_the_shader_uses_decides() {
    for (bug, name) in
        [("freed route=buffer", "particles"), ("freed-image", "decals"), ("freed-texels", "weights")]
    {
        let report = crash(&format!("descriptors no-address bug={bug}"));
        assert_eq!(answer(&report), json!(["use_after_free", "medium", GUILTY_GROUPS, [name, 0]]));
    }
    assert_eq!(answer(&crash("descriptors bug=freed-unused")), json!(["hang", "medium", "11", null]));
}

#[test]
fn a_stale_element_of_a_table_decides_only_with_an_address() {
    let report = crash("bindless count=5000");
    assert_eq!(answer(&report), json!(["use_after_free", "high", GUILTY_GROUPS, ["meshes", 700]]));
    let first = &report["suspects"][0];
    assert_eq!(first["more_bindings"], 5000 - first["bindings"].as_array().unwrap().len());
    crash("bindless reads=3 no-address").assert_verdict("hang").assert_verdict_has(&["700", "Streamed"]);
}

#[test]
fn a_huge_indirect_dispatch_is_shown_as_it_was_submitted() {
    let sandbox = Sandbox::new();
    let program = Driver::Radv.testapp("descriptors bug=huge then=rewrite");
    sandbox.run(&program.captured(&[])).assert_exit(EXIT_DEVICE_LOST);
    let report = sandbox.only_report();
    report.assert_verdict("hang").assert_verdict_has(&["3000000000", "groups"]);
    let suspects = report["suspects"].as_array().unwrap();
    let indirect = suspects.iter().find(|suspect| suspect["command"] == "vkCmdDispatchIndirect").unwrap();
    let groups = &indirect["arguments"][2];
    assert_eq!(json!([groups["name"], groups["value"]]), json!(["groupCountX", "3000000000"]));
}
