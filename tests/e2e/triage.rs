//! `vkfault triage` on dumps from real drivers, among files that are none.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;

use serde_json::{Value, json};

use crate::support::{Driver, Finished, Program, Sandbox, python};

const MANUAL: &str = include_str!("../../docs/sharing-dumps.md");

/// Three dumps of a use after free, two of a crash on lavapipe, and one simulated.
fn fleet() -> Sandbox {
    let sandbox = Sandbox::new();
    fs::create_dir_all(sandbox.path("fleet/deep")).unwrap();
    let runs: [(_, _, _, &[&str]); 6] = [
        ("a", Driver::Radv, "fault bug=freed", &[]),
        ("b", Driver::Radv, "fault bug=freed shape=secondary", &["--markers", "labels"]),
        ("deep/c", Driver::Radv, "fault bug=freed submit2", &["--trace-shaders"]),
        ("d", Driver::Lavapipe, "fault bug=near-null", &[]),
        ("e", Driver::System, "fault bug=near-null", &[]),
        ("f", Driver::System, "fault", &["--simulate", "use-after-free"]),
    ];
    for (name, driver, scenario, options) in runs {
        sandbox.run(&driver.testapp(scenario).captured(options));
        fs::rename(sandbox.path("crash.vkfault"), sandbox.path(&format!("fleet/{name}.vkfault"))).unwrap();
    }
    sandbox
}

/// A sandbox that holds `dumps/good.vkfault`.
fn with_sample() -> Sandbox {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("dumps")).unwrap();
    fs::write(sandbox.path("dumps/good.vkfault"), include_bytes!("../../samples/hang.vkfault")).unwrap();
    sandbox
}

/// Runs `script`, in which `"$@"` is `vkfault triage`.
fn shell(sandbox: &Sandbox, script: &str) -> Finished {
    sandbox.run(&Program::vkfault(&["triage"]).started_by(Program::shell(script)))
}

