//! `vkfault capture --on-dump`.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::support::{Driver, EXIT_DEVICE_LOST, Program, Sandbox};

fn install(sandbox: &Sandbox, name: &str, script: &str) {
    // A file that this process has had open for writing can be "busy" while another test forks.
    sandbox
        .run(&Program::shell(r#"printf '#!/bin/sh\n%s\n' "$2" >"$1""#).args([name, script]))
        .assert_exit(0);
    fs::set_permissions(sandbox.path(name), fs::Permissions::from_mode(0o700)).unwrap();
}

#[test]
fn it_gets_the_whole_dump_as_one_argument_and_no_shell() {
    let sandbox = Sandbox::new();
    install(&sandbox, "upload", r#"sleep 0.3; printf '%s\n' "$@" >arguments; cp "$3" copy; echo sent"#);
    let options = ["--output=-a b;$(touch owned).vkfault", "--on-dump", "./upload 'two words' $HOME;*"];
    let run = sandbox.run(&Driver::Radv.testapp("fault bug=freed").captured(&options));
    run.assert_exit(EXIT_DEVICE_LOST).assert_stderr_has("sent");
    assert!(!run.stdout.contains("sent"), "standard output is the program's");
    let dump = sandbox.path("-a b;$(touch owned).vkfault");
    let arguments = fs::read_to_string(sandbox.path("arguments")).unwrap();
    assert_eq!(Vec::from_iter(arguments.lines()), ["two words", "$HOME;*", dump.to_str().unwrap()]);
    assert_eq!(fs::read(sandbox.path("copy")).unwrap(), fs::read(dump).unwrap());
    assert!(!sandbox.path("owned").exists());
}

#[test]
fn it_runs_for_each_dump_while_the_program_still_does() {
    let sandbox = Sandbox::new();
    install(&sandbox, "my uploader", r#"cat; basename "$1" >>sent"#);
    let mut running =
        sandbox.start(&Driver::System.testapp("hold devices=2").captured(&["--on-dump", "./my uploader"]));
    running.wait_until_ready();
    running.signal(libc::SIGUSR1);
    let sent = || fs::read_to_string(sandbox.path("sent")).unwrap_or_default();
    running.wait_until("both were sent", |_| sent().lines().count() == 2);
    running.finish().assert_exit(0);
    let mut names = Vec::from_iter(sent().lines().map(String::from));
    names.sort();
    assert_eq!(names, ["crash-2.vkfault", "crash.vkfault"]);
}

#[test]
fn its_failure_is_told_and_changes_nothing_else() {
    for (command, news) in
        [("false", "exited with 1"), ("no-such-uploader", "no-such-uploader was not found")]
    {
        let sandbox = Sandbox::new();
        let run = sandbox.run(&Driver::Radv.testapp("fault bug=hang").captured(&["--on-dump", command]));
        run.assert_exit(EXIT_DEVICE_LOST).assert_stderr_has(news);
        sandbox.only_report().assert_verdict("hang");
    }
}

#[test]
fn a_healthy_run_starts_none() {
    let sandbox = Sandbox::new();
    sandbox.run(&Driver::System.testapp("fault").captured(&["--on-dump", "touch ran"])).assert_exit(0);
    assert_eq!(sandbox.files(), [""; 0]);
}

#[test]
fn one_that_never_ends_can_be_stopped() {
    let sandbox = Sandbox::new();
    let options = ["--on-dump", "sh -c 'echo uploading; exec sleep 1000'"];
    let mut running = sandbox.start(&Driver::System.testapp("fault bug=near-null").captured(&options));
    running.wait_until("the upload began", |running| running.stderr().contains("uploading"));
    running.signal(libc::SIGTERM);
    running.wait_for_end().assert_exit(128 + libc::SIGSEGV);
}

#[test]
fn a_command_that_cannot_be_split_is_a_wrong_call() {
    for (command, why) in [("upload 'dump", "a quote is not closed"), (" ", "it names no program")] {
        Sandbox::new()
            .run(&Program::new("true").captured(&["--on-dump", command]))
            .assert_exit(2)
            .assert_stderr_has(why);
    }
}
