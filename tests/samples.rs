//! `vkfault analyze` on the dumps in samples/, whole and spoilt. These tests need no Vulkan and no rig.
#![cfg(feature = "cli")]

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::{Value, json};
use vkfault::{Dump, Options};

/// Each sample's name, which is its verdict's, and its guilty command.
const SAMPLES: [(&str, Option<&str>); 13] = [
    ("use-after-free", Some("vkCmdDispatch")),
    ("out-of-bounds", Some("vkCmdDraw")),
    ("null-pointer", Some("vkCmdDispatch")),
    ("wild-pointer", Some("vkCmdDispatch")),
    ("invalid-access", Some("vkCmdDispatch")),
    ("hang", Some("vkCmdDraw")),
    ("deadlock", None),
    ("process-crash", Some("vkCmdDispatch")),
    ("invalid-instruction", Some("vkCmdDispatch")),
    ("shader-abort", Some("vkCmdDispatch")),
    ("out-of-memory", Some("vkCmdDispatch")),
    ("api-misuse", None),
    ("unknown", None),
];
/// The one other sample. Its program has no labels and no debug names.
const UNNAMED: &str = "stale-descriptor";
const FIRST_SIMULATED: usize = 8;
/// The first ones, whose driver is RADV.
const ON_RADV: usize = 6;

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("samples")
}

fn sample(name: &str) -> Vec<u8> {
    fs::read(folder().join(format!("{name}.vkfault"))).unwrap()
}

/// Where each section lies in a sound file.
fn sections(file: &[u8]) -> Vec<Range<usize>> {
    let from = |at: usize| {
        let stored_size = u32::from_le_bytes(*file.get(at + 24..)?.first_chunk()?);
        Some(at..at + 40 + stored_size as usize)
    };
    std::iter::successors(from(16), |last| from(last.end)).collect()
}

/// The exit code, standard output and standard error. The dynamic linker logs what it loads to the last.
fn analyze(options: &[&str], file: Option<&[u8]>) -> (i32, String, String) {
    let place = tempfile::tempdir().unwrap();
    if let Some(file) = file {
        fs::write(place.path().join("given.vkfault"), file).unwrap();
    }
    let mut command = Command::new(env!("CARGO_BIN_EXE_vkfault"));
    command.current_dir(&place).env("LD_DEBUG", "files").args(["analyze", "given.vkfault"]).args(options);
    let output = command.output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
}

#[test]
fn every_sample_is_tested() {
    let paths = fs::read_dir(folder()).unwrap().map(|entry| entry.unwrap().path());
    assert_eq!(paths.filter(|path| path.extension() == Some("vkfault".as_ref())).count(), SAMPLES.len() + 1);
}

#[test]
fn every_kind_of_verdict_has_a_sample() {
    let schema: Value = serde_json::from_str(include_str!("../formats/report.schema.json")).unwrap();
    let kinds = schema["$defs"]["VerdictKind"]["oneOf"].as_array().unwrap();
    let mut names =
        Vec::from_iter(kinds.iter().map(|kind| kind["const"].as_str().unwrap().replace('_', "-")));
    // Only the kernel's log can show this one.
    let log = Dump::open(folder().join("device-failure.log")).unwrap();
    assert_eq!(json!(vkfault::analyze(&log, &Options::default()).verdict.kind), "device_failure");
    let mut samples = [&SAMPLES.map(|sample| sample.0)[..], &["device-failure"]].concat();
    names.sort();
    samples.sort();
    assert_eq!(names, samples);
}

#[test]
fn each_is_explained_without_loading_vulkan() {
    for (index, (name, command)) in SAMPLES.into_iter().enumerate() {
        let (code, stdout, log) = analyze(&["--json"], Some(&sample(name)));
        assert_eq!(code, 0, "{name}: {log}");
        assert!(log.contains("libc.so") && !log.contains("libvulkan"), "{name}: {log}");
        let report: Value = serde_json::from_str(&stdout).unwrap();
        let suspect = &report["suspects"][0];
        assert_eq!(report["verdict"]["kind"], name.replace('-', "_"));
        if command.is_some() {
            assert_eq!(
                json!([suspect["command"], suspect["labels"], suspect["pipeline"]]),
                json!([command, ["Frame", "Particles"], "EmitParticles"]),
                "{name}"
            );
        }
        assert_eq!(report["simulated"], index >= FIRST_SIMULATED);
        assert!(!report["missing"].to_string().contains("section"), "{name} is outdated or damaged");
    }
}

