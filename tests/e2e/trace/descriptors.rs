//! Accesses through descriptors: a bad element gets its line, and healthy work gives the same results.

use serde_json::{Value, json};

use super::{TRACE_ALL, missing};
use crate::programs::glmark2;
use crate::support::{Driver, Program, Report, Sandbox, Xvfb};
use crate::transparency::assert_same_output;
use crate::validation::assert_messages;

/// Gives the report and what the program printed.
#[track_caller]
fn crash(program: &Program) -> (Report, String) {
    let sandbox = Sandbox::new();
    let run = sandbox.run(&program.captured(&[TRACE_ALL]));
    run.assert_exit(128 + libc::SIGSEGV);
    (sandbox.only_report(), run.stdout)
}

/// Checks that the trail gave the line and the element, and gives that element among the first suspect's bindings.
#[track_caller]
fn assert_traced_element(report: &Report, line: u32, [set, binding, element]: [u32; 3]) -> &Value {
    let (suspect, place) = (&report["suspects"][0], json!([set, binding, element]));
    let place_of = |found: &Value| json!([found["set"], found["binding"], found["element"]]);
    let location = &suspect["locations"][0];
    assert_eq!(json!([location["method"], location["line"]]), json!(["shader_trace", line]));
    let step = &report["shader_trace"]["steps"][0];
    assert_eq!(
        json!([step["guilty"], step["address"], place_of(&step["descriptor"])]),
        json!([true, null, place])
    );
    let mut bindings = suspect["bindings"].as_array().unwrap().iter();
    bindings.find(|found| place_of(found) == place).expect("the suspect does not list the element")
}

#[test]
fn a_stale_element_gets_its_line() {
    let (report, _) = crash(&Driver::Lavapipe.testapp("bindless stale=700"));
    let resource =
        &assert_traced_element(report.assert_verdict("use_after_free"), 10, [0, 0, 700])["resource"];
    assert_eq!(json!([resource["name"], resource["destroyed"]]), json!(["Streamed", true]));
    report.assert_verdict_has(&["Streamed", "700"]);
}

#[test]
fn an_index_beyond_the_table_is_blamed_and_not_the_stale_element() {
    let (report, _) = crash(&Driver::Lavapipe.testapp("bindless stale=700 reads=5000000"));
    let binding = assert_traced_element(report.assert_verdict("out_of_bounds"), 10, [0, 0, 5_000_000]);
    assert_eq!(binding["resource"], Value::Null);
    report.assert_verdict_has(&["5000000", "1000"]);
}

#[test]
fn slangs_destroyed_texture_gets_its_line_and_element() {
    let (report, printed) = crash(&Driver::Lavapipe.python("slang_bindless.py").args(["freed"]));
    let element = printed.lines().find_map(|line| line.strip_prefix("element ")).unwrap().parse().unwrap();
    let binding = assert_traced_element(report.assert_verdict("use_after_free"), 8, [1, 2, element]);
    assert_eq!(
        json!([binding["resource"]["name"], report["verdict"]["confidence"]]),
        json!(["albedo", "high"])
    );
}

#[test]
fn buffers_images_and_texels_give_the_same_results() {
    for driver in Driver::LAVAPIPES {
        let program = driver.testapp("descriptors");
        assert!(assert_same_output(&Sandbox::new(), &program, &[TRACE_ALL]).starts_with("sum "));
        // The validation layer runs spirv-val on each module that reaches it.
        assert_messages(driver, program, &[TRACE_ALL], &[]);
    }
}

/// Its fragment shaders sample with derivatives, and it compares pixels of each scene with known values.
#[test]
fn glmark2_draws_the_same_pictures() {
    let screen = Xvfb::start();
    for driver in Driver::LAVAPIPES {
        let scenes = ["texture:texture-filter=mipmap", "bump:bump-render=normals", "desktop"];
        let (program, sandbox) = (glmark2(driver, &screen, &scenes), Sandbox::new());
        let output = assert_same_output(&sandbox, &program, &[TRACE_ALL]);
        assert_eq!(output.matches("Validation: Success").count(), scenes.len());
        sandbox.run(&program.captured(&[TRACE_ALL, "--simulate", "hang"]));
        let report = sandbox.only_report();
        assert!(
            !missing(&report).iter().any(|what| what.starts_with("the trace of")),
            "{}",
            report["missing"]
        );
    }
}
