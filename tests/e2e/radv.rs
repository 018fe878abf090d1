//! RADV's hang report and its waves.

use std::fs;

use serde_json::{Value, json};

use crate::support::{Driver, EXIT_DEVICE_LOST, Program, Sandbox};

const SOURCE: &str = include_str!("../shaders/waves.comp");

/// What a line of waves.comp says that RADV makes of it.
struct Access {
    line: usize,
    opcode: &'static str,
    function: &'static str,
}

fn accesses() -> Vec<Access> {
    let access = |(line, text): (usize, &'static str)| {
        let (opcode, function) = text.split_once("// @ ")?.1.split_once(' ')?;
        Some(Access { line, opcode, function })
    };
    (1..).zip(SOURCE.lines()).filter_map(access).collect()
}

/// Makes `NAME.spv` of waves.comp.
pub fn compile(sandbox: &Sandbox, flag: &str, name: &str) {
    fs::write(sandbox.path("waves.comp"), SOURCE).unwrap();
    let arguments = ["--quiet", "-V", flag, "waves.comp", "-o", &format!("{name}.spv")];
    sandbox.run(&Driver::Lavapipe.tool("glslang").args(arguments)).assert_exit(0);
    fs::remove_file(sandbox.path("waves.comp")).unwrap();
}

/// The test program hung in `shader`, with a wave at each offset.
fn hung(sandbox: &Sandbox, shader: &str, offsets: &[u64]) -> Program {
    let umr_folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/rig/bin");
    Driver::Radv
        .testapp("shader")
        .args([format!("name={}", sandbox.path(shader).display())])
        .env("PATH", format!("{umr_folder}:{}", std::env::var("PATH").unwrap()))
        .env("RIG_WAVE_OFFSETS", offsets.iter().map(u64::to_string).collect::<Vec<_>>().join(" "))
}

/// The offset and opcode of each instruction, from the report that RADV writes with no vkfault about.
fn instructions(sandbox: &Sandbox, program: &Program) -> Vec<(u64, String)> {
    let home = tempfile::tempdir().unwrap();
    sandbox.run(&program.clone().env("RADV_DEBUG", "hang,nocache,nirdebuginfo").env("HOME", home.path()));
    let mut folders = fs::read_dir(home.path()).unwrap().map(|entry| entry.unwrap().path());
    let listing = folders.find_map(|folder| fs::read_to_string(folder.join("pipeline.log")).ok());
    let instruction = |line: &str| {
        let offset = line.split_once(", off=")?.1.split(',').next()?.parse().ok()?;
        Some((offset, line.split_whitespace().next()?.to_owned()))
    };
    listing.expect("RADV wrote no report").lines().filter_map(instruction).collect()
}

fn capture(sandbox: &Sandbox, program: &Program) {
    sandbox.run(&program.captured(&["--driver-diagnostics"])).assert_exit(EXIT_DEVICE_LOST);
}

/// Those of the accesses to a buffer or to shared memory.
fn memory_offsets(sandbox: &Sandbox, program: &Program) -> Vec<u64> {
    let mut instructions = instructions(sandbox, program);
    instructions
        .retain(|(_, opcode)| ["global_", "flat_", "ds_"].iter().any(|unit| opcode.starts_with(unit)));
    assert_eq!(instructions.len(), accesses().len(), "{instructions:?}");
    instructions.iter().map(|(offset, _)| *offset).collect()
}

pub fn capture_waves(sandbox: &Sandbox, shader: &str) {
    let offsets = memory_offsets(sandbox, &hung(sandbox, shader, &[0]));
    capture(sandbox, &hung(sandbox, shader, &offsets));
}

fn analyze(sandbox: &Sandbox, options: &[&str]) -> Value {
    let analysis = sandbox.run(&Program::vkfault(&["analyze", "--json", "crash.vkfault"]).args(options));
    serde_json::from_str(&analysis.assert_exit(0).stdout).unwrap()
}

fn list(value: &Value) -> &[Value] {
    value.as_array().expect("not a list")
}

