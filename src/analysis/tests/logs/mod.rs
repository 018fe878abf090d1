//! Logs and crash files, from the bytes to the report.

mod crashes;
mod forms;
mod writers;

use crate::report::{Report, VerdictKind};
use crate::{Dump, Options};
use serde_json::{Value, json};
use std::fs;
use std::path::{Path, PathBuf};

const GPU: &str = "amdgpu 0000:0a:00.0:";

fn report(input: impl AsRef<[u8]>) -> Report {
    crate::analyze(&Dump::read(input.as_ref()).unwrap(), &Options::default())
}

fn field_logs() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/field-logs")
}

fn field_log(name: &str) -> String {
    fs::read_to_string(field_logs().join(name)).unwrap()
}

/// The verdict's kind, address, access, process name and pid, in one line.
fn answer(report: &Report) -> String {
    let verdict = json!(report.verdict);
    let parts = [
        &verdict["kind"],
        &verdict["address"],
        &verdict["access"],
        &verdict["process"]["name"],
        &verdict["process"]["pid"],
    ];
    Vec::from_iter(parts.iter().filter(|part| !part.is_null()).map(|part| part.to_string().replace('"', "")))
        .join(" ")
}

#[track_caller]
fn assert_answer(log: impl AsRef<[u8]>, expected: &str) -> Report {
    let report = report(log);
    assert_eq!(answer(&report), expected, "{report}");
    report
}

#[track_caller]
fn assert_mentions(report: &Report, words: &str) {
    let said = [&report.verdict.evidence[..], &report.verdict.next_steps].concat().join("\n");
    assert!(said.contains(words) || report.verdict.summary.contains(words), "no \"{words}\" in:\n{report}");
}

/// Puts an uptime before each line.
fn at(seconds: u32, lines: &str) -> String {
    lines.lines().map(|line| format!("[{seconds:5}.000000] {line}\n")).collect()
}

fn page_fault(pid: u32, address: u64) -> String {
    format!(
        "{GPU} [gfxhub] page fault (src_id:0 ring:24 vmid:4 pasid:32779)\n\
         {GPU}  Process game{pid} pid {pid} thread render pid 9\n\
         {GPU}   in page starting at address {address:#018x} from client 0x1b (UTCL2)\n\
         {GPU} GCVM_L2_PROTECTION_FAULT_STATUS:0x00441051\n"
    )
}

fn timeout(pid: u32) -> String {
    format!(
        "{GPU} ring gfx_0.0.0 timeout, signaled seq=1, emitted seq=2\n\
         {GPU}  Process game{pid} pid {pid} thread render pid 9\n"
    )
}

#[test]
fn every_field_log_gets_its_answer() {
    let cases: Value = serde_json::from_str(&field_log("expected.json")).unwrap();
    let words = |list: &Value| {
        Vec::from_iter(list.as_array().into_iter().flatten().map(|word| word.as_str().unwrap().to_owned()))
    };
    // Those with a dump have a test of their own.
    for (name, expected) in
        cases.as_object().unwrap().iter().filter(|(name, _)| !name.starts_with("with-dump"))
    {
        let report = report(fs::read(field_logs().join(name)).unwrap());
        let verdict = json!(report.verdict);
        let found = json!({
            "address": verdict["address"], "access": verdict["access"], "fault_count": report.faults.len(),
            "process": verdict["process"]["name"], "pid": verdict["process"]["pid"],
        });
        for (key, value) in found.as_object().unwrap() {
            assert_eq!(value, expected.get(key).unwrap_or(value), "{key} of {name}");
        }
        let kinds = words(&expected["kind"]);
        assert!(kinds.is_empty() || kinds.iter().any(|kind| verdict["kind"] == *kind), "kind of {name}");
        for (address, access) in expected["all_faults"].as_object().into_iter().flatten() {
            let mut listed =
                report.faults.iter().flat_map(|fault| &fault.addresses).map(|found| json!(found));
            assert!(
                listed.any(|found| found["address"] == *address && found["type"] == *access),
                "{address} of {name}"
            );
        }
        for key in ["mentions", "summary_mentions", "refusal_mentions"] {
            words(&expected[key]).iter().for_each(|word| assert_mentions(&report, word));
        }
        let advice = report.verdict.next_steps.concat();
        assert!(
            !advice.is_empty() && words(&expected["advice_lacks"]).iter().all(|word| !advice.contains(word)),
            "{name}"
        );
        let chosen =
            Vec::from_iter(report.crashes.iter().filter(|crash| crash.chosen).map(|crash| crash.kind));
        assert_eq!(chosen, [report.verdict.kind], "{name}");
    }
}

#[cfg(feature = "cli")]
#[test]
fn a_redacted_copy_of_a_log_keeps_its_verdict() {
    for entry in fs::read_dir(field_logs())
        .unwrap()
        .map(Result::unwrap)
        .filter(|entry| entry.file_name() != "expected.json")
    {
        let original = Dump::open(entry.path()).unwrap();
        let before = crate::analyze(&original, &Options::default());
        let mut copy = Vec::new();
        crate::analysis::toolkit::redact::redact(original, false, &[]).write(&mut copy).unwrap();
        let after = report(copy);
        let essence =
            |report: &Report| (report.verdict.kind, report.verdict.address, report.signature.clone());
        assert_eq!(essence(&after), essence(&before), "{:?}", entry.file_name());
        assert!(after.verdict.confidence <= before.verdict.confidence, "{:?}", entry.file_name());
        assert!(!after.to_json().to_lowercase().contains("skyforge"), "{after}");
    }
}

#[test]
fn a_log_with_no_crash_is_no_error() {
    for log in
        ["812.100:0120:0200:fixme:dwmapi:stub", "info:  Game: game.exe", "Nov 03 20:14:07 box sshd[4]: hello"]
    {
        let report = report(log);
        assert_eq!((report.verdict.kind, report.crashes.len()), (VerdictKind::Unknown, 0));
        assert_mentions(&report, "holds no GPU fault");
    }
}
