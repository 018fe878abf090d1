//! Kernel logs, and the other inputs that are no dumps.

use std::fs;
use std::os::unix::fs::symlink;

use serde_json::{Value, json};

use crate::support::{Driver, EXIT_DEVICE_LOST, Finished, Program, Sandbox};

const AMDGPU: &str = include_str!("../kernel-logs/amdgpu-6.x.log");
const VM_FAULT: &str = "VM fault report.\n\nFailing VM page: 0xffff800100203000\n";

/// Runs `script`, in which `"$@"` is `vkfault analyze --json`.
fn shell(sandbox: &Sandbox, script: &str) -> Finished {
    sandbox.run(&Program::vkfault(&["analyze", "--json"]).started_by(Program::shell(script)))
}

fn report(sandbox: &Sandbox, script: &str) -> Value {
    serde_json::from_str(&shell(sandbox, script).assert_exit(0).stdout).unwrap()
}

fn first_fault(report: &Value) -> Value {
    let fault = &report["faults"][0];
    json!([report["trigger"], fault["source"], fault["addresses"][0]["address"]])
}

#[test]
fn a_log_is_read_from_a_path_or_a_pipe() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("log"), AMDGPU).unwrap();
    for script in [r#""$@" log"#, r#"cat log | "$@" -"#] {
        assert_eq!(first_fault(&report(&sandbox, script)), json!(["imported", "kernel", "0x800143a27000"]));
    }
}

#[test]
fn an_added_log_explains_a_loss_only_if_it_names_the_process() {
    let sandbox = Sandbox::new();
    sandbox.run(&Driver::Radv.testapp("fault bug=hang").captured(&[])).assert_exit(EXIT_DEVICE_LOST);
    let pid = sandbox.only_report()["process"]["pid"].as_u64().unwrap();
    for (pid, verdict) in [(pid, "null_pointer"), (pid + 1_000_000, "hang")] {
        let log = AMDGPU.replace("pid 4410", &format!("pid {pid}")).replace("800143a27000", "000000000000");
        fs::write(sandbox.path("log"), log).unwrap();
        let report = report(&sandbox, r#""$@" crash.vkfault --kernel-log log"#);
        assert_eq!([&report["trigger"], &report["verdict"]["kind"]], ["device_lost", verdict]);
    }
}

#[test]
fn a_radv_folder_and_a_vendor_binary_give_their_page_fault() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("dumps")).unwrap();
    fs::write(sandbox.path("dumps/vm_fault.log"), VM_FAULT).unwrap();
    let mut binary = [56u32, 1, 0x1002].map(u32::to_le_bytes).concat();
    binary.resize(56, 0);
    binary.extend(format!("========== vm_fault ==========\n{VM_FAULT}").bytes());
    fs::write(sandbox.path("binary"), binary).unwrap();
    for script in [r#""$@" dumps"#, r#""$@" binary"#, r#""$@" - < binary"#] {
        let expected = json!(["imported", "vendor_binary", "0xffff800100203000"]);
        assert_eq!(first_fault(&report(&sandbox, script)), expected);
    }
}

#[test]
fn only_a_folders_regular_files_are_read() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("dumps")).unwrap();
    fs::write(sandbox.path("dumps/trace.log"), "").unwrap();
    fs::write(sandbox.path("private"), VM_FAULT).unwrap();
    symlink(sandbox.path("private"), sandbox.path("dumps/vm_fault.log")).unwrap();
    let report = report(&sandbox, r#"mkfifo dumps/pipeline.log; "$@" dumps"#);
    assert_eq!(report["faults"], json!([]));
    assert_eq!(report["missing"].to_string().matches("not a regular file").count(), 2);
}

#[test]
fn a_wrong_log_or_folder_is_named() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("log"), AMDGPU).unwrap();
    fs::write(sandbox.path("notes"), "No kernel wrote this.").unwrap();
    let cases = [
        (
            r#""$@" log --kernel-log notes"#,
            "--kernel-log notes: cannot read the file: it is not a kernel log",
        ),
        (r#""$@" log --kernel-log absent"#, "--kernel-log absent: cannot read"),
        (r#""$@" - --kernel-log - < log"#, "cannot give both"),
        (r#""$@" log --symbols absent"#, "--symbols absent: No such file"),
        (r#"cp log other; "$@" other --kernel-log log -o log"#, "would overwrite"),
    ];
    for (script, message) in cases {
        shell(&sandbox, script).assert_exit(1).assert_stderr_has(message);
    }
}