#[track_caller]
fn site<'a>(report: &'a Value, opcode: &str) -> &'a Value {
    let has_opcode = |site: &&Value| {
        site["locations"][0]["machine_instruction"]
            .as_str()
            .is_some_and(|text| text.split(' ').next() == Some(opcode))
    };
    list(&report["instructions"])
        .iter()
        .find(has_opcode)
        .unwrap_or_else(|| panic!("no wave was placed at {opcode}"))
}

#[track_caller]
fn assert_every_access_resolves(report: &Value) {
    assert_eq!(list(&report["instructions"]).len(), accesses().len());
    for Access { line, opcode, function } in accesses() {
        let site = site(report, opcode);
        let [place] = list(&site["locations"]) else { panic!("not one place: {site}") };
        let found =
            json!([site["pipeline"], place["method"], place["file"], place["line"], place["function"]]);
        assert_eq!(found, json!(["Chosen", "instruction_address", "waves.comp", line, function]), "{opcode}");
        let text = SOURCE.lines().nth(line - 1);
        assert!(list(&place["excerpt"]).contains(&json!({ "line": line, "text": text })), "{place}");
    }
    assert_eq!(list(&report["suspects"][0]["locations"]).len(), accesses().len());
}

#[test]
fn a_wave_on_each_memory_instruction_resolves_with_either_kind_of_debug_info() {
    for flag in ["-g", "-gVS"] {
        let sandbox = Sandbox::new();
        compile(&sandbox, flag, "waves");
        capture_waves(&sandbox, "waves");
        assert_every_access_resolves(&analyze(&sandbox, &[]));
    }
}

#[test]
fn a_stripped_shader_resolves_with_symbols_and_has_no_line_without() {
    for flag in ["-g", "-gVS"] {
        let sandbox = Sandbox::new();
        fs::create_dir(sandbox.path("symbols")).unwrap();
        compile(&sandbox, flag, "symbols/any-name");
        if flag == "-g" {
            let strip = ["--strip-debug", "symbols/any-name.spv", "-o", "shipped.spv"];
            sandbox.run(&Driver::Lavapipe.tool("spirv-opt").args(strip)).assert_exit(0);
        } else {
            // A second build, whose ids differ. The rig's spirv-opt crashes when it strips this module.
            compile(&sandbox, "-g0", "shipped");
        }
        capture_waves(&sandbox, "shipped");
        assert_every_access_resolves(&analyze(&sandbox, &["--symbols", "symbols"]));

        let bare = analyze(&sandbox, &[]);
        let place = &site(&bare, "global_atomic_umax")["locations"][0];
        assert!(place["line"].is_null(), "{place}");
        assert!(place["spirv_instruction"].as_str().unwrap().contains("OpAtomicUMax"), "{place}");
    }
}

#[test]
fn waves_at_one_place_are_one_row_and_a_wave_between_instructions_is_unmapped() {
    let sandbox = Sandbox::new();
    compile(&sandbox, "-g", "waves");
    let instructions = instructions(&sandbox, &hung(&sandbox, "waves", &[0]));
    let offset = |wanted| instructions.iter().find(|(_, opcode)| opcode == wanted).unwrap().0;
    let (load, store) = (offset("global_load_dword"), offset("global_store_dword"));
    // Both have two words. RADV itself places no wave after one that fits no instruction.
    capture(&sandbox, &hung(&sandbox, "waves", &[load, load, load, load + 4, store, store]));
    let report = analyze(&sandbox, &[]);
    assert_eq!(report["vendor_binary"]["payload"]["wave_count"], 6);
    assert_eq!(site(&report, "global_load_dword")["count"], 3);
    assert_eq!(site(&report, "global_store_dword")["count"], 2);
    let [_, _, stray] = list(&report["instructions"]) else { panic!("not three rows") };
    assert!(stray["unmapped"].is_string() && list(&stray["locations"]).is_empty(), "{stray}");
}

