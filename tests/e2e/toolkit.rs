//! `inspect`, `extract` and `redact`.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use serde_json::{Value, json};

use crate::support::{Driver, Finished, Program, Sandbox};

const DUMP: &str = "crash.vkfault";
const COPY: &str = "public.vkfault";
const AMDGPU: &str = include_str!("../kernel-logs/amdgpu-6.x.log");
const SPIRV_MAGIC: &[u8] = b"\x03\x02\x23\x07";

fn captured(program: &Program, options: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.run(&program.captured(options));
    sandbox
}

fn on_radv(options: &[&str]) -> Sandbox {
    captured(&Driver::Radv.testapp("fault bug=freed"), options)
}

fn vkfault(sandbox: &Sandbox, arguments: &[&str]) -> Finished {
    sandbox.run(&Program::vkfault(arguments))
}

#[track_caller]
fn json_of(run: &Finished, exit_code: i32) -> Value {
    serde_json::from_str(&run.assert_exit(exit_code).stdout).unwrap()
}

/// A section, read as formats/vkfault.md says and with none of vkfault's code.
struct Section {
    offset: usize,
    tag: String,
    checksum: u32,
    body: Vec<u8>,
}

fn sections(sandbox: &Sandbox, name: &str) -> Vec<Section> {
    let file = fs::read(sandbox.path(name)).unwrap();
    let (mut sections, mut offset) = (Vec::new(), 16);
    while offset < file.len() {
        let size = u32::from_le_bytes(*file[offset + 24..].first_chunk().unwrap()) as usize;
        let stored = &file[offset + 40..][..size];
        let tag = String::from_utf8_lossy(&file[offset + 4..][..4]).into();
        let body = zstd::decode_all(stored).unwrap();
        sections.push(Section { offset, tag, checksum: crc32fast::hash(stored), body });
        offset += 40 + size;
    }
    sections
}

fn holds(sandbox: &Sandbox, name: &str, secret: impl AsRef<[u8]>) -> bool {
    let secret = secret.as_ref();
    let has_it = |section: &Section| section.body.windows(secret.len()).any(|part| part == secret);
    sections(sandbox, name).iter().any(has_it)
}

/// Puts a section in place of the one with that tag, or else before the closing table of contents.
fn add_section(sandbox: &Sandbox, tag: &[u8; 4], body: &[u8]) {
    let mut file = fs::read(sandbox.path(DUMP)).unwrap();
    let stored = zstd::encode_all(body, 0).unwrap();
    let dump_id = u32::from_le_bytes(*file[28..].first_chunk().unwrap());
    let words = [1, dump_id, 0, 1, stored.len() as u32, body.len() as u32, crc32fast::hash(&stored)];
    let header = [&b"\x89SEC"[..], tag, &words.map(u32::to_le_bytes).concat()].concat();
    let all = sections(sandbox, DUMP);
    let end = all.last().unwrap().offset;
    let old = all.windows(2).find(|pair| pair[0].tag.as_bytes() == tag);
    file.splice(
        old.map_or(end..end, |pair| pair[0].offset..pair[1].offset),
        [&header[..], &crc32fast::hash(&header).to_le_bytes(), &stored].concat(),
    );
    fs::write(sandbox.path(DUMP), file).unwrap();
}

/// A string or a list of bytes, of up to 250.
fn counted(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    [&[bytes.as_ref().len() as u8], bytes.as_ref()].concat()
}

/// What a copy keeps of a frame's names has tests of its own.
fn keep_only_addresses_of_frames(value: &mut Value) {
    match value {
        Value::Array(items) if items.first().is_some_and(|first| first["inlined"].is_boolean()) => {
            let calls = items.iter().filter(|frame| frame["inlined"] == false);
            *items = calls.take(3).map(|frame| frame["address"].clone()).collect();
        }
        Value::Array(items) => items.iter_mut().for_each(keep_only_addresses_of_frames),
        Value::Object(fields) => fields.values_mut().for_each(keep_only_addresses_of_frames),
        _ => {}
    }
}

