//! `vkfault enable`, `disable` and `list`.

use std::fs;
use std::path::Path;
use std::time::Duration;

use crate::assert_blames_the_freed_pool;
use crate::support::{Driver, EXIT_DEVICE_LOST, HEALTHY_SUM, Program, Report, Sandbox, Xvfb, python};

fn enabled(options: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.run(&Program::vkfault(&["enable"]).args(options)).assert_exit(0);
    sandbox
}

fn crash() -> Program {
    Driver::Radv.testapp("fault bug=freed")
}

fn kinds(sandbox: &Sandbox) -> Vec<String> {
    sandbox.listed().iter().map(|entry| entry["kind"].as_str().unwrap().into()).collect()
}

fn kill(pid: i32, signal: i32) {
    // SAFETY: `kill` touches no memory.
    unsafe { libc::kill(pid, signal) };
}

fn doctor(sandbox: &Sandbox) -> String {
    let text =
        sandbox.run(&Driver::System.program(env!("CARGO_BIN_EXE_vkfault").as_ref()).args(["doctor"])).stdout;
    Vec::from_iter(text.split_whitespace()).join(" ")
}

#[test]
fn a_crash_with_no_wrapper_is_listed_and_explained() {
    let sandbox = enabled(&[]);
    sandbox
        .run(&Program::vkfault(&["analyze"]))
        .assert_exit(1)
        .assert_stderr_has("No program has left a dump yet");
    sandbox.run(&Driver::Radv.testapp("fault bug=near-null")).assert_exit(EXIT_DEVICE_LOST);
    sandbox.wait_for_agents();
    let run = sandbox.run(&crash());
    assert!(!run.assert_exit(EXIT_DEVICE_LOST).stderr.contains("vkfault"));

    let listed = sandbox.listed();
    assert_eq!((listed.len(), listed[1]["kind"].as_str()), (2, Some("use_after_free")));
    let path = listed[1]["path"].as_str().unwrap();
    assert_eq!(Path::new(path).parent().unwrap(), sandbox.home(".local/state/vkfault"));
    let table = sandbox.run(&Program::vkfault(&["list"])).stdout;
    assert!(table.starts_with("TIME") && table.lines().last().unwrap().ends_with(path));

    let newest = sandbox.run(&Program::vkfault(&["analyze", "--json"]));
    let report = Report::parse(&newest.assert_stderr_has(path).stdout);
    assert_blames_the_freed_pool(&report);
    assert_eq!(report["suspects"][0]["locations"][0]["line"], 11);
    assert_eq!([sandbox.sessions(), sandbox.temporary_files(), sandbox.files()].concat(), [""; 0]);
}

#[test]
fn a_program_that_we_did_not_write_leaves_its_dump() {
    let (sandbox, screen) =
        (enabled(&["--only", "vkcube", "--simulate", "hang", "-o", "dumps"]), Xvfb::start());
    sandbox.run(&Driver::System.testapp("fault")).assert_exit(0).assert_stdout_has(HEALTHY_SUM);
    sandbox.run(&Driver::Lavapipe.tool("vkcube").args(["--c", "50"]).env("DISPLAY", &screen.display));
    let [dump] = &sandbox.listed()[..] else { panic!("not one dump") };
    assert!(dump["kind"] == "hang" && dump["simulated"] == true);
    assert!(Path::new(dump["path"].as_str().unwrap()).starts_with(sandbox.path("dumps")));
}

#[test]
fn the_program_gets_no_child_no_signal_no_descriptor_and_no_output() {
    let (plain, watched) = (Sandbox::new(), enabled(&[]));
    for how in ["", "subreaper", "seccomp"] {
        let program = Driver::Radv.testapp(&format!("family bug=freed {how}"));
        let [plain, run] = [&plain, &watched].map(|sandbox| sandbox.run(&program));
        run.assert_exit(EXIT_DEVICE_LOST).assert_stdout_has("child -1, 0 signals");
        let first_line = |text: &str| text.lines().next().map(String::from);
        assert_eq!(first_line(&run.stdout), first_line(&plain.stdout));
        assert_eq!(run.stderr.lines().count(), plain.stderr.lines().count());
        // Only the first can have an agent without noticing.
        assert_eq!(watched.listed().len(), 1);
    }
}