#[test]
fn the_hang_report_is_read_section_by_section() {
    for (chip, register) in
        [("navi21", "GCVM_L2_PROTECTION_FAULT_STATUS"), ("vega10", "VM_CONTEXT1_PROTECTION_FAULT_STATUS")]
    {
        let sandbox = Sandbox::new();
        let program = Driver::Radv.testapp("shader freed").env("AMDGPU_GPU_ID", chip);
        let run = sandbox.run(&program.captured(&["--driver-diagnostics"]));
        let address = run.assert_exit(EXIT_DEVICE_LOST).stdout.split_once("fault address 0x").unwrap().1;
        let page = u64::from_str_radix(address.lines().next().unwrap(), 16).unwrap() & 0xffff_ffff_ffff;

        let report = analyze(&sandbox, &[]);
        let (binary, payload) = (&report["vendor_binary"], &report["vendor_binary"]["payload"]);
        assert_eq!(
            json!([binary["header"]["vendor"], binary["warnings"], payload["kind"]]),
            json!(["AMD", [], "radv"])
        );
        let fault = &payload["page_fault"];
        let found = u64::from_str_radix(&fault["page"].as_str().unwrap()[2..], 16).unwrap();
        assert_eq!((found & 0xffff_ffff_ffff, &fault["register"]), (page, &json!(register)));
        assert!(list(&fault["fields"]).contains(&json!({ "name": "RW", "value": 1, "meaning": "a write" })));
        assert_eq!(payload["last_trace_point"]["next_packet"], "DISPATCH_DIRECT");
        let events: Vec<_> =
            list(&payload["allocations_at_fault"]).iter().map(|event| &event["released"]).collect();
        // The allocation, its memory and its buffer come and go. The driver may then use the address again.
        assert_eq!(events[..6], [false, false, false, true, true, true]);
        assert!(
            list(&payload["sections"]).iter().all(|section| section["preview"].is_null()),
            "a new section"
        );

        let text = sandbox.run(&Program::vkfault(&["analyze", "crash.vkfault"]));
        text.assert_stdout_has("RADV's hang report")
            .assert_stdout_has("RW 1: a write")
            .assert_stdout_has("    freed ");
    }
}

#[test]
fn the_kernels_log_is_taken_out_of_the_hang_report() {
    let report = crate::report_on(&Driver::Radv.testapp("shader"), &["--driver-diagnostics"]);
    let note = "vkfault removed the kernel's log, which holds other programs' lines.\n";
    let section = json!({ "name": "dmesg", "size": format!("{:#x}", note.len()), "preview": null });
    assert!(list(&report["vendor_binary"]["payload"]["sections"]).contains(&section));
}

/// Each generation encodes and schedules its instructions otherwise, and newer ones rename them.
#[test]
fn the_accesses_resolve_on_other_generations() {
    for chip in ["vega10", "navi31"] {
        let sandbox = Sandbox::new();
        compile(&sandbox, "-g", "waves");
        let program = |offsets: &[u64]| hung(&sandbox, "waves", offsets).env("AMDGPU_GPU_ID", chip);
        capture(&sandbox, &program(&memory_offsets(&sandbox, &program(&[0]))));
        let report = analyze(&sandbox, &[]);
        let place = |site: &Value| json!([site["locations"][0]["line"], site["locations"][0]["function"]]);
        let found: Vec<_> = list(&report["instructions"]).iter().map(place).collect();
        for Access { line, function, .. } in accesses() {
            assert!(found.contains(&json!([line, function])), "{chip} lacks line {line}: {found:?}");
        }
    }
}

#[test]
fn a_wave_that_fits_the_shaders_of_two_suspects_is_given_to_neither() {
    let sandbox = Sandbox::new();
    compile(&sandbox, "-g0", "waves");
    // The innocent dispatches get a variant that differs only in the generator's number.
    let mut variant = fs::read(sandbox.path("waves.spv")).unwrap();
    variant[8] ^= 1;
    fs::write(sandbox.path("emit.comp.spv"), variant).unwrap();
    let offsets = memory_offsets(&sandbox, &hung(&sandbox, "waves", &[0]));
    let program = hung(&sandbox, "waves", &offsets[..1]).env("TESTAPP_SHADERS", sandbox.path("."));
    sandbox
        .run(&program.captured(&["--driver-diagnostics", "--markers", "off"]))
        .assert_exit(EXIT_DEVICE_LOST);
    let site = &analyze(&sandbox, &[])["instructions"][0];
    assert!(site["pipeline"].is_null(), "{site}");
    assert!(site["unmapped"].as_str().is_some_and(|why| why.contains("several suspects")), "{site}");
}