/// Redacts with and without `--names`, and leaves the copy without as `COPY`. Gives the original's verdict.
#[track_caller]
fn assert_redaction_keeps_the_verdict(sandbox: &Sandbox, input: &str) -> Value {
    let gist = |report: &Value, with_names: bool| {
        let mut first = report["suspects"][0].as_object().cloned().unwrap_or_default();
        let named = [
            "labels",
            "pipeline",
            "shaders",
            "leads",
            "command_buffer",
            "arguments",
            "argument_summary",
            "attachments",
        ];
        let from_code = ["locations", "pipeline_description"];
        first.retain(|key, _| !from_code.contains(&&**key) && (with_names || !named.contains(&&**key)));
        let mut first = Value::from(first);
        keep_only_addresses_of_frames(&mut first);
        // A shader's source file is read from its code too.
        for shader in first.get_mut("shaders").and_then(Value::as_array_mut).into_iter().flatten() {
            shader["source_name"] = Value::Null;
        }
        let (verdict, signature) = (&report["verdict"], with_names.then(|| &report["signature"]));
        json!([verdict["kind"], verdict["confidence"], report["simulated"], signature, first])
    };
    let original = sandbox.report(input);
    for options in [&["--names"][..], &[]] {
        vkfault(sandbox, &[&["redact", input, "-o", COPY], options].concat()).assert_exit(0);
        let copy = sandbox.report(COPY);
        assert_eq!(gist(&copy, options.is_empty()), gist(&original, options.is_empty()));
        assert!(copy["missing"].to_string().contains("this copy was redacted"));
        let removed = ["KLOG", "SHDR", "CODE", "VBIN"];
        assert!(sections(sandbox, COPY).iter().all(|section| !removed.contains(&&*section.tag)));
        assert!(!holds(sandbox, COPY, SPIRV_MAGIC) && !holds(sandbox, COPY, env!("CARGO_MANIFEST_DIR")));
    }
    vkfault(sandbox, &["redact", COPY, "-o", "twice"]).assert_exit(0);
    assert_eq!(gist(&sandbox.report("twice"), true), gist(&original, true));
    original["verdict"]["kind"].clone()
}

#[test]
fn inspect_lists_every_section_and_the_facts() {
    let sandbox = on_radv(&[]);
    add_section(&sandbox, b"N\x1bW!", b"from the future");
    let text = vkfault(&sandbox, &["inspect", DUMP]);
    text.assert_exit(0).assert_stdout_has("unknown").assert_stdout_has("The file is sound.");
    assert!(!text.stdout.contains('\x1b'));
    let found = json_of(&vkfault(&sandbox, &["inspect", "--json", DUMP]), 0);
    for (index, Section { offset, checksum, body, .. }) in sections(&sandbox, DUMP).into_iter().enumerate() {
        let row = &found["sections"][index];
        let listed = json!([row["offset"], row["checksum"], row["expanded_size"]]);
        assert_eq!(listed, json!([offset, checksum, body.len()]));
        text.assert_stdout_has(&format!("{checksum:08x}"));
    }
    let (facts, report) = (&found["facts"], sandbox.report(DUMP));
    assert_eq!(facts["FALT"][0]["addresses"][0]["address"], report.addresses()[0]["address"]);
    assert!(facts["SHDR"][0]["code"].as_str().unwrap().starts_with("03022307"));
    let format = include_str!("../../formats/vkfault.md");
    let tags = facts.as_object().unwrap().keys();
    assert!(tags.into_iter().all(|tag| format.contains(&format!("| `{tag}` |"))));
}

#[test]
fn damage_is_placed_by_inspect_and_survives_redaction() {
    let sandbox = on_radv(&[]);
    let whole = fs::read(sandbox.path(DUMP)).unwrap();
    for Section { offset, tag, .. } in sections(&sandbox, DUMP).into_iter().filter(|one| one.tag != "TOCS") {
        let mut flipped = whole.clone();
        flipped[offset + 44] ^= 1;
        for (bytes, state) in [(&flipped[..], "corrupt"), (&whole[..offset + 44], "cut")] {
            fs::write(sandbox.path("bad"), bytes).unwrap();
            let text = vkfault(&sandbox, &["inspect", "bad"]);
            text.assert_exit(1).assert_stdout_has(state).assert_stdout_has(&format!("byte {offset}"));
            let found = json_of(&vkfault(&sandbox, &["inspect", "--json", "bad"]), 1);
            assert!(found["damage"].to_string().contains(&tag));
            assert_redaction_keeps_the_verdict(&sandbox, "bad");
        }
    }
}

