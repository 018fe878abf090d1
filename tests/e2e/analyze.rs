//! `vkfault analyze` as a command: its inputs, its outputs and its exit codes.

use std::fs;

use serde_json::Value;

use crate::support::{Driver, EXIT_DEVICE_LOST, Finished, Program, Sandbox};

/// A sandbox that holds `crash.vkfault`.
fn crashed(driver: Driver, scenario: &str, options: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.run(&driver.testapp(scenario).captured(options)).assert_exit(EXIT_DEVICE_LOST);
    sandbox
}

fn freed() -> Sandbox {
    crashed(Driver::Radv, "fault bug=freed", &[])
}

/// Runs `script`, in which `"$@"` is `vkfault analyze`.
fn shell(sandbox: &Sandbox, script: &str) -> Finished {
    sandbox.run(&Program::vkfault(&["analyze"]).started_by(Program::shell(script)))
}

#[test]
fn real_reports_fit_the_stored_schema() {
    let schema: Value = serde_json::from_str(include_str!("../../formats/report.schema.json")).unwrap();
    let validator = jsonschema::validator_for(&schema).unwrap();
    let secondary = crashed(Driver::Radv, "fault bug=hang command=draw shape=secondary", &[]);
    let simulated = crashed(Driver::System, "fault", &["--simulate", "out-of-bounds"]);
    let sources = ["hang:anv", "null-pointer:nvidia", "shader-abort", "sc-faults"]
        .map(|simulation| crashed(Driver::System, "fault", &["--simulate", simulation]));
    let died = Sandbox::new();
    died.run(&Driver::System.testapp("fault bug=near-null").captured(&[])).assert_exit(128 + libc::SIGSEGV);
    for sandbox in [freed(), secondary, simulated, died].into_iter().chain(sources) {
        validator.validate(&sandbox.only_report()).unwrap();
    }
}

#[test]
fn a_simulated_fault_in_an_invented_buffer_gets_its_verdict() {
    let sandbox = crashed(Driver::System, "fault", &["--simulate", "use-after-free"]);
    sandbox.only_report().assert_verdict("use_after_free");
}

#[test]
fn files_and_pipes_give_the_same_report() {
    let sandbox = freed();
    for format in ["text", "json"] {
        let direct = shell(&sandbox, &format!(r#""$@" --format {format} crash.vkfault"#));
        direct.assert_exit(0).assert_stdout_has("ParticlePool");
        let piped = shell(&sandbox, &format!(r#"cat crash.vkfault | "$@" --format {format} - -o report"#));
        assert_eq!(piped.assert_exit(0).stdout, "");
        assert_eq!(fs::read_to_string(sandbox.path("report")).unwrap(), direct.stdout);
    }
}

#[test]
fn unusable_input_is_named_with_its_cause() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("empty"), "").unwrap();
    fs::write(sandbox.path("notes"), "These are not the bytes of any dump.").unwrap();
    let cases = [
        ("absent\x1b", r"absent\u{1b}: cannot read"),
        (".", ".: cannot read"),
        ("empty", "empty: the file is empty"),
        ("notes", "notes: not a vkfault dump"),
    ];
    for (input, message) in cases {
        let run = sandbox.run(&Program::vkfault(&["analyze", input]));
        assert_eq!(run.assert_exit(1).assert_stderr_has(message).stdout, "");
    }
    shell(&sandbox, r#""$@" --format yaml empty"#).assert_exit(2);
}

#[test]
fn a_cut_dump_is_still_explained() {
    shell(&freed(), r#"head -c -40 crash.vkfault | "$@" -"#)
        .assert_exit(0)
        .assert_stdout_has("Use after free")
        .assert_stdout_has("cut short");
}

#[test]
fn the_report_never_replaces_its_dump() {
    let sandbox = freed();
    for script in [r#""$@" crash.vkfault -o ./crash.vkfault"#, r#""$@" - -o crash.vkfault < crash.vkfault"#] {
        shell(&sandbox, script).assert_exit(1).assert_stderr_has("would overwrite");
    }
    sandbox.only_report().assert_verdict("use_after_free");
}

#[test]
fn a_closed_pipe_ends_quietly_and_a_full_disk_does_not() {
    let sandbox = freed();
    // Descriptor 4 is a pipe whose only reader has gone.
    let closed = shell(&sandbox, r#"mkfifo pipe; exec 3<>pipe 4>pipe 3<&-; "$@" crash.vkfault >&4"#);
    assert_eq!(closed.assert_exit(0).stderr, "");
    shell(&sandbox, r#""$@" crash.vkfault > /dev/full"#).assert_exit(1).assert_stderr_has("cannot write");
}

#[test]
fn a_terminal_gets_colour_unless_told_otherwise() {
    let sandbox = freed();
    let is_coloured = |variables: &str| {
        let run = shell(
            &sandbox,
            &format!(r#"TERM=xterm {variables} script -qec "'$1' $2 crash.vkfault" /dev/null"#),
        );
        run.assert_exit(0).assert_stdout_has("Use after free").stdout.contains('\x1b')
    };
    assert!(is_coloured(""));
    assert!(!is_coloured("NO_COLOR=1"));
}
