//! The program's own call stacks, in an optimised C++ program without frame pointers.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use serde_json::{Value, json};

use crate::support::{Driver, EXIT_DEVICE_LOST, Program, Report, Sandbox, Xvfb};

const SOURCE: &str = include_str!("../native/game.cpp");
const FAULT: [&str; 2] = ["--simulate", "use-after-free@Decals"];

fn compile(sandbox: &Sandbox, source: &str, output: &Path, flags: &[&str]) {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/native").join(source);
    let compiler =
        Program::new("g++").args(["-O2", "-g", "-fomit-frame-pointer", "-o"]).args([output, &source]);
    sandbox.run(&compiler.args(flags)).assert_exit(0);
}

/// Links `game` into the sandbox.
fn link(sandbox: &Sandbox, name: &str, flags: &[&str]) -> PathBuf {
    static OBJECT: LazyLock<PathBuf> = LazyLock::new(|| {
        let object = Path::new(env!("CARGO_TARGET_TMPDIR")).join("game.o");
        compile(&Sandbox::new(), "game.cpp", &object, &["-c", "-fPIE"]);
        object
    });
    let linker = Program::new("g++").args([&*OBJECT]).args(["-o", name, "-lvulkan"]).args(flags);
    sandbox.run(&linker).assert_exit(0);
    sandbox.path(name)
}

fn with_game(flags: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    link(&sandbox, "game", flags);
    sandbox
}

fn tool(sandbox: &Sandbox, line: &str) -> String {
    sandbox.run(&Program::shell(line)).assert_exit(0).stdout.clone()
}

fn game(sandbox: &Sandbox, arguments: &str) -> Program {
    Driver::System.program(&sandbox.path("game")).args(arguments.split(' '))
}

#[track_caller]
fn crash(sandbox: &Sandbox, program: &Program, options: &[&str]) -> Report {
    let _ = fs::remove_file(sandbox.path("crash.vkfault"));
    sandbox.run(&program.captured(&[&FAULT, options].concat())).assert_exit(EXIT_DEVICE_LOST);
    sandbox.report("crash.vkfault")
}

/// The line of game.cpp that ends in this comment.
fn line(comment: &str) -> usize {
    1 + SOURCE.lines().position(|line| line.ends_with(&format!("// {comment}"))).unwrap()
}

#[track_caller]
fn frames<'a>(report: &'a Value, key: &str) -> &'a [Value] {
    report["faults"][0]["addresses"][0]["resources"][0][key].as_array().expect("no resource")
}

fn functions(frames: &[Value]) -> Vec<&str> {
    frames.iter().map(|frame| frame["function"].as_str().unwrap_or("?")).collect()
}

fn places(frames: &[Value]) -> Value {
    frames.iter().take(3).map(|frame| json!([frame["function"], frame["line"]])).collect()
}

#[track_caller]
fn assert_has_lines(report: &Value) {
    let created =
        json!([["DecalAtlas::grow", line("create")], ["Level::load", line("grow")], ["main", line("load")]]);
    assert_eq!(places(frames(report, "created_at")), created);
    let destroyed =
        json!([["Level::unload", line("destroy")], ["tick", line("tick")], ["main", line("plain")]]);
    assert_eq!(places(frames(report, "destroyed_at")), destroyed);
}

fn with_symbols(sandbox: &Sandbox, dump: &str) -> Value {
    serde_json::from_str(&analyze(sandbox, &[dump, "--json", "--symbols", "symbols"])).unwrap()
}

fn analyze(sandbox: &Sandbox, arguments: &[&str]) -> String {
    sandbox.run(&Program::vkfault(&["analyze"]).args(arguments)).assert_exit(0).stdout.clone()
}

fn lacks(report: &Value, words: &str) -> bool {
    report["missing"]
        .as_array()
        .unwrap()
        .iter()
        .any(|missing| missing["what"].as_str().unwrap().contains(words))
}