#[test]
fn extract_gives_valid_shaders_and_radvs_report() {
    let sandbox = on_radv(&["--driver-diagnostics"]);
    let run = vkfault(&sandbox, &["extract", DUMP, "-o", "out"]);
    run.assert_exit(0).assert_stdout_has(".spv");
    let mode = |name: &str| fs::metadata(sandbox.path(name)).unwrap().permissions().mode() & 0o777;
    let listed = Vec::from_iter(run.stdout.lines().map(|line| line.split_once(": ").unwrap().0));
    assert_eq!((listed.len(), mode("out")), (fs::read_dir(sandbox.path("out")).unwrap().count(), 0o700));
    for name in listed {
        assert_eq!(mode(name), 0o600);
        if name.ends_with(".spv") {
            let validate = Driver::Lavapipe.tool("spirv-val").args(["--target-env", "vulkan1.3", name]);
            sandbox.run(&validate).assert_exit(0);
        }
    }
    let read = |name| fs::read(sandbox.path(name)).unwrap();
    let stored = sections(&sandbox, DUMP).into_iter().filter(|section| section.tag == "VBIN");
    assert!(read("out/vendor-binary.bin") == Vec::from_iter(stored.flat_map(|section| section.body)));
    assert!(read("out/vendor-binary.bin")[56..] == read("out/vendor-payload.txt"));
    // With no driver's report beside it, the verdict rests on RADV's text.
    for input in ["out/vendor-binary.bin", "out"] {
        assert_eq!(assert_redaction_keeps_the_verdict(&sandbox, input), "invalid_access");
    }
    fs::remove_file(sandbox.path("out/vm_fault.log")).unwrap();
    assert_eq!(assert_redaction_keeps_the_verdict(&sandbox, "out"), "hang");
    assert_eq!(assert_redaction_keeps_the_verdict(&sandbox, DUMP), "use_after_free");
}

#[test]
fn extract_writes_the_files_that_nsights_advice_names_and_code_and_logs() {
    let sandbox = captured(&Driver::Lavapipe.testapp("fault"), &["--simulate", "hang:nvidia"]);
    add_section(&sandbox, b"CODE", &[vec![7, 0x20], counted(b"\x7fELF."), counted("s_endpgm")].concat());
    add_section(&sandbox, b"KLOG", &[counted("x"), vec![1, 0], counted("a\x1b[2J"), vec![0]].concat());
    vkfault(&sandbox, &["extract", DUMP, "-o", "a/b"]).assert_exit(0);
    let read = |name| fs::read(sandbox.path("a/b").join(name)).unwrap();
    let names = ["vendor-binary.nv-gpudmp", "vendor-payload.nv-gpudmp"];
    let [whole, payload] = names.map(read);
    assert!(whole.ends_with(&payload) && whole.len() >= payload.len() + 56);
    let advice = sandbox.report(DUMP)["vendor_binary"]["payload"]["advice"].to_string();
    assert!(names.iter().all(|name| advice.contains(name)));
    let others = ["pipeline-7-compute.elf", "pipeline-7-compute.s", "kernel.log"].map(read);
    assert_eq!(others, [&b"\x7fELF."[..], b"s_endpgm", b"a\\u{1b}[2J\n"]);
}

#[test]
fn nothing_is_overwritten_or_written_through_a_link() {
    let sandbox = on_radv(&["--driver-diagnostics"]);
    let before = fs::read(sandbox.path(DUMP)).unwrap();
    fs::create_dir(sandbox.path("out")).unwrap();
    symlink("../target", sandbox.path("out/trace.log")).unwrap();
    symlink(".", sandbox.path("link")).unwrap();
    for (command, output, why) in [
        ("extract", "out", "trace.log exists"),
        ("extract", "link/", "symbolic link"),
        ("extract", DUMP, "cannot write into"),
        ("redact", "link/crash.vkfault", "would overwrite"),
        ("redact", "out/trace.log", "not a regular file"),
        ("redact", "absent/copy", "cannot write"),
    ] {
        vkfault(&sandbox, &[command, DUMP, "-o", output]).assert_exit(1).assert_stderr_has(why);
    }
    vkfault(&sandbox, &["redact", DUMP, "-o", COPY]).assert_exit(0);
    vkfault(&sandbox, &["extract", COPY, "-o", "none"])
        .assert_exit(0)
        .assert_stdout_has("Nothing to extract");
    assert_eq!(sandbox.files(), [DUMP, "link", "out", COPY]);
    assert_eq!(fs::read_dir(sandbox.path("out")).unwrap().count(), 1);
    assert!(fs::read(sandbox.path(DUMP)).unwrap() == before);
}

