//! `--trace-shaders=PATTERN`, and the command that an ordinary report suggests.

use super::{assert_traced_to, crash, locations, missing, traced};
use crate::support::{Driver, Program, Report, Sandbox};

fn crash_with(pattern: &str) -> Report {
    crash(Driver::Lavapipe, "stage=fragment", &[&format!("--trace-shaders={pattern}")]).0
}

#[track_caller]
fn assert_finds_the_line(report: &Report) {
    assert_traced_to(report, "./pointer.glsl", "fetch", "read");
}

#[test]
fn a_file_or_an_entry_point_chooses_the_shader() {
    for pattern in ["pointer.frag", "pointer.glsl", "main", "other.comp,point*.frag"] {
        assert_finds_the_line(&crash_with(pattern));
    }
}

#[test]
fn the_start_of_a_hash_chooses_the_shader() {
    let report = crash_with("*");
    let hash = locations(&report).next().unwrap()["shader"].as_str().unwrap();
    assert_finds_the_line(&crash_with(hash));
    assert_finds_the_line(&crash_with(&hash[..6]));
}

#[test]
fn a_shader_that_does_not_match_leaves_no_trail() {
    // The first is the pipeline's other shader.
    for (pattern, gap) in [
        ("cover.vert", "the faulting access in the shader trail"),
        ("nothing.frag", "the trace of any shader"),
    ] {
        let report = crash_with(pattern);
        assert!(traced(&report).is_empty());
        assert!(missing(&report).contains(&gap), "{}", report["missing"]);
        report.assert_verdict("process_crash");
    }
}

#[test]
fn the_suggested_command_finds_the_line() {
    let sandbox = Sandbox::new();
    let program = Driver::System.testapp("bad-pointer stage=fragment victim=3000");
    sandbox.run(&program.captured(&["-o", "plain.vkfault"])).assert_exit(128 + libc::SIGSEGV);
    assert!(traced(&sandbox.report("plain.vkfault")).is_empty());
    let text = sandbox.run(&Program::vkfault(&["analyze", "plain.vkfault"])).stdout;
    let start = text.find("vkfault capture --trace-shaders=").expect("no command is suggested");
    let command = text[start..].lines().next().unwrap();
    // As pasted into the shell of the first run, whose environment it needs.
    let shell = Program::shell(&format!("PATH=${{VKFAULT%/*}}; {command}"))
        .env("VKFAULT", env!("CARGO_BIN_EXE_vkfault"));
    sandbox.run(&program.started_by(shell)).assert_exit(128 + libc::SIGSEGV);
    assert_finds_the_line(&sandbox.report("crash.vkfault"));
}
