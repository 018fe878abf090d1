//! Crashes programs that we did not write at one draw or dispatch after another, and holds each report to what the
//! rig found in the command stream.

use std::ops::RangeInclusive;
use std::path::Path;

use serde_json::{Value, json};

use crate::support::{Driver, Program, Report, Sandbox, Xvfb, rig};

/// The rig's line for the hung work, such as `rig: 4 draw(36) buffer=0x800100440000 HUNG`.
struct Hung {
    /// Such as `dispatch` or `indexed indirect draw`.
    kind: String,
    /// Empty for indirect work.
    counts: String,
    /// Its own descriptors come first. The rig does not know where a set ends, so others may follow.
    addresses: Vec<u64>,
}

impl Hung {
    fn parse(stderr: &str) -> Self {
        let line = stderr.lines().find_map(|line| line.strip_suffix(" HUNG")).expect("nothing hung");
        let words = line.split_once("rig: ").unwrap().1.split(' ').skip(1);
        let (descriptors, work): (Vec<_>, Vec<_>) = words.partition(|word| word.contains('='));
        let work = work.join(" ");
        let (kind, counts) = work.trim_end_matches(')').split_once('(').unwrap_or((&work, ""));
        let address = |word: &str| number(word.split_once('=').unwrap().1.trim_end_matches("(unmapped)"));
        Self {
            kind: kind.into(),
            counts: counts.into(),
            addresses: descriptors.into_iter().map(address).collect(),
        }
    }
}

/// Addresses have 48 bits, and only the driver sign-extends them.
fn number(text: &str) -> u64 {
    u64::from_str_radix(text.trim_start_matches("0x"), 16).unwrap() & ((1 << 48) - 1)
}

fn holds(resource: &Value, address: &u64) -> bool {
    let [start, size] = ["address", "size"].map(|key| number(resource[key].as_str().expect("no range")));
    (start..start + size).contains(address)
}

fn crash(program: &Program, point: u32) -> (Hung, Report) {
    let sandbox = Sandbox::new();
    let program = program.clone().env("RIG_LIST", "1").env("RIG_HANG_AT", point.to_string());
    let mut running = sandbox.start(&program.captured(&[]));
    // Zink never ends after a loss.
    running.wait_until("the dump was written", |_| sandbox.path("crash.vkfault").exists());
    (Hung::parse(&running.stderr()), sandbox.report("crash.vkfault"))
}

/// The resources that the suspect's shaders use, by set and binding.
fn used_resources(suspect: &Value) -> Vec<&Value> {
    let mut bindings = Vec::from_iter(suspect["bindings"].as_array().expect("no list of bindings"));
    bindings.retain(|binding| binding["used"] == true && !binding["resource"].is_null());
    bindings.sort_by_key(|binding| ["set", "binding", "element"].map(|key| binding[key].as_u64()));
    bindings.into_iter().map(|binding| &binding["resource"]).collect()
}

/// False if the suspect runs no shader of the program's, as with a clear or a copy that the driver does in one.
#[track_caller]
fn assert_same_work(suspect: &Value, hung: &Hung) -> bool {
    let command = suspect["command"].as_str().unwrap();
    if !command.starts_with("vkCmdDraw") && !command.starts_with("vkCmdDispatch") {
        return false;
    }
    for word in ["Draw", "Dispatch", "Indirect", "Indexed"] {
        assert_eq!(
            command.contains(word),
            hung.kind.contains(&word.to_lowercase()),
            "{command}: {}",
            hung.kind
        );
    }
    let arguments = suspect["arguments"].as_array().unwrap();
    let value = |name| {
        arguments.iter().find(|found| found["name"].as_str().unwrap().ends_with(name))?["value"].as_str()
    };
    let counts = ["groupCountX", "groupCountY", "groupCountZ", "vertexCount", "indexCount"].map(value);
    if !hung.counts.is_empty() {
        assert_eq!(Vec::from_iter(counts.into_iter().flatten()).join(", "), hung.counts, "{command}");
    }
    true
}

#[track_caller]
fn assert_same_bindings(suspect: &Value, hung: &Hung) {
    let resources = used_resources(suspect);
    for resource in &resources {
        assert!(hung.addresses.iter().any(|address| holds(resource, address)), "not bound: {resource}");
    }
    // A draw has a list for each stage, but a dispatch's descriptors are in the order of their bindings.
    if hung.kind.ends_with("dispatch") {
        assert!(resources.len() <= hung.addresses.len());
        for (resource, address) in resources.iter().zip(&hung.addresses) {
            assert!(holds(resource, address), "{address:#x} is not in {resource}");
        }
    }
}

/// Faults past the memory that one of the command's descriptors points into. Other resources may lie in that memory,
/// so any that the command uses can be the nearest.
#[track_caller]
fn assert_an_overrun_leads_to_the_command(
    program: &Program,
    point: u32,
    descriptor: usize,
    expected: &Value,
) {
    let (hung, report) = crash(&reading_past(program, descriptor), point);
    let (suspect, blamed) = (&report["suspects"][0], &report.addresses()[0]["resources"][0]);
    let place = |suspect: &Value| json!([suspect["command"], suspect["submission"], suspect["action"]]);
    report.assert_verdict("out_of_bounds");
    // The rig walks on through adjacent allocations, and may stop right at the end of what a later command uses.
    let rank = usize::from(place(suspect) != place(expected) && blamed["distance"] == "0x0");
    assert_eq!(place(&report["suspects"][rank]), place(expected));
    assert!(
        rank == 0 || suspect["confidence"] != "high",
        "an innocent command is named with high confidence"
    );
    assert_same_bindings(&report["suspects"][rank], &hung);
    let is_bound = used_resources(suspect).iter().any(|bound| bound["handle"] == blamed["handle"]);
    let is_argument =
        suspect["arguments"].as_array().unwrap().iter().any(|found| found["value"] == blamed["handle"]);
    assert!(is_bound || is_argument, "the command does not use {}", blamed["description"]);
}

