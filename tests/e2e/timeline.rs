//! `vkfault timeline` on dumps from real drivers.

use std::fs;

use serde_json::Value;

use crate::support::{Driver, EXIT_DEVICE_LOST, Program, Running, Sandbox, Xvfb};

/// Both forms of one dump's timeline.
struct Drawn {
    text: String,
    trace: Vec<Value>,
}

impl Drawn {
    fn of(sandbox: &Sandbox, input: &str) -> Self {
        let text = sandbox.run(&Program::vkfault(&["timeline", input])).assert_exit(0).stdout.clone();
        assert!(text.lines().all(|line| line.chars().count() <= 80), "{text}");
        let arguments = ["timeline", input, "--format", "perfetto", "-o", "trace.json"];
        sandbox.run(&Program::vkfault(&arguments)).assert_exit(0);
        let trace: Value = serde_json::from_slice(&fs::read(sandbox.path("trace.json")).unwrap()).unwrap();
        Self { text, trace: trace["traceEvents"].as_array().unwrap().clone() }
    }

    /// Both have each of these, and the text has them in this order.
    #[track_caller]
    fn assert_shows(&self, phrases: &[&str]) {
        let mut rest = self.text.split_once("host ms").unwrap().1;
        for phrase in phrases {
            rest = rest.split_once(phrase).unwrap_or_else(|| panic!("no {phrase:?} in\n{}", self.text)).1;
            assert!(
                self.trace.iter().any(|event| event["name"].as_str().unwrap().contains(phrase)),
                "{phrase}"
            );
        }
    }

    /// The submissions that each arrow joins.
    fn flows(&self) -> Vec<[&Value; 2]> {
        let phase = |phase| self.trace.iter().filter(move |event| event["ph"] == phase);
        let around = |point: &Value| {
            let started = |s: &&Value| s["tid"] == point["tid"] && s["ts"].as_u64() <= point["ts"].as_u64();
            &phase("X").rfind(started).unwrap()["args"]
        };
        let end = |start: &Value| phase("f").find(|end| end["id"] == start["id"]).unwrap();
        phase("s").map(|start| [around(start), around(end(start))]).collect()
    }
}

#[test]
fn semaphores_join_the_queues_of_a_lost_device() {
    for arguments in ["queues bug=freed", "queues bug=freed submit2"] {
        let sandbox = Sandbox::new();
        sandbox.run(&Driver::Radv.testapp(arguments).captured(&[])).assert_exit(EXIT_DEVICE_LOST);
        let drawn = Drawn::of(&sandbox, "crash.vkfault");
        drawn.assert_shows(&["\"ParticlePool\" created", "\"ParticlePool\" destroyed", "submit, in flight"]);
        drawn.assert_shows(&["submit, finished", "showed the device lost"]);
        drawn.assert_shows(&["fault reported at 0x"]);
        assert!(drawn.text.contains("q0  q1"), "{}", drawn.text);

        let [[before, guilty], [again, after]] = drawn.flows()[..] else { panic!("{}", drawn.text) };
        assert_eq!(guilty, again);
        assert_eq!(guilty["submission"], sandbox.report("crash.vkfault")["suspects"][0]["submission"]);
        assert_eq!([&before["state"], &guilty["state"]], ["finished", "in_flight"]);
        assert_eq!(before["labels"][0], "finished: Graphics");
        assert_eq!(after["submission"].as_u64(), guilty["submission"].as_u64().map(|id| id + 1));
    }
}

#[test]
fn a_deadlock_shows_its_circle_and_the_blocked_threads() {
    let sandbox = Sandbox::new();
    let program = Driver::Lavapipe.testapp("stall on=each-other");
    let mut running = sandbox.start(&program.captured(&["--watchdog", "0.5"]));
    running.wait_until_ready();
    running.wait_until("the watchdog fired", Running::has_stalled);
    let drawn = Drawn::of(&sandbox, "crash.vkfault");
    drawn.assert_shows(&["submit, finished", "submit, not started", "the dump was taken"]);
    drawn.assert_shows(&["vkWaitForFences(\"FrameFence\")"]);
    drawn.assert_shows(&["stood still"]);
    let [[a, b], [c, d]] = drawn.flows()[..] else { panic!("{}", drawn.text) };
    assert!(a == d && b == c && a != b);
}

#[test]
fn a_death_ends_the_timeline() {
    let sandbox = Sandbox::new();
    sandbox
        .run(&Driver::Lavapipe.testapp("fault bug=near-null").captured(&[]))
        .assert_exit(128 + libc::SIGSEGV);
    Drawn::of(&sandbox, "crash.vkfault").assert_shows(&["submit, in flight", "killed by SIGSEGV"]);
}

#[test]
fn a_recovered_fault_is_not_a_loss() {
    let sandbox = Sandbox::new();
    sandbox.run(&Driver::Lavapipe.testapp("paced").captured(&["--simulate", "recovered"])).assert_exit(0);
    let drawn = Drawn::of(&sandbox, "crash.vkfault");
    drawn.assert_shows(&["recovered fault reported"]);
    assert!(drawn.text.starts_with("[simulated]") && !drawn.text.contains("device lost"), "{}", drawn.text);
}

#[test]
fn each_present_of_vkcube_waits_for_its_frame() {
    let (screen, sandbox) = (Xvfb::start(), Sandbox::new());
    let vkcube = Driver::Lavapipe.tool("vkcube").args(["--c", "300"]).env("DISPLAY", &screen.display);
    sandbox.run(&vkcube.captured(&["--simulate", "hang"]));
    let drawn = Drawn::of(&sandbox, "crash.vkfault");
    drawn.assert_shows(&["submit, finished", "present", "submit, in flight", "showed the device lost"]);
    // The others lead from an acquire, which is no submission and so has no frame.
    let (flows, acquires): (Vec<_>, Vec<_>) =
        drawn.flows().into_iter().partition(|[from, _]| !from["frame"].is_null());
    assert!(flows.len() >= 2 && acquires.len() >= 2, "{}", drawn.text);
    for [drawing, present] in flows {
        assert_eq!(drawing["frame"], present["frame"]);
        assert_eq!(present["state"], "unknown");
    }
}

#[test]
fn a_kernel_log_has_events_but_no_work_and_no_times() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("log"), include_str!("../kernel-logs/amdgpu-6.x.log")).unwrap();
    let drawn = Drawn::of(&sandbox, "log");
    drawn.assert_shows(&["kernel"]);
    assert!(
        drawn.text.contains("no submissions") && drawn.text.contains("unknown  !! kernel"),
        "{}",
        drawn.text
    );
    assert!(drawn.trace.iter().all(|event| event["args"]["host_ms"].is_null()));
}

#[test]
fn bad_input_is_named_and_the_input_is_kept() {
    let sandbox = Sandbox::new();
    sandbox.run(&Program::vkfault(&["timeline", "absent"])).assert_exit(1).assert_stderr_has("absent");
    fs::write(sandbox.path("log"), include_str!("../kernel-logs/intel.log")).unwrap();
    let run = sandbox.run(&Program::vkfault(&["timeline", "log", "-o", "log"]));
    run.assert_exit(1).assert_stderr_has("overwrite its input");
}
