//! What holds for every subcommand: names stay text, a closed pipe ends quietly, and the shells take the completions.

use std::os::unix::fs::symlink;
use std::path::Path;

use serde_json::Value;

use crate::support::{Driver, Program, Sandbox};

/// Each way to print a dump.
const TEXT: [&str; 4] = ["analyze", "timeline", "triage", "inspect"];
const JSON: [&str; 6] = [
    "analyze --json",
    "analyze --format sentry",
    "timeline --format perfetto",
    "triage --format json",
    "triage --format ndjson",
    "inspect --json",
];
const HTML: &str = "analyze --format html";

fn on(dump: &str, command: &str) -> Program {
    Program::vkfault(&[]).args(command.split(' ')).args([dump])
}

fn in_checkout(path: &str) -> String {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path).to_str().unwrap().into()
}

#[track_caller]
fn assert_harmless_in_a_terminal(command: &str, text: &str) {
    let steers = |letter: char| (letter.is_control() && !"\n\t".contains(letter)) || letter == '\u{202e}';
    assert!(!text.contains(steers), "{command} prints a control character");
    assert!(!text.contains("owned\nforged"), "{command} lets a name start a line");
}

#[test]
fn hostile_names_stay_text_in_every_output() {
    for (driver, arguments, options) in [
        (Driver::Radv, "names bug=freed", &["--driver-diagnostics"][..]),
        (Driver::Lavapipe, "names bug=near-null command=draw", &["--trace-shaders"]),
    ] {
        let sandbox = Sandbox::new();
        let capture = sandbox.run(&driver.testapp(arguments).captured(options));
        let said =
            Vec::from_iter(capture.stderr.lines().filter(|line| line.starts_with("vkfault:"))).join("\n");
        assert!(said.contains("</script>") && !capture.stderr.contains("owned\nforged"));
        assert_harmless_in_a_terminal("capture", &said);

        for command in TEXT.into_iter().chain(JSON).chain([HTML]) {
            let run = sandbox.run(&on("crash.vkfault", command));
            run.assert_exit(0);
            assert!(run.stdout.contains("owned") || command == "inspect", "{command} shows no name at all");
            assert_harmless_in_a_terminal(command, &run.stdout);
            if JSON.contains(&command) {
                let documents = serde_json::Deserializer::from_str(&run.stdout).into_iter::<Value>();
                assert!(documents.map(Result::unwrap).count() > 0);
            } else if command == HTML {
                assert!(!run.stdout.contains("<img src=x"), "a name became markup");
            }
        }

        sandbox.run(&on("crash.vkfault", "extract -o out")).assert_exit(0);
        sandbox.run(&on("crash.vkfault", "redact -o public.vkfault")).assert_exit(0);
        assert_eq!(sandbox.files(), ["crash.vkfault", "out", "public.vkfault"]);
        assert_eq!(
            sandbox.run(&Program::new("find").args(["..", "-name", "*owned*"])).assert_exit(0).stdout,
            ""
        );
    }
}

#[test]
fn a_closed_pipe_ends_quietly() {
    // The reader is gone before vkfault starts.
    let closed = Program::shell(r#"mkfifo pipe; : <pipe & exec 3>pipe; wait; rm pipe; "$@" >&3"#);
    let sample = in_checkout("samples/use-after-free.vkfault");
    let printing = TEXT.into_iter().chain(JSON).chain([HTML]).map(|command| on(&sample, command));
    let others = [&["completions", "bash"][..], &["--help"], &["doctor"], &["demo"]].map(Program::vkfault);
    for program in printing.chain(others) {
        let run = Sandbox::new().run(&program.started_by(closed.clone()));
        run.assert_exit(0);
        assert!(!run.stderr.contains("pipe") && !run.stderr.contains("panic"), "{}", run.stderr);
    }
}

#[test]
fn the_shells_take_their_completions() {
    let sandbox = Sandbox::new();
    let bash = r#"source "$1"; COMP_WORDS=(vkfault tri); COMP_CWORD=1; _vkfault vkfault tri vkfault; echo "${COMPREPLY[@]}""#;
    let fish = "source $argv[1]; complete -C 'vkfault tri'";
    for program in [
        Program::new("bash").args(["-c", bash, "bash", &in_checkout("completions/vkfault.bash")]),
        Program::new("fish").args(["-c", fish, &in_checkout("completions/vkfault.fish")]),
    ] {
        sandbox.run(&program).assert_exit(0).assert_stdout_has("triage");
    }
    sandbox.run(&Program::new("zsh").args(["-n", &in_checkout("completions/_vkfault")])).assert_exit(0);
}

#[test]
fn man_shows_a_page_without_a_warning() {
    let run = Sandbox::new().run(&Program::new("man").args([
        "--warnings",
        "-l",
        &in_checkout("man/vkfault-capture.1"),
    ]));
    run.assert_exit(0).assert_stdout_has("--watchdog").assert_stdout_has("vkfault capture -- ./game");
    assert_eq!(run.stderr, "");
}

#[test]
fn the_recipe_for_ci_fails_only_after_a_dump() {
    let recipes = include_str!("../../docs/capturing.md");
    let script = recipes.split_once("```sh\n").unwrap().1.split_once("```").unwrap().0;
    let path = format!(".:{}", std::env::var("PATH").unwrap());
    for (bug, status) in [("none", 0), ("freed", 1)] {
        let sandbox = Sandbox::new();
        symlink(env!("CARGO_BIN_EXE_vkfault"), sandbox.path("vkfault")).unwrap();
        let shell = Program::shell(&script.replace("./run-tests", r#""$@""#)).env("PATH", &path);
        sandbox.run(&Driver::Radv.testapp(&format!("fault bug={bug}")).started_by(shell)).assert_exit(status);
        assert_eq!(sandbox.path("dumps/crash.vkfault.html").exists(), status == 1);
    }
}