/// `descriptor` counts from 0.
fn reading_past(program: &Program, descriptor: usize) -> Program {
    let chosen = program.clone().env("RIG_FAULT_DESCRIPTOR", (descriptor + 1).to_string());
    chosen.env("RIG_FAULT_PAST", "1").env("RIG_FAULT_READ", "1")
}

/// `own` of the points are the program's draws and dispatches, and `bound` of those have descriptors. The last
/// submission has no point, since no later one would show the loss.
#[track_caller]
fn sweep(program: &Program, points: RangeInclusive<u32>, own: usize, bound: usize) {
    let (mut seen, mut with_bindings) = (Vec::new(), 0);
    for point in points {
        let (hung, report) = crash(program, point);
        let suspect = &report.assert_verdict("hang")["suspects"][0];
        if !assert_same_work(suspect, &hung) {
            continue;
        }
        // Commands that look alike must still be told apart.
        let place = ["submission", "action"].map(|key| suspect[key].as_u64().unwrap());
        assert!(seen.last().is_none_or(|&last| last < place), "{place:?} comes after {seen:?}");
        seen.push(place);
        assert_same_bindings(suspect, &hung);
        let count = used_resources(suspect).len();
        if count > 0 {
            assert_an_overrun_leads_to_the_command(program, point, with_bindings % count, suspect);
            with_bindings += 1;
        }
    }
    assert_eq!((seen.len(), with_bindings), (own, bound));
}

fn windowed(program: Program, screen: &Xvfb) -> Program {
    program.env("DISPLAY", &screen.display).env("MESA_VK_WSI_DEBUG", "sw,linear")
}

fn slang() -> Program {
    Driver::Radv.python("slang_bindless.py")
}

fn zink(screen: &Xvfb) -> Program {
    let program = Driver::Radv.program(Path::new("/usr/bin/glmark2"));
    windowed(program.args(["--size", "160x120", "--benchmark", "texture:nframes=20"]), screen)
        .env("MESA_LOADER_DRIVER_OVERRIDE", "zink")
        .env("GALLIUM_DRIVER", "zink")
        .env("LIBGL_KOPPER_DRI2", "1")
}

#[test]
fn slangpy() {
    sweep(&slang(), 2..=7, 6, 6);
}

#[test]
fn taichi() {
    sweep(&Driver::Radv.python("taichi_heat.py").env("TI_SKIP_VERSION_CHECK", "ON"), 1..=9, 5, 5);
}

#[test]
fn dawn() {
    let node = rig().join("node");
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/tools/dawn_indirect.mjs");
    let program =
        Driver::Radv.program(&node.join("node")).args([script]).args([node.join("node_modules/webgpu")]);
    sweep(&program, 1..=12, 8, 8);
}

#[test]
fn vkcube() {
    let screen = Xvfb::start();
    sweep(&windowed(Driver::Radv.tool("vkcube").args(["--c", "10"]), &screen), 1..=16, 4, 4);
}

#[test]
fn glmark2_through_zink() {
    sweep(&zink(&Xvfb::start()), 1..=16, 4, 4);
}

#[test]
fn a_read_past_zinks_texture_is_put_down_to_the_texture() {
    let screen = Xvfb::start();
    let (hung, report) = crash(&reading_past(&zink(&screen), 0), 7);
    let blamed = &report.assert_verdict("out_of_bounds").addresses()[0]["resources"][0];
    assert_eq!(json!([blamed["type"], blamed["extent"]]), json!(["image", [512, 512, 1]]));
    assert!(holds(blamed, &hung.addresses[0]));
}

#[test]
fn a_read_from_slangs_destroyed_texture_leads_to_its_element() {
    const LAST: u32 = 9;
    let texture = |report: &Report| {
        let mut bindings = report["suspects"][0]["bindings"].as_array().unwrap().iter();
        bindings
            .find(|found| found["resource"]["name"] == "albedo")
            .expect("the texture is not listed")
            .clone()
    };
    // The rig hands out the same addresses in every run.
    let program = slang().args(["freed"]);
    let address = texture(&crash(&program, LAST).1)["resource"]["address"].clone();
    let (hung, report) =
        crash(&program.env("RIG_FAULT_VA", address.as_str().unwrap()).env("RIG_FAULT_READ", "1"), LAST);
    report.assert_verdict("use_after_free").assert_first_resource("albedo", "contains", true);
    assert!(assert_same_work(&report["suspects"][0], &hung));
    let binding = texture(&report);
    let found = json!([binding["set"], binding["binding"], binding["used"], report["verdict"]["confidence"]]);
    assert_eq!(found, json!([1, 2, true, "high"]));
}