#[test]
fn the_agent_is_started_from_a_small_stack() {
    let sandbox = enabled(&["--simulate", "hang@Particles"]);
    sandbox.run(&Driver::System.testapp("fault small-stack")).assert_exit(EXIT_DEVICE_LOST);
    assert_eq!(kinds(&sandbox), ["hang"]);
}

#[test]
fn nothing_runs_while_no_device_exists() {
    let sandbox = enabled(&[]);
    for (arguments, agents) in [("devices=0", 0), ("devices=2", 2), ("devices=2 destroyed", 0)] {
        let mut running = sandbox.start(&Driver::System.testapp(&format!("hold {arguments}")));
        running.wait_until_ready();
        running.wait_until("each device had its agent", |_| sandbox.agents().len() == agents);
        assert_eq!(sandbox.sessions().len(), agents);
        running.finish().assert_exit(0);
        assert_eq!(kinds(&sandbox), [""; 0]);
    }
}

#[test]
fn killing_the_whole_group_leaves_a_dump() {
    let sandbox = enabled(&[]);
    let mut running = sandbox.start(&Driver::System.testapp("hold"));
    running.wait_until_ready();
    running.signal_group(libc::SIGKILL);
    sandbox.wait_for_agents();
    // The agent wrote it: nothing was left for `list` to rescue.
    assert_eq!(sandbox.sessions(), [""; 0]);
    assert_eq!(kinds(&sandbox), ["process_crash"]);
}

#[test]
fn twenty_programs_at_once_each_leave_a_dump_and_a_loop_pushes_out_only_its_own() {
    let sandbox = enabled(&[]);
    let named = |name: &str| {
        let script = r#"ln -sf "$4" "$NAME" && exec "$1" "$2" "$3" "./$NAME" "$5" "$6""#;
        crash().started_by(Program::shell(script)).env("NAME", name)
    };
    let all = Vec::from_iter((0..20).map(|number| sandbox.start(&named(&format!("game{number}")))));
    all.into_iter().for_each(|running| _ = running.finish().assert_exit(EXIT_DEVICE_LOST));
    assert_eq!(kinds(&sandbox), ["use_after_free"; 20]);

    let first = sandbox.listed();
    for _ in 0..12 {
        sandbox.run(&named("game0")).assert_exit(EXIT_DEVICE_LOST);
    }
    let later = sandbox.listed();
    assert_eq!(later.len(), 19 + 10);
    assert!(first.iter().all(|dump| later.contains(dump)));
}

#[test]
fn an_agent_that_is_killed_at_any_moment_harms_nothing_and_loses_no_recorded_crash() {
    let mut random = 15u64;
    for round in 0..16 {
        let sandbox = enabled(&[]);
        let mut running = sandbox.start(&Driver::Radv.testapp("mischief pause bug=freed"));
        // Knuth's linear congruential generator.
        random = random.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        let is_recording = round % 4 != 0;
        if is_recording {
            running.wait_until_ready();
        } else {
            running.wait_until("the agent started", |_| !sandbox.agents().is_empty());
        }
        let agent = sandbox.agents()[0];
        running.send("\n");
        std::thread::sleep(Duration::from_micros((random >> 33) % if is_recording { 120_000 } else { 2000 }));
        kill(agent, if round % 4 == 1 { libc::SIGTERM } else { libc::SIGKILL });
        running.finish().assert_exit(EXIT_DEVICE_LOST);
        // One that dies between writing the dump and removing the journal leaves the crash twice.
        let kinds = kinds(&sandbox);
        assert!(kinds.iter().all(|kind| kind == "use_after_free") && kinds.len() >= is_recording.into());
    }
}

#[test]
fn the_next_agent_saves_and_uploads_what_a_killed_one_left() {
    let sandbox = Sandbox::new();
    let upload = format!("cp -t {}", sandbox.path("").display());
    sandbox.run(&Program::vkfault(&["enable", "--on-dump", &upload])).assert_exit(0);
    let mut running = sandbox.start(&Driver::Radv.testapp("mischief pause bug=freed"));
    running.wait_until_ready();
    kill(sandbox.agents()[0], libc::SIGKILL);
    running.finish().assert_exit(EXIT_DEVICE_LOST);
    assert_eq!(sandbox.files(), [""; 0]);
    sandbox.run(&Driver::Radv.testapp("fault")).assert_exit(0);
    sandbox.wait_for_agents();
    assert_blames_the_freed_pool(&sandbox.report(&sandbox.files()[0]));
    assert_eq!([sandbox.sessions(), sandbox.temporary_files()].concat(), [""; 0]);
}