#[test]
fn the_dump_names_the_calls_as_llvm_does() {
    let sandbox = with_game(&[]);
    let on_radv = crash(&sandbox, &Driver::Radv.program(&sandbox.path("game")).args(["plain"]), &[]);
    assert_has_lines(&on_radv);
    let report = crash(&sandbox, &game(&sandbox, "plain"), &[]);
    assert_has_lines(&report);
    assert_eq!(report["suspects"][0]["recorded_at"], json!([]));

    let all = [frames(&report, "created_at"), frames(&report, "destroyed_at")].concat();
    let ours = Vec::from_iter(all.iter().filter(|frame| frame["module"] == "game" && frame["line"].is_u64()));
    let calls = ours.iter().filter(|frame| frame["inlined"] == false);
    let addresses = Vec::from_iter(calls.map(|frame| frame["address"].as_str().unwrap())).join(" ");
    let theirs = tool(
        &sandbox,
        &format!("llvm-symbolizer-19 --output-style=GNU --functions=none -e game {addresses}"),
    );
    let theirs = Vec::from_iter(theirs.lines().map(|line| line.split(" (").next().unwrap()));
    let ours = Vec::from_iter(
        ours.iter().map(|frame| format!("{}:{}", frame["file"].as_str().unwrap(), frame["line"])),
    );
    assert_eq!(ours, theirs);

    fs::remove_file(sandbox.path("game")).unwrap();
    let text = analyze(&sandbox, &["crash.vkfault"]);
    let (create, grow, destroy, tick) = (line("create"), line("grow"), line("destroy"), line("tick"));
    for expected in [
        format!("Created DecalAtlas::grow (game.cpp:{create}) < Level::load (game.cpp:{grow})"),
        format!("Destroyed Level::unload (game.cpp:{destroy}) < tick (game.cpp:{tick})"),
    ] {
        let mut first_screen =
            text.lines().take(24).map(|line| Vec::from_iter(line.split_whitespace()).join(" "));
        assert!(first_screen.any(|line| line == expected), "{text}");
    }
    assert!(analyze(&sandbox, &["crash.vkfault", "--format", "html"]).contains("<code>Level::unload</code>"));
}

#[test]
fn commands_adds_the_recording_and_off_keeps_nothing() {
    let sandbox = with_game(&[]);
    let report = crash(&sandbox, &game(&sandbox, "plain"), &["--call-stacks", "commands"]);
    assert_has_lines(&report);
    let fill =
        report["suspects"].as_array().unwrap().iter().find(|suspect| suspect["command"] == "vkCmdFillBuffer");
    assert_eq!(
        places(fill.unwrap()["recorded_at"].as_array().unwrap())[0],
        json!(["Level::record", line("fill")])
    );

    let report = crash(&sandbox, &game(&sandbox, "plain"), &["--call-stacks", "off"]);
    assert_eq!([frames(&report, "created_at").len(), frames(&report, "destroyed_at").len()], [0, 0]);
}

#[test]
fn a_stack_ends_where_it_cannot_be_followed() {
    let sandbox = with_game(&[]);
    for (way, callers, ends_there) in [
        ("fiber", &["job"][..], true),
        ("signal", &["handler"], true),
        ("jit", &[], true),
        ("bare", &["bare"], true),
        ("wrong", &["wrong"], true),
        ("aligned", &["aligned", "main"], false),
        ("thread", &["job"], false),
    ] {
        let report = crash(&sandbox, &game(&sandbox, way), &[]);
        let (found, expected) =
            (functions(frames(&report, "destroyed_at")), [&["Level::unload", "tick"], callers].concat());
        assert!(found.starts_with(&expected) && (found == expected) == ends_there, "{way}: {found:?}");
    }
}

#[test]
fn a_library_that_is_being_unloaded_is_not_taken_for_the_one_that_was_there_before() {
    let sandbox = with_game(&[]);
    for (name, room) in [("older", 200), ("newer", 600)] {
        let flags = ["-shared", "-fPIC", &format!("-DNAME={name}"), &format!("-DROOM={room}")];
        compile(&sandbox, "plugin.cpp", &sandbox.path(&format!("{name}.so")), &flags);
    }
    let report = crash(&sandbox, &game(&sandbox, "plugin ./older.so ./newer.so"), &[]);
    let found = functions(frames(&report, "destroyed_at"));
    assert!(
        found.starts_with(&["Level::unload", "tick", "newer"]) && found.contains(&"at_unloading"),
        "{found:?}"
    );
}

