//! Kernel logs, and the other inputs that are no dumps.

use std::os::unix::fs::{PermissionsExt, symlink};
use std::{env, fs};

use serde_json::{Value, json};

use crate::support::{Driver, EXIT_DEVICE_LOST, Finished, Program, Report, Sandbox};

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

/// Captures a loss on RADV with /dev/kmsg out of reach, and a journalctl that prints `journal`. In that, `$pid` is
/// the program's.
fn captured_with_journal(sandbox: &Sandbox, bug: &str, journal: &str) -> Report {
    let journalctl = sandbox.path("journalctl");
    fs::write(&journalctl, format!("#!/bin/sh\npid=$(cat pid)\ncat <<END\n{journal}END\n")).unwrap();
    fs::set_permissions(&journalctl, fs::Permissions::from_mode(0o755)).unwrap();
    // The mount is seen only in the namespace, and goes with it.
    let hide_kmsg = r#"
        (: < /dev/kmsg) 2> /dev/null || exec "$@"
        exec unshare --map-root-user --mount sh -c 'mount --bind /dev/null /dev/kmsg && exec "$@"' sh "$@""#;
    let program = Driver::Radv
        .testapp(&format!("fault bug={bug}"))
        .started_by(Program::shell(r#"echo $$ > pid; exec "$@""#))
        .captured(&[])
        .started_by(Program::shell(hide_kmsg))
        .env("PATH", format!("{}:{}", sandbox.path(".").display(), env::var("PATH").unwrap()));
    sandbox.run(&program).assert_exit(EXIT_DEVICE_LOST);
    sandbox.report("crash.vkfault")
}

/// As journalctl prints it, at a time that is after the start of any run.
fn journal_with_fault(process: &str, address: &str) -> String {
    let lines = [
        format!(
            "[gfxhub] page fault (src_id:0 ring:24 vmid:5 pasid:9, for process {process} thread gfx pid 1)"
        ),
        format!("  in page starting at address {address} from client 0x1b (UTCL2)"),
        "GCVM_L2_PROTECTION_FAULT_STATUS:0x00541051".into(),
    ];
    lines
        .map(|line| format!("[999999999.000001] host kernel: amdgpu 0000:0a:00.0: amdgpu: {line}\n"))
        .concat()
}

#[test]
fn capture_keeps_this_runs_fault_and_nothing_private() {
    let sandbox = Sandbox::new();
    let journal = [
        "[    0.000001] host kernel: amdgpu 0000:0a:00.0: ring private_earlier timeout, signaled seq=1\n",
        "[999999999.000000] host kernel: amdgpu 0000:0a:00.0: serial number private_serial\n",
        &journal_with_fault("private_program pid 4000000000", "0x0000800143a27000"),
        &journal_with_fault("testapp pid $pid", "0x0000000000000000"),
    ];
    let report = captured_with_journal(&sandbox, "hang", &journal.concat());
    report.assert_verdict("null_pointer");
    let log = &report["kernel_log"];
    assert_eq!(json!([log["source"], log["faults"]]), json!(["journalctl", 1]));
    assert!(!report.to_string().contains("private_") && !report.to_string().contains("800143a27000"));
}

#[test]
fn a_log_that_could_not_be_read_can_be_added_later() {
    let sandbox = Sandbox::new();
    let captured = captured_with_journal(&sandbox, "freed", "");
    assert!(captured["missing"].to_string().contains("--kernel-log kernel.log"));

    let process = format!("testapp pid {}", captured["process"]["pid"]);
    let page = captured.addresses()[0]["lower"].as_str().unwrap();
    fs::write(sandbox.path("kernel.log"), journal_with_fault(&process, page)).unwrap();
    let report = report(&sandbox, r#""$@" crash.vkfault --kernel-log kernel.log"#);
    assert!(!report["missing"].to_string().contains("--kernel-log"));
    let fault = &report["faults"][0];
    assert_eq!(
        json!([fault["also_from"], fault["process"]["name"], fault["addresses"][0]["resources"][0]["name"]]),
        json!(["kernel", "testapp", "ParticlePool"])
    );
}

#[test]
fn a_crash_is_chosen_on_the_command_line() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("log"), include_str!("../field-logs/nv-31-then-13-next-day.log")).unwrap();
    for (option, pid) in
        [("", 8200), ("--crash 1", 5120), ("--process 5120", 5120), ("--process skyforge.exe", 8200)]
    {
        let report = report(&sandbox, &format!(r#"gzip < log | "$@" - {option}"#));
        assert_eq!(report["verdict"]["process"], json!({ "name": "SkyForge.exe", "pid": pid }));
    }
    shell(&sandbox, r#""$@" log --crash 3"#).assert_exit(1).assert_stderr_has("has 2 crashes");
    shell(&sandbox, r#""$@" log --process other"#)
        .assert_exit(1)
        .assert_stderr_has("SkyForge.exe (pid 8200)");
}

#[test]
fn a_long_log_takes_little_memory_and_shows_its_progress_on_a_terminal() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("end"), AMDGPU).unwrap();
    let script = r#"{ yes "$(printf '%0999d' 7)" | head -c 300M; echo; cat end; } > log; ulimit -v 163840
        TERM=xterm script -qec "stty cols 80 rows 24; '$1' analyze log" /dev/null; "$@" log 2> said; test ! -s said"#;
    shell(&sandbox, script)
        .assert_exit(0)
        .assert_stdout_has("Reading ")
        .assert_stdout_has("wrote to 0x800143a27000");
}

/// The rig's RADV writes these lines itself.
#[test]
fn radvs_own_output_gives_the_address_that_the_dump_has() {
    let sandbox = Sandbox::new();
    let run = sandbox.run(&Driver::Radv.testapp("fault bug=freed"));
    fs::write(sandbox.path("stderr.log"), &run.stderr).unwrap();
    let from_log = report(&sandbox, r#""$@" stderr.log"#);
    sandbox.run(&Driver::Radv.testapp("fault bug=freed").captured(&[]));
    let (logged, dumped) = (&from_log["verdict"], &sandbox.report("crash.vkfault")["verdict"].clone());
    assert_eq!([&logged["access"], &dumped["access"]], ["write_invalid"; 2]);
    assert_eq!(dumped["address"], logged["address"].as_str().unwrap().replace("0x", "0xffff"));
    assert_eq!(dumped["process"]["name"], "testapp");
}

#[test]
fn capture_decodes_the_core_dump_that_it_can_read() {
    let sandbox = Sandbox::new();
    fs::create_dir_all(sandbox.path("class/devcoredump/devcd1/failing_device/drm")).unwrap();
    fs::write(sandbox.path("core"), include_str!("../field-logs/amd-devcoredump-fault.txt")).unwrap();
    let program = Driver::Radv
        .testapp("fault bug=hang")
        .started_by(Program::shell(r#"sed "s/PID: 4410/PID: $$/" core > class/devcoredump/devcd1/data; exec "$@""#))
        .captured(&[])
        .started_by(Program::shell(
            r#"exec unshare --map-root-user --mount sh -c 'mount --bind class /sys/class && exec "$@"' sh "$@""#,
        ));
    sandbox.run(&program).assert_exit(EXIT_DEVICE_LOST);
    let report = sandbox.report("crash.vkfault");
    assert_eq!(
        json!([report["verdict"]["address"], report["faults"][1]["source"]]),
        json!(["0x800143a27000", "crash_file"])
    );
    assert!(
        report["verdict"]["next_steps"].to_string().contains("sudo cat /sys/class/devcoredump/devcd1/data")
    );
}