#[test]
fn without_its_own_binary_the_program_runs_as_if_vkfault_were_not_there() {
    let sandbox = Sandbox::new();
    let shell = |script| {
        _ = sandbox.run(&Program::shell(script).args([env!("CARGO_BIN_EXE_vkfault")])).assert_exit(0)
    };
    shell(r#"cp "$1" copy && ./copy enable"#);
    let plain = Sandbox::new().run(&crash());
    // The last two have the right size.
    for change in [
        "rm copy",
        r#"printf '#!/bin/sh\ntouch "$HOME/ran"\n' >copy; chmod +x copy"#,
        r#"printf '#!/bin/sh\nexit\n' >copy; truncate -r "$1" copy"#,
        r#"cp "$1" copy; chmod -x copy"#,
    ] {
        shell(change);
        let run = sandbox.run(&crash());
        assert_eq!((run.status, run.stdout), (plain.status, plain.stdout.clone()));
        assert_eq!((kinds(&sandbox), sandbox.sessions()), (vec![], vec![]));
    }
    assert!(!sandbox.home("ran").exists());
    shell("rm copy");
    assert!(doctor(&sandbox).contains("nothing is watched"));
}

#[test]
fn a_capture_and_the_variable_each_keep_it_out() {
    let sandbox = enabled(&[]);
    sandbox.run(&crash().env("VKFAULT_DISABLE", "1")).assert_exit(EXIT_DEVICE_LOST);
    sandbox.run(&crash().captured(&[])).assert_exit(EXIT_DEVICE_LOST);
    assert_blames_the_freed_pool(&sandbox.only_report());
    assert_eq!(kinds(&sandbox), [""; 0]);
}

#[test]
fn disable_leaves_only_the_dumps() {
    let sandbox = enabled(&["--only", "nothing"]);
    sandbox.run(&Program::vkfault(&["enable", "--markers", "labels"])).assert_exit(0);
    assert!(doctor(&sandbox).contains("Enabled yes, for every Vulkan program"));
    sandbox.run(&crash());
    let listed = sandbox.listed();
    sandbox.run(&Program::vkfault(&["disable"])).assert_exit(0).assert_stdout_has("The dumps stay in");
    assert_eq!(fs::read_dir(sandbox.home(".local/share")).unwrap().count(), 0);
    sandbox.run(&crash());
    assert_eq!((listed.len(), sandbox.listed()), (1, listed));
    sandbox.run(&Program::vkfault(&["disable"])).assert_exit(0).assert_stdout_has("was not enabled");
    assert!(doctor(&sandbox).contains("Enabled no."));
}

#[test]
fn each_tool_brings_the_verdict_and_the_path_to_a_notification_service() {
    for tool in ["notify-send", "gdbus"] {
        let sandbox = enabled(&["-o", r#"a<b> "c" \n"#]);
        let only_that_tool = r#"mkdir bin && ln -s "$(command -v "$1")" "$(command -v readlink)" bin/"#;
        sandbox.run(&Program::shell(only_that_tool).args([tool])).assert_exit(0);
        let service =
            python("notification_service.py").started_by(Program::new("dbus-run-session").args(["--"]));
        let mut service = sandbox.start(&service);
        service.wait_until("the service was ready", |service| service.stdout().ends_with('\n'));
        let bus = service.stdout().trim().to_owned();
        let program = crash().env("DBUS_SESSION_BUS_ADDRESS", bus).env("PATH", sandbox.path("bin"));
        sandbox.run(&program).assert_exit(EXIT_DEVICE_LOST);
        let notice = service.wait_for_end().stdout;
        let [title, text]: [String; 2] = serde_json::from_str(notice.lines().nth(1).unwrap()).unwrap();
        let dump = &sandbox.listed()[0];
        let path = dump["path"].as_str().unwrap().replace('<', "&lt;").replace('>', "&gt;");
        assert_eq!(title.to_lowercase(), "testapp: use after free");
        assert_eq!(text, format!("{path}\n{}", dump["summary"].as_str().unwrap()));
    }
}