#[test]
fn another_layers_frames_are_left_out() {
    let sandbox = with_game(&[]);
    let library = sandbox.path("overlay.so");
    compile(&sandbox, "layer.cpp", &library, &["-shared", "-fPIC"]);
    let manifest = json!({"file_format_version": "1.1.0", "layer": {
        "name": "VK_LAYER_TEST_overlay", "type": "GLOBAL", "library_path": library, "api_version": "1.3.0",
        "implementation_version": "1", "description": "", "disable_environment": {"NO_OVERLAY": "1"},
        "functions": {
            "vkGetInstanceProcAddr": "overlay_GetInstanceProcAddr", "vkGetDeviceProcAddr": "overlay_GetDeviceProcAddr",
        },
    }});
    fs::create_dir_all(sandbox.path("vulkan/implicit_layer.d")).unwrap();
    fs::write(sandbox.path("vulkan/implicit_layer.d/overlay.json"), manifest.to_string()).unwrap();
    let program = game(&sandbox, "plain").env("XDG_CONFIG_HOME", sandbox.path(""));
    let run = sandbox.run(&program.captured(&FAULT));
    assert!(run.stdout.lines().any(|line| line.starts_with("beneath") && line.contains("vkfault")));
    assert_has_lines(&sandbox.report("crash.vkfault"));
}

#[test]
fn every_kind_of_executable_gets_its_lines() {
    for flags in [&["-no-pie"][..], &["-Wl,-z,max-page-size=0x200000"], &["-Wl,--build-id=none"], &["-gz"]] {
        let sandbox = with_game(flags);
        assert_has_lines(&crash(&sandbox, &game(&sandbox, "plain"), &[]));
    }
    for build_id in ["-Wl,--build-id", "-Wl,--build-id=none"] {
        let sandbox = with_game(&[build_id]);
        tool(
            &sandbox,
            "objcopy --only-keep-debug game game.dbg && objcopy -S --add-gnu-debuglink=game.dbg game",
        );
        assert_has_lines(&crash(&sandbox, &game(&sandbox, "plain"), &[]));
    }
}

#[test]
fn a_stripped_program_is_named_later_by_its_build_id() {
    let sandbox = with_game(&[]);
    link(&sandbox, "other", &["-no-pie"]);
    tool(
        &sandbox,
        "mkdir symbols && mv other symbols/game && objcopy --only-keep-debug game saved && strip -g game",
    );
    let report = crash(&sandbox, &game(&sandbox, "plain"), &[]);
    assert_eq!(
        places(frames(&report, "destroyed_at")),
        json!([["Level::unload", null], ["tick", null], ["main", null]])
    );

    tool(&sandbox, "strip game");
    let report = crash(&sandbox, &game(&sandbox, "plain"), &[]);
    let first = &frames(&report, "created_at")[0];
    assert_eq!(json!([first["function"], first["module"]]), json!([null, "game"]));
    assert!(
        tool(&sandbox, "readelf -n game")
            .contains(&format!("Build ID: {}\n", first["build_id"].as_str().unwrap()))
    );
    assert!(lacks(&report, "calls in game"));
    assert_eq!(frames(&with_symbols(&sandbox, "crash.vkfault"), "created_at")[0], *first);

    tool(&sandbox, "mv saved symbols/anything");
    let named = with_symbols(&sandbox, "crash.vkfault");
    assert_has_lines(&named);
    assert!(!lacks(&named, "calls in game"));
    let event_id = |more: &[&str]| {
        analyze(&sandbox, &[&["crash.vkfault", "--format", "sentry"], more].concat())
            .lines()
            .next()
            .map(String::from)
    };
    assert_eq!(event_id(&[]), event_id(&["--symbols", "symbols"]));
}

#[test]
fn a_file_that_was_rebuilt_meanwhile_gives_no_names() {
    for build_id in ["-Wl,--build-id", "-Wl,--build-id=none"] {
        let sandbox = with_game(&[build_id]);
        link(&sandbox, "rebuilt", &[build_id, "-Wl,-z,norelro"]);
        let report = crash(&sandbox, &game(&sandbox, "replaced rebuilt"), &[]);
        assert_eq!(functions(frames(&report, "destroyed_at"))[..3], ["?"; 3]);
    }
}

#[test]
fn debug_info_that_never_comes_costs_only_the_names() {
    let sandbox = with_game(&[]);
    // Split debug info is looked for under this name, and opening a pipe blocks.
    tool(&sandbox, "mkfifo game.dwp");
    let report = crash(&sandbox, &game(&sandbox, "plain"), &[]);
    assert_eq!(functions(frames(report.assert_verdict("use_after_free"), "destroyed_at"))[..3], ["?"; 3]);
    assert!(lacks(&report, "calls in game"));
}

