//! Each source of fault data, under the quirks of each simulated driver.

mod checkpoints;
mod profiles;
mod reports;
mod safety_critical;
mod stack;

use serde_json::Value;

use crate::support::{Driver, Finished, Program, Report, Sandbox};

fn simulated(arguments: &str, simulation: &str) -> Program {
    Driver::Lavapipe.testapp(arguments).captured(&["--simulate", &format!("{simulation}@Particles")])
}

/// Runs the program on the simulated driver with no capture layer above it.
#[track_caller]
fn alone(arguments: &str, simulation: &str) -> Finished {
    let sandbox = Sandbox::new();
    let swap = r#"sed -i s/_capture_negotiate/_simulate_negotiate/ "$VKFAULT_SESSION"/layers/*/*/*.json && exec "$@""#;
    let program = Driver::Lavapipe.testapp(arguments).started_by(Program::shell(swap));
    let program = program.captured(&["--simulate", &format!("{simulation}@Particles")]);
    let run = sandbox.run(&program);
    assert_eq!(sandbox.files(), [""; 0], "the capture layer was loaded");
    run
}

/// Checks that the program prints the same and ends the same with and without the capture layer.
#[track_caller]
fn compared(arguments: &str, simulation: &str) -> (Finished, Sandbox) {
    let (expected, sandbox) = (alone(arguments, simulation), Sandbox::new());
    let run = sandbox.run(&simulated(arguments, simulation));
    assert_eq!((&run.stdout, run.status), (&expected.stdout, expected.status), "{simulation}: {arguments}");
    (run, sandbox)
}

fn lines<'a>(run: &'a Finished, start: &str) -> Vec<&'a str> {
    run.stdout.lines().filter_map(|line| line.strip_prefix(start)).collect()
}

#[track_caller]
fn list(value: &Value) -> &[Value] {
    value.as_array().expect("not a list")
}

/// The text report on the only dump, with its lines joined.
#[track_caller]
fn text_report(sandbox: &Sandbox) -> String {
    let run = sandbox.run(&Program::vkfault(&["analyze", "crash.vkfault"]));
    Vec::from_iter(run.assert_exit(0).stdout.split_whitespace()).join(" ")
}

#[track_caller]
fn assert_missing(report: &Report, words: &str) {
    assert!(report["missing"].to_string().contains(words), "nothing missing mentions {words:?}");
}
