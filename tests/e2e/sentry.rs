//! `analyze --format sentry`, judged by Sentry's own Relay and command line.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::mpsc;

use serde_json::{Value, json};

use crate::support::{Driver, Program, Sandbox, python, rig};

fn crashed(program: &Program, options: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.run(&program.captured(options));
    sandbox
}

/// Writes `envelope`, and gives its event after a normalisation that found no error and cut nothing.
/// The envelope must upload too.
#[track_caller]
pub fn normalised(sandbox: &Sandbox, input: &str) -> Value {
    sandbox
        .run(&Program::vkfault(&["analyze", input, "--format", "sentry", "-o", "envelope"]))
        .assert_exit(0);
    let run = sandbox.run(&python("normalise_event.py").args(["envelope"]));
    let event: Value = serde_json::from_str(&run.assert_exit(0).stdout).unwrap();
    assert_eq!([&event["errors"], &event["_meta"]], [&Value::Null; 2]);
    assert_eq!(event["fingerprint"], json!([sandbox.report(input)["signature"]]));
    assert_eq!(event["exception"]["values"][0]["mechanism"]["type"], "gpu_crash");
    assert_eq!(event["contexts"]["gpu_crash"]["type"], "gpu_crash");
    assert_uploads(sandbox, &event);
    event
}

fn frames(event: &Value) -> &Vec<Value> {
    event["exception"]["values"][0]["stacktrace"]["frames"].as_array().expect("no stack trace")
}

#[test]
fn a_real_fault_has_labels_as_breadcrumbs_and_no_guessed_frame() {
    let program = Driver::Radv.testapp("fault bug=freed");
    let sandbox = crashed(&program, &[]);
    let event = normalised(&sandbox, "crash.vkfault");
    assert_eq!(json!([event["level"], event["environment"]]), json!(["fatal", null]));
    let application = &sandbox.report("crash.vkfault")["application"];
    assert!(
        event["release"]
            .as_str()
            .unwrap()
            .starts_with(&format!("{}@", application["name"].as_str().unwrap()))
    );
    assert_eq!(
        Value::from_iter(frames(&event).iter().map(|f| f["function"].clone())),
        json!(["vkCmdDispatch"])
    );
    assert!(event["contexts"]["gpu_crash"]["candidate_lines"][0].as_str().unwrap().contains("emit.comp:"));
    let crumbs = event["breadcrumbs"]["values"].as_array().unwrap();
    let crumb = |label| crumbs.iter().rfind(|crumb| crumb["message"] == label).unwrap();
    assert_eq!(crumb("Frame / Before")["data"]["state"], "finished");
    assert_eq!(crumb("Frame / Particles")["data"]["state"], "in_flight");

    assert_eq!(normalised(&sandbox, "crash.vkfault")["event_id"], event["event_id"]);
    assert_ne!(normalised(&crashed(&program, &[]), "crash.vkfault")["event_id"], event["event_id"]);
}

#[test]
fn a_traced_line_on_lavapipe_is_the_innermost_frame() {
    let sandbox = crashed(&Driver::Lavapipe.testapp("bad-pointer access=write"), &["--trace-shaders"]);
    let event = normalised(&sandbox, "crash.vkfault");
    let frame = frames(&event).last().unwrap();
    assert_eq!(
        json!([frame["filename"], frame["function"], frame["context_line"]]),
        json!(["./pointer.glsl", "put", "    to.at[index] = value; // write"])
    );
}

#[test]
fn inlined_callers_come_before_the_line() {
    let (_objects, program) = crate::code_objects::faulting_store();
    let sandbox = crashed(&program, &["--simulate", "use-after-free:ext@Particles"]);
    let event = normalised(&sandbox, "crash.vkfault");
    let found =
        Value::from_iter(frames(&event).iter().map(|frame| json!([frame["function"], frame["lineno"]])));
    assert_eq!(found, json!([["vkCmdDispatch", null], ["main", 11], ["spawn", 6]]));
    assert_eq!(event["environment"], "simulated");
}

#[test]
fn hostile_names_and_bare_logs_pass_too() {
    let sandbox = crashed(&Driver::Radv.testapp("names bug=freed"), &[]);
    normalised(&sandbox, "crash.vkfault");
    let long = format!("NVRM: Xid (PCI:0000:01:00): 79, pid=7, name={}", "é/".repeat(4000));
    for log in [include_str!("../kernel-logs/amdgpu-6.x.log"), &long] {
        fs::write(sandbox.path("log"), log).unwrap();
        normalised(&sandbox, "log");
    }
}

/// Starts a server that accepts one request. Gives its port, and then the request's first line and body.
fn mock_server() -> (u16, mpsc::Receiver<(String, String)>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let (sender, receiver) = mpsc::channel();
    std::thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        let mut reader = BufReader::new(&stream);
        let head: Vec<_> =
            reader.by_ref().lines().map(Result::unwrap).take_while(|l| !l.is_empty()).collect();
        let length =
            head.iter().find_map(|l| l.to_lowercase().strip_prefix("content-length: ")?.parse().ok());
        let mut body = String::new();
        reader.take(length.unwrap()).read_to_string(&mut body).unwrap();
        sender.send((head[0].clone(), body)).unwrap();
        stream.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\nConnection: close\r\n\r\n{}").unwrap();
    });
    (port, receiver)
}

/// Checks that sentry-cli delivers `envelope`, whose event this is.
#[track_caller]
fn assert_uploads(sandbox: &Sandbox, event: &Value) {
    let (port, requests) = mock_server();
    let upload = Program::new(rig().join("venv/bin/sentry-cli"))
        .args(["send-envelope", "envelope"])
        .env("SENTRY_DSN", format!("http://key@127.0.0.1:{port}/1"))
        .env("SENTRY_DISABLE_UPDATE_CHECK", "true")
        .env("SENTRY_CLI_NO_TELEMETRY", "1");
    sandbox.run(&upload).assert_exit(0);
    let (request, body) = requests.try_recv().expect("nothing was uploaded");
    assert!(request.starts_with("POST /api/1/envelope/"), "{request}");
    let sent: Value = serde_json::from_str(body.lines().nth(2).unwrap()).unwrap();
    for key in ["event_id", "fingerprint", "release"] {
        assert_eq!(sent[key], event[key]);
    }
    assert_eq!(sent["contexts"]["gpu_crash"]["kind"], event["contexts"]["gpu_crash"]["kind"]);
}