#[test]
fn a_traced_crash_keeps_its_verdict_and_gets_its_line_back_from_extracted_shaders() {
    let program = Driver::Lavapipe.testapp("bad-pointer stage=compute access=write pointer=null");
    let sandbox = captured(&program, &["--trace-shaders"]);
    assert_eq!(assert_redaction_keeps_the_verdict(&sandbox, DUMP), "null_pointer");
    vkfault(&sandbox, &["extract", DUMP, "-o", "out"]).assert_exit(0);
    let place = |report: &Value| report["suspects"][0]["locations"][0].clone();
    assert!(place(&sandbox.report(COPY))["line"].is_null());
    let restored = place(&json_of(&vkfault(&sandbox, &["analyze", "--json", COPY, "--symbols", "out"]), 0));
    assert!(restored["line"].is_u64());
    assert_eq!(restored, place(&sandbox.report(DUMP)));
}

#[test]
fn a_deadlock_keeps_its_verdict() {
    let sandbox = Sandbox::new();
    let program = Driver::Lavapipe.testapp("stall on=timeline").captured(&["--watchdog", "0.5"]);
    let mut running = sandbox.start(&program);
    running.wait_until_ready();
    running.wait_until("the watchdog fired", |running| running.has_stalled());
    assert_eq!(assert_redaction_keeps_the_verdict(&sandbox, DUMP), "deadlock");
    running.finish();
}

#[test]
fn every_simulated_scenario_keeps_its_verdict() {
    let scenarios = "use-after-free out-of-bounds null-pointer hang watchdog-timeout out-of-memory shader-abort \
                     recovered storm sc-faults invalid-instruction api-misuse";
    for scenario in scenarios.split(' ') {
        let simulation = format!("{scenario}@Particles");
        let sandbox = captured(&Driver::Lavapipe.testapp("fault"), &["--simulate", &simulation]);
        assert_redaction_keeps_the_verdict(&sandbox, DUMP);
        vkfault(&sandbox, &["redact", "--names", DUMP, "-o", COPY]).assert_exit(0);
        assert!(!holds(&sandbox, COPY, "Particle") && !holds(&sandbox, COPY, "testapp"), "{scenario}");
    }
}

#[test]
fn a_verdict_from_the_kernels_log_outlives_the_log() {
    let sandbox = Sandbox::new();
    for log in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/kernel-logs")).unwrap() {
        assert_redaction_keeps_the_verdict(&sandbox, log.unwrap().path().to_str().unwrap());
    }
    fs::write(sandbox.path("log"), AMDGPU).unwrap();
    assert_ne!(assert_redaction_keeps_the_verdict(&sandbox, "log"), "unknown");

    // The driver calls this a hang, and only the kernel knows better.
    let sandbox = captured(&Driver::Radv.testapp("fault bug=hang"), &[]);
    let process = format!("hushhush pid {}", sandbox.report(DUMP)["process"]["pid"]);
    let fault = |process: &str, address: &str| {
        [
            format!("page fault (src_id:0 for process {process} thread t pid 1)"),
            format!("in page at address {address} from client 10"),
        ]
        .map(|line| [vec![0], counted(format!("amdgpu 0000:0a:00.0: amdgpu: {line}"))].concat())
        .concat()
    };
    let lines = [fault("hushhush pid 4000000000", "0x5000000"), fault(&process, "0x0")].concat();
    add_section(
        &sandbox,
        b"KLOG",
        &[counted("hushhush"), vec![4], lines, vec![1], counted("/hushhush")].concat(),
    );
    assert_eq!(assert_redaction_keeps_the_verdict(&sandbox, DUMP), "null_pointer");
    assert!(!holds(&sandbox, COPY, "hushhush"));
    assert!(!sandbox.report(COPY).to_string().contains("0x5000000"));
}