fn parse(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

#[test]
fn real_dumps_group_by_bug_here_and_in_the_documented_query() {
    let sandbox = fleet();
    let run = shell(&sandbox, r#""$@" --json fleet"#);
    assert_eq!(run.assert_exit(0).stderr, "");
    let summary = parse(&run.stdout);
    let groups = summary["groups"].as_array().unwrap();
    let outline =
        |g: &Value| json!([g["example"]["kind"], g["count"], g["simulated"], g["drivers"][0]["count"]]);
    assert_eq!(
        Value::from_iter(groups.iter().map(outline)),
        json!([
            ["use_after_free", 3, false, 3],
            ["process_crash", 2, false, 1],
            ["use_after_free", 1, true, 1]
        ])
    );
    assert_eq!(groups[0]["signature"], sandbox.report("fleet/a.vkfault")["signature"]);
    assert_eq!(groups[0]["first_seen"], sandbox.report("fleet/a.vkfault")["capture"]["time"]);
    let reversed = shell(&sandbox, r#""$@" --json $(ls -r fleet/*.vkfault) fleet/deep"#);
    assert_eq!(reversed.stdout, run.stdout);
    shell(&sandbox, r#""$@" fleet"#)
        .assert_stdout_has("6 dumps in 3 groups.\n\nUse after free: 3 dumps\n")
        .assert_stdout_has("vkCmdDispatch in Frame / Particles")
        .assert_stdout_has("[simulated] Use after free: 1 dump\n");

    // One shard has nothing but an imported log, which lacks most columns.
    fs::write(sandbox.path("log"), include_str!("../kernel-logs/nvidia.log")).unwrap();
    shell(&sandbox, r#""$@" --format ndjson log > 1.ndjson && "$@" --format ndjson fleet > 2.ndjson"#)
        .assert_exit(0);
    let query = MANUAL.split_once("```sql\n").unwrap().1.split_once("```").unwrap().0;
    let rows = parse(&sandbox.run(&python("query.py").args([query])).assert_exit(0).stdout);
    let rows = rows.as_array().unwrap();
    assert_eq!(rows.len(), 3);
    for (row, group) in rows.iter().zip(&groups[..2]) {
        assert_eq!([&row[0], &row[2]], [&group["signature"], &group["count"]]);
        assert_eq!(format!("{}Z", row[4].as_str().unwrap().replace(' ', "T")), group["last_seen"]);
    }
    assert_eq!(json!([rows[2][1], rows[2][4], rows[2][5]]), json!(["invalid_access", null, "log"]));
}

#[test]
fn a_program_with_no_names_is_told_by_its_shader_binding_and_resource() {
    let sandbox = Sandbox::new();
    sandbox.run(&Driver::Radv.testapp("descriptors bug=freed-image naming=none").captured(&[]));
    let text = shell(&sandbox, r#""$@" crash.vkfault"#);
    text.assert_stdout_has("Pipeline  splat.comp").assert_stdout_has("Binding   decals (set 0, binding");
    let record = parse(&shell(&sandbox, r#""$@" --format ndjson crash.vkfault"#).stdout);
    assert_eq!(record["pipeline"], "");
    assert!(record["resource"].as_str().unwrap().ends_with("R32_UINT storage image"), "{record}");
}

#[test]
fn the_manual_lists_every_column() {
    let record = parse(&shell(&with_sample(), r#""$@" --format ndjson dumps"#).stdout);
    for (column, value) in record.as_object().unwrap() {
        let kind = match value {
            Value::String(_) => "text",
            Value::Bool(_) => "boolean",
            Value::Number(_) => "integer",
            _ => panic!("{column} is not flat"),
        };
        let rows = MANUAL.lines().filter_map(|line| line.split_once(&format!(" | {kind} | ")));
        assert_eq!(rows.filter(|(names, _)| names.contains(&format!("`{column}`"))).count(), 1, "{column}");
    }
}

#[test]
fn bad_files_are_named_and_do_not_stop_the_rest() {
    let sandbox = with_sample();
    let clutter =
        "cd dumps; : > empty.vkfault; echo hello > notes.txt; mkfifo fifo.vkfault; ln -s .. loop.vkfault
        ln -s absent dangling.vkfault; ln -s good.vkfault link.vkfault; head -c -40 good.vkfault > cut.vkfault
        ln -s dumps ../named";
    shell(&sandbox, clutter).assert_exit(0);
    let run = shell(&sandbox, r#""$@" --json absent dumps/fifo.vkfault named"#);
    run.assert_exit(1).assert_stderr_has("named/empty.vkfault: the file is empty");
    let summary = parse(&run.stdout);
    let unreadable = summary["unreadable"].as_array().unwrap().iter().map(|file| file["path"].clone());
    assert_eq!(
        json!([summary["dumps"], summary["passed_over"], Value::from_iter(unreadable)]),
        json!([3, 3, ["absent", "dumps/fifo.vkfault", "named/dangling.vkfault", "named/empty.vkfault"]])
    );
    assert_eq!(summary["groups"][0]["example"]["path"], "named/good.vkfault");
    let stream = shell(&sandbox, r#""$@" --format ndjson dumps"#);
    assert_eq!(
        stream.assert_exit(1).assert_stderr_has("3 other files passed over").stdout.lines().count(),
        3
    );
}

#[test]
fn file_names_stay_text() {
    let sandbox = with_sample();
    let hostile =
        |end: &[u8]| sandbox.path("dumps").join(OsStr::from_bytes(&[b"\x1b[2J\n\xc2\x9b\xff", end].concat()));
    fs::rename(sandbox.path("dumps/good.vkfault"), hostile(b"good.vkfault")).unwrap();
    fs::write(hostile(b"bad.vkfault"), "").unwrap();
    for format in ["text", "json", "ndjson"] {
        let run = shell(&sandbox, &format!(r#""$@" --format {format} dumps"#));
        run.assert_exit(1).assert_stdout_has("good.vkfault").assert_stderr_has("bad.vkfault");
        assert_eq!(run.stderr.lines().count(), 1);
        assert!(!(run.stdout + &run.stderr).contains(['\x1b', '\u{9b}']));
    }
}

#[test]
fn a_closed_pipe_stops_the_work_and_a_full_disk_is_an_error() {
    let sandbox = with_sample();
    // Descriptor 4 is a pipe whose only reader has gone. Going on would bring a complaint about `absent`.
    let closed = shell(&sandbox, r#"mkfifo p; exec 3<>p 4>p 3<&-; "$@" --format ndjson dumps absent >&4"#);
    assert_eq!(closed.assert_exit(0).stderr, "");
    shell(&sandbox, r#""$@" --format ndjson dumps > /dev/full"#)
        .assert_exit(1)
        .assert_stderr_has("cannot write");
}

#[test]
fn a_terminal_gets_a_progress_bar() {
    shell(&with_sample(), r#"TERM=xterm script -qec "stty cols 80 rows 24; '$1' $2 dumps" /dev/null"#)
        .assert_exit(0)
        .assert_stdout_has(" left")
        .assert_stdout_has("1 dump in 1 group");
}

#[test]
fn a_file_that_needs_more_than_the_cap_allows_costs_only_itself() {
    let sandbox = with_sample();
    // A log is within the limits at this size, and takes minutes to read.
    let script = r#"echo '[    1.000000] start' > large; truncate -s 60G large; ulimit -c 0; ulimit -t 2
        "$@" --json dumps large dumps large dumps"#;
    let run = shell(&sandbox, script);
    run.assert_exit(1).assert_stderr_has("large: its analysis was cut short");
    let summary = parse(&run.stdout);
    assert_eq!(json!([summary["dumps"], summary["unreadable"].as_array().unwrap().len()]), json!([3, 2]));
}

#[test]
fn standard_input_is_a_path_like_any_other() {
    shell(&with_sample(), r#""$@" /dev/stdin < dumps/good.vkfault"#)
        .assert_exit(0)
        .assert_stdout_has("1 dump");
}