#[test]
fn the_first_screen_explains_a_program_that_names_nothing() {
    let (_, text, _) = analyze(&[], Some(&sample(UNNAMED)));
    let first_screen = Vec::from_iter(text.split_once("Evidence").unwrap().0.split_whitespace()).join(" ");
    for words in ["Use after free", "R32_UINT storage image", "Binding decals", "splat.comp", "Destroyed"] {
        assert!(first_screen.contains(words), "{words:?} is not in {first_screen}");
    }
}

#[test]
fn none_holds_a_path_of_the_machine_that_made_it() {
    for name in SAMPLES.map(|sample| sample.0).into_iter().chain([UNNAMED]) {
        let file = sample(name);
        let expand = |place: Range<usize>| zstd::decode_all(&file[place][40..]).unwrap();
        let facts: Vec<u8> = sections(&file).into_iter().flat_map(expand).collect();
        // A string follows its length, which can look like part of a path.
        let text =
            String::from_utf8_lossy(&facts).replace("/tmp/sample.", " /tmp/sample.").replace("./", " ");
        let words = text.split(|letter: char| !letter.is_ascii_alphanumeric() && !"/._-".contains(letter));
        let paths: Vec<_> = words.filter(|word| word.matches('/').count() > 1 && word.len() > 8).collect();
        assert!(!paths.is_empty(), "{name}: the search for paths finds none");
        assert!(
            paths.iter().all(|path| path.starts_with("/tmp/sample.") || *path == "/dev/kmsg"),
            "{name}: {paths:#?}"
        );
    }
}

#[test]
fn a_file_that_cannot_be_used_gets_its_reason_and_exit_code_1() {
    let mut newer = b"\x89VKFAULT\x02\0\0\0".to_vec();
    newer.extend(crc32fast::hash(&newer).to_le_bytes());
    for (file, reason) in [
        (None, "cannot read the file: No such file"),
        (Some(&b""[..]), "the file is empty"),
        (Some(b"plain text"), "not a vkfault dump"),
        (Some(&newer), "the dump has format version 2"),
        (Some(&sample("hang")[..30]), "the dump is cut short or damaged"),
    ] {
        let (code, stdout, stderr) = analyze(&[], file);
        assert_eq!((code, stdout.as_str()), (1, ""));
        assert!(stderr.contains(&format!("vkfault: given.vkfault: {reason}")), "{stderr}");
    }
}

#[test]
fn a_cut_dump_is_still_explained_and_the_text_says_that_it_is_cut() {
    let file = sample("use-after-free");
    let (code, text, _) = analyze(&[], Some(&file[..file.len() - 1]));
    assert_eq!(code, 0);
    assert!(text.starts_with("Use after free") && text.contains("cut short"), "{text}");
}

/// Less evidence may give a vaguer answer, but never another bug or another command.
#[test]
fn a_lost_section_never_leads_to_a_wrong_answer() {
    let mut wrong = Vec::new();
    for (name, _) in &SAMPLES[..ON_RADV] {
        let (file, verdict) = (sample(name), &*name.replace('-', "_"));
        for place in sections(&file).into_iter().skip(1) {
            let tag = file[place.start + 4..][..4].escape_ascii();
            let without = [&file[..place.start], &file[place.end..]].concat();
            for (how, spoilt) in [("without", &without[..]), ("cut before", &file[..place.start])] {
                let report = json!(vkfault::analyze(&Dump::read(spoilt).unwrap(), &Options::default()));
                assert!(report["missing"].to_string().contains("the dump"), "{name} {how} {tag}");
                let (kind, labels) = (&report["verdict"]["kind"], &report["suspects"][0]["labels"]);
                let fits =
                    kind == verdict || kind == "unknown" || (kind == "invalid_access" && verdict != "hang");
                let blames_another = labels[1].is_string() && labels[1] != "Particles";
                if !fits || blames_another {
                    wrong.push(format!("{name} {how} {tag}: {} in {labels}", report["verdict"]));
                }
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
