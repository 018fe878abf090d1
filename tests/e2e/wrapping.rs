//! A journal that is too small: the program runs on, and the report says what was dropped.

use crate::report_on;
use crate::support::{Driver, Report, Sandbox};

const SMALLEST: [&str; 2] = ["--journal-size", "2"];

/// What is missing for want of a larger journal.
fn dropped(report: &Report) -> Vec<&str> {
    let missing = report["missing"].as_array().unwrap().iter();
    let for_room = missing.filter(|entry| entry["why"].as_str().unwrap().contains("--journal-size"));
    for_room.map(|entry| entry["what"].as_str().unwrap()).collect()
}

#[test]
fn a_long_run_loses_its_oldest_history() {
    let sandbox = Sandbox::new();
    let mut running = sandbox.start(&Driver::Radv.testapp("churn count=10000").captured(&SMALLEST));
    running.send("");
    running.wait_until("the turn was over", |running| running.stdout().ends_with('\n'));
    running.signal(libc::SIGUSR1);
    running.wait_until("the dump was written", |_| sandbox.path("crash.vkfault").exists());
    running.finish().assert_exit(0);
    let report = sandbox.only_report();
    assert_eq!(
        dropped(&report),
        ["objects destroyed earlier in the run", "submissions that finished earlier in the run"]
    );
    let objects = sandbox.run(&crate::Program::vkfault(&["inspect", "--json", "crash.vkfault"]));
    objects.assert_stdout_has("\"Transient 0.9999\"").assert_stdout_has("\"Fill\"");
    assert!(!objects.stdout.contains("\"Transient 0.0\""));
}

#[test]
fn commands_that_found_no_room_are_not_blamed_on_others() {
    let options = [&SMALLEST[..], &["--simulate", "hang@Guilty"]].concat();
    let report = report_on(&Driver::Radv.testapp("huge commands=100000"), &options);
    assert!(dropped(&report).iter().any(|what| what.contains("commands")), "{}", report["missing"]);
    assert_eq!(report["suspects"][0]["command"], "(not recorded)");
}