#[test]
fn old_stacks_make_room_for_new_ones_and_the_report_says_so() {
    let sandbox = with_game(&[]);
    let report = crash(&sandbox, &game(&sandbox, "crowd"), &["--journal-size", "2"]);
    assert_eq!(functions(frames(&report, "destroyed_at"))[..3], ["Level::unload", "tick", "main"]);
    assert!(frames(&report, "created_at").is_empty() && lacks(&report, "call stacks"));
    assert!(!lacks(&report, "still alive"));
    assert!(!lacks(&crash(&sandbox, &game(&sandbox, "plain"), &["--journal-size", "2"]), "call stacks"));
}

#[test]
fn a_redacted_copy_has_no_folders_and_its_owner_can_name_it_again() {
    let sandbox = with_game(&[]);
    crash(&sandbox, &game(&sandbox, "plain"), &[]);
    sandbox.run(&Program::vkfault(&["redact", "crash.vkfault", "-o", "public"])).assert_exit(0);
    let copy = sandbox.report("public");
    assert_has_lines(&copy);
    assert_eq!(frames(&copy, "created_at")[0]["file"], "game.cpp");

    sandbox.run(&Program::vkfault(&["redact", "--names", "crash.vkfault", "-o", "nameless"])).assert_exit(0);
    assert_eq!(functions(frames(&sandbox.report("nameless"), "destroyed_at"))[..3], ["?"; 3]);
    tool(&sandbox, "mkdir symbols && mv game symbols");
    assert_has_lines(&with_symbols(&sandbox, "nameless"));
}

#[test]
fn sentry_gets_the_frames_and_the_image_that_its_own_tool_finds() {
    let sandbox = with_game(&[]);
    let report = crash(&sandbox, &game(&sandbox, "plain"), &[]);
    let event = crate::sentry::normalised(&sandbox, "crash.vkfault");
    let threads = event["threads"]["values"].as_array().unwrap();
    let destroyed = threads.iter().find(|thread| thread["name"] == "Destroyed").unwrap();
    let frame = destroyed["stacktrace"]["frames"].as_array().unwrap().last().unwrap();
    assert_eq!(
        json!([frame["function"], frame["filename"], frame["lineno"]]),
        json!(["Level::unload", "game.cpp", line("destroy")])
    );

    let image = event["debug_meta"]["images"]
        .as_array()
        .unwrap()
        .iter()
        .find(|image| image["code_file"] == "game")
        .unwrap();
    let check = Program::new(crate::support::rig().join("venv/bin/sentry-cli"))
        .args(["debug-files", "check", "--json", "game"])
        .env("SENTRY_DISABLE_UPDATE_CHECK", "true")
        .env("SENTRY_CLI_NO_TELEMETRY", "1");
    let theirs: Value = serde_json::from_str(&sandbox.run(&check).assert_exit(0).stdout).unwrap();
    assert_eq!(
        [&image["debug_id"], &image["code_id"]],
        [&theirs["variants"][0]["debug_id"], &theirs["variants"][0]["code_id"]]
    );
    let number = |hex: &Value| u64::from_str_radix(&hex.as_str().unwrap()[2..], 16).unwrap();
    let offset = number(&frame["instruction_addr"]) - number(&image["image_addr"]);
    assert_eq!(offset, number(&frames(&report, "destroyed_at")[0]["address"]));
}

#[test]
fn rust_is_demangled() {
    let report = crate::report_on_radv("fault bug=freed");
    let found = functions(report["suspects"][0]["pipeline_created_at"].as_array().unwrap());
    assert!(found.contains(&"testapp::main"), "{found:?}");
    assert!(
        functions(frames(&report, "destroyed_at"))
            .iter()
            .any(|name| name.contains("Buffer") && name.ends_with("::drop"))
    );
}

#[test]
fn vkcube_is_followed_from_its_pipeline_to_its_start() {
    let (screen, sandbox) = (Xvfb::start(), Sandbox::new());
    let cube = Driver::System.tool("vkcube").args(["--c", "20"]).env("DISPLAY", &screen.display);
    sandbox.run(&cube.captured(&["--simulate", "hang", "--call-stacks", "commands"]));
    let report = sandbox.only_report();
    for key in ["pipeline_created_at", "recorded_at"] {
        let frames = report["suspects"][0][key].as_array().unwrap();
        assert_eq!([&frames[0]["module"], &frames.last().unwrap()["module"]], ["vkcube"; 2]);
        assert!(functions(frames).iter().any(|name| name.starts_with("__libc_start_main")), "{frames:?}");
    }
}