#[test]
fn no_planted_secret_is_left_in_any_section() {
    let sandbox = on_radv(&[]);
    // Each secret has the length of the text that it replaces.
    let planted = [("Particles", "/hush/a b"), ("ParticlePool", r"C:\hush\pool"), ("Frame", "hushy")];
    for section in sections(&sandbox, DUMP).iter().filter(|section| ["RECS", "OBJS"].contains(&&*section.tag))
    {
        let mut body = section.body.clone();
        for (text, secret) in planted {
            while let Some(at) = body.windows(text.len() + 1).position(|part| part == counted(text)) {
                body[at + 1..][..text.len()].copy_from_slice(secret.as_bytes());
            }
        }
        add_section(&sandbox, section.tag.as_bytes().try_into().unwrap(), &body);
    }
    add_section(&sandbox, b"GAPS", &[counted("~/hush"), counted("cannot read /srv/hush: gone")].concat());
    add_section(&sandbox, b"NEWS", b"hush");
    let original = sandbox.report(DUMP);
    assert_eq!(original["suspects"][0]["labels"], json!(["hushy", "/hush/a b"]));
    sandbox.run(&Program::vkfault(&["redact", DUMP, "-o", COPY]).env("USER", "hushy")).assert_exit(0);
    assert!(!holds(&sandbox, COPY, "hush"));
    let copy = sandbox.report(COPY);
    copy.assert_first_suspect("vkCmdDispatch", &["<removed>", "<path 2>"], "EmitParticles");
    let gist = |report: &Value| json!([report["signature"], report["verdict"]["confidence"]]);
    assert_eq!(gist(&copy), gist(&original));
}

#[test]
fn the_process_and_its_environment_give_nothing_away() {
    let program = Driver::Lavapipe
        .testapp("fault command=draw")
        .env("DXVK_LOG_PATH", "/home/hushy/logs")
        .env("DXVK_HUD", "fps,Hushy")
        .env("VK_API_TOKEN", "hush123")
        .env("RADV_PERFTEST", "nggc");
    let sandbox = captured(&program, &["--simulate", "hang@Particles"]);
    assert_redaction_keeps_the_verdict(&sandbox, DUMP);
    for secret in ["hush", "Hush", "command=draw", "/usr/"] {
        assert!(holds(&sandbox, DUMP, secret) && !holds(&sandbox, COPY, secret), "{secret}");
    }
    assert!(holds(&sandbox, COPY, "nggc"));
}

#[test]
fn hostile_names_stay_text() {
    let sandbox = captured(&Driver::Radv.testapp("names bug=freed"), &["--driver-diagnostics"]);
    for arguments in [&["inspect", DUMP][..], &["inspect", "--json", DUMP], &["extract", DUMP, "-o", "a/b/c"]]
    {
        let run = vkfault(&sandbox, arguments);
        assert!(!run.assert_exit(0).stdout.contains(['\x1b', '\x07', '\r', '\u{9b}', '\u{202e}']));
        assert_eq!(run.stdout.contains("owned"), arguments.contains(&"--json"));
    }
    assert_eq!(
        sandbox.run(&Program::shell("find . -type f ! -path './a/b/c/*'")).stdout,
        "./crash.vkfault\n"
    );
    vkfault(&sandbox, &["redact", DUMP, "-o", COPY]).assert_exit(0);
    assert!(holds(&sandbox, DUMP, "../") && !holds(&sandbox, COPY, "../"));
    assert_eq!(sandbox.report(COPY)["signature"], sandbox.report(DUMP)["signature"]);
}

#[test]
fn a_command_line_in_the_processs_name_does_not_survive() {
    for title in ["game --password=hush", "game hush", "game --key=a/hush"] {
        let renaming = Program::new("bash").args(["-c", r#"exec -a "$0" "$@""#, title]);
        let sandbox =
            captured(&Driver::System.testapp("fault").started_by(renaming), &["--simulate", "hang"]);
        assert_redaction_keeps_the_verdict(&sandbox, DUMP);
        assert!(holds(&sandbox, DUMP, "hush") && !holds(&sandbox, COPY, "hush"), "{title}");
    }
    let sandbox = captured(&Driver::System.testapp("fault"), &["--simulate", "hang"]);
    assert_redaction_keeps_the_verdict(&sandbox, DUMP);
    assert_eq!(sandbox.report(COPY)["process"]["name"], "testapp");
}
