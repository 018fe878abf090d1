//! Makes each target's seeds, and checks that they reach the report. scripts/fuzz has them written out.

use super::*;
use crate::analysis::symbolize::elf::tests::compile::{Debug, EMIT, Objects, program};
use crate::analysis::symbolize::spirv::tests::BUILDS;
use crate::analysis::symbolize::spirv::tests::compilers::{filter, glslang, source};
use crate::analysis::vendor::radv;
use crate::format::codec;
use crate::journal::descriptors::Contents;
use crate::journal::layout::{DeviceState, Field, MAGIC};
use crate::journal::log::Logged;
use crate::journal::stream::{Head, SetRecord, Summary, Tag, piece_key, split};
use crate::report::{VendorPayload, VerdictKind};
use crate::vulkan::generated::commands::COMMANDS;
use std::fs;
use std::path::{Path, PathBuf};

fn replay(name: &str, target: fn(&[u8]) -> Option<Report>, seeds: &[Vec<u8>]) -> Vec<Report> {
    if let Some(corpus) = std::env::var_os("VKFAULT_FUZZ_CORPUS") {
        let folder = PathBuf::from(corpus).join(name);
        fs::create_dir_all(&folder).unwrap();
        for (index, seed) in seeds.iter().enumerate() {
            fs::write(folder.join(format!("seed-{index}")), seed).unwrap();
        }
    }
    seeds.iter().map(|seed| target(seed).expect("a seed is not refused")).collect()
}

fn files(folder: &str, extension: &str) -> Vec<Vec<u8>> {
    let entries = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)).unwrap();
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|found| found == extension));
    paths.sort();
    paths.into_iter().map(|path| fs::read(path).unwrap()).collect()
}

/// Targets choose by an input's length whether it stands alone.
fn at_each_length(text: &[u8], count: usize) -> Vec<Vec<u8>> {
    (0..count).map(|extra| [text, &b"\n".repeat(extra)].concat()).collect()
}

fn radv_report() -> Vec<u8> {
    let header = [56, 1, 0x1002, 0x73bf, 26 << 22, 0, 0, 0, 0, 0, 0, 0, 0, 1 << 22].map(u32::to_le_bytes);
    [header.as_flattened(), radv::tests::whole_report().as_bytes()].concat()
}

fn expanded(file: &[u8]) -> Vec<u8> {
    [SEPARATOR, &format::forge::sections(file).join(SEPARATOR)].concat()
}

#[test]
fn an_expanded_dump_gives_the_report_of_its_file() {
    let mut samples = files("samples", "vkfault");
    let facts = sample(OUT_OF_BOUNDS);
    let step = |(kind, shader): (StepKind, &Shader)| OpenStep {
        shader: shader.hash.prefix(),
        stage: 0x20,
        offset: 400,
        kind,
        address: facts.faults[0].addresses[0].address,
        rounds: 64,
        invocation: [1, 2, 3],
    };
    let open =
        [StepKind::Write, StepKind::Loop, StepKind::Read].into_iter().zip(&facts.shaders).map(step).collect();
    let trail = Some(Trail { open, unrecorded: 0 });
    let checkpoints = vec![Checkpoint { marker: Some((facts.recordings[0].id, 1)), ..Checkpoint::default() }];
    let mut rich = Dump::from_facts(Facts { vendor_binary: radv_report(), trail, checkpoints, ..facts });
    rich.add_kernel_log(files("tests/kernel-logs", "log")[0].as_slice()).unwrap();
    let (mut whole, mut redacted) = (Vec::new(), Vec::new());
    rich.write(&mut whole).unwrap();
    redact(rich, true, &[]).write(&mut redacted).unwrap();
    samples.extend([whole, redacted]);

    let mut seeds: Vec<_> = samples.iter().map(|file| expanded(file)).collect();
    seeds.push(HANG.to_vec());
    for (file, report) in samples.iter().zip(replay("dump", dump, &seeds)) {
        let original = analyze(&Dump::read(file.as_slice()).unwrap(), &Options::default());
        assert_eq!(report.to_json(), original.to_json());
    }
}

fn records<T: Logged>(log: u8, values: &[T]) -> Vec<Vec<u8>> {
    let record = |(id, value)| {
        let mut part = [&[log][..], &T::key(id).to_le_bytes()].concat();
        codec::encode(value, &mut part);
        part
    };
    (0..).zip(values).map(record).collect()
}

fn words(bytes: &[u8]) -> Vec<u32> {
    bytes.chunks(4).map(|word| word.iter().rfold(0, |word, &byte| word << 8 | u32::from(byte))).collect()
}

fn stream_record(facts: &Facts, command: &Command) -> Vec<u32> {
    let (tag, value, body) = match command {
        Command::Call { command_type, marked, arguments, details } => {
            let name = &facts.command_types.iter().find(|known| known.id == *command_type).unwrap().name;
            let id = COMMANDS.iter().position(|info| info.name.to_bytes() == name.as_bytes()).unwrap();
            let widths = COMMANDS[id].wide_arguments.iter().map(|&wide| 1 + usize::from(wide));
            let own =
                arguments.iter().zip(widths).flat_map(|(&value, width)| split(value).into_iter().take(width));
            let details =
                details.iter().flat_map(|&(index, value)| [index.into(), split(value)[0], split(value)[1]]);
            (if *marked { Tag::MarkedCall } else { Tag::Call }, id, own.chain(details).collect())
        }
        Command::Execute(secondaries) => (Tag::Execute, 0, secondaries.iter().map(|id| id.0).collect()),
        Command::BeginLabel(text) => (Tag::BeginLabel, text.len(), words(text.as_bytes())),
        Command::InsertLabel(text) => (Tag::InsertLabel, text.len(), words(text.as_bytes())),
        Command::BindSet(set) => {
            let &SetBinding { bind_point, number, layout, .. } = &**set;
            let record = SetRecord { bind_point, number, layout, set_layout: layout, key: set.contents.0 };
            (Tag::BindSet, Contents::Table as usize, record.encode().to_vec())
        }
        // The seeds give every marker both halves.
        Command::BottomMarkers(_) => return Vec::new(),
        Command::EndLabel => (Tag::EndLabel, 0, Vec::new()),
        Command::BindPipeline { bind_point, pipeline } => {
            (Tag::BindPipeline, 0, [&[*bind_point as u32][..], &split(pipeline.0)].concat())
        }
        Command::BindShader { stage, shader } => {
            (Tag::BindShader, 0, [&[*stage][..], &split(shader.0)].concat())
        }
        Command::PushConstants { offset, data } => {
            (Tag::PushConstants, data.len(), [vec![*offset], words(data)].concat())
        }
    };
    [vec![Head { tag, length: body.len(), value: value as u16 }.encode()], body].concat()
}

fn piece(facts: &Facts, recording: &Recording) -> Vec<u8> {
    let &Recording { id, command_buffer, secondary, usage, began, ended, action_count, last_marker, .. } =
        recording;
    let (command_buffer, began, ended) = (command_buffer.0, began.0, ended.0);
    let summary = Summary { command_buffer, began, ended, secondary, usage, action_count, last_marker };
    let block = [Head { tag: Tag::MarkerBlock, length: 1, value: 0 }.encode(), 0];
    let commands = recording.commands.iter().flat_map(|command| stream_record(facts, command));
    let words = summary.encode().into_iter().chain(block).chain(commands);
    [b'R'].into_iter().chain(piece_key(id, 0).to_le_bytes()).chain(words.flat_map(u32::to_le_bytes)).collect()
}

fn journal_of(facts: &Facts) -> Vec<u8> {
    let mut header = [MAGIC, DeviceState::Live as u64, 0, 0];
    header[Field::MarkersImported as usize] = 1;
    let parts = [
        vec![[b"H", header.map(u64::to_le_bytes).as_flattened()].concat(), b"S\x01".into()],
        vec![b"M\x02\0\0\0\x01\0\0\0".into()],
        records(b'F', facts.device.as_slice()),
        records(b'F', facts.loss.as_slice()),
        records(b'F', &facts.faults),
        records(b'W', &facts.submissions),
        records(b'W', &facts.host_calls),
        records(b'W', &facts.probes),
        records(b'O', &facts.objects),
        facts.recordings.iter().map(|recording| piece(facts, recording)).collect(),
    ];
    parts.concat().join(SEPARATOR)
}

#[test]
fn a_journal_made_of_a_sample_has_its_crash() {
    let seeds: Vec<_> = files("samples", "vkfault").iter().map(|file| journal_of(&sample(file))).collect();
    let reports = replay("journal", journal, &seeds);
    let freed = reports.iter().find(|report| report.verdict.kind == VerdictKind::UseAfterFree).unwrap();
    assert_eq!(freed.suspects[0].labels, ["Frame", "Particles"]);
}

#[test]
fn a_module_reaches_the_report() {
    let stages = include_bytes!("../spirv/trace/tests/shaders/stages.glsl");
    let stage = |name| filter("glslang", &format!("-V -S {name} -D{name} --target-env vulkan1.2"), stages);
    let modules = BUILDS.iter().map(|(_, code)| code.clone());
    let modules = modules.chain([glslang("loops.comp", "-g"), glslang("loops.comp", "-gVS")]);
    let modules = modules.chain(["vert", "tesc", "frag", "mesh", "rgen"].map(stage));
    let text = source("particles.comp");
    let seeds: Vec<_> =
        modules.flat_map(|code| at_each_length(&[&code, SEPARATOR, text.as_bytes()].concat(), 2)).collect();
    let reports = replay("spirv", spirv, &seeds);
    let has_source = |report: &&Report| report.suspects[0].locations.iter().any(|at| !at.excerpt.is_empty());
    assert!(reports.iter().filter(has_source).count() >= 10);
}

#[test]
fn a_code_object_reaches_the_report() {
    let builds = [(Debug::Dwarf4, "pal.o"), (Debug::Embedded, "rela.o"), (Debug::Checksums, "linked.so")];
    let seeds = builds.map(|(debug, name)| {
        let objects = Objects::new(&program(debug), "");
        let listing: String = objects.disassembly(name).split_inclusive('\n').take(40).collect();
        let size = objects.packed(name, ".text").1.to_le_bytes();
        [&objects.bytes(name), listing.as_bytes(), EMIT.as_bytes(), &size].join(SEPARATOR)
    });
    assert!(replay("elf", elf, &seeds).iter().any(|report| report.to_json().contains("pool.glsl")));
}

#[test]
fn a_vendor_binary_reaches_the_report() {
    let mut seeds = at_each_length(&radv_report(), 4);
    seeds.extend(files("samples", "vkfault").iter().map(|file| sample(file).vendor_binary));
    seeds.retain(|seed| !seed.is_empty());
    for report in &replay("vendor", vendor, &seeds)[..4] {
        assert!(matches!(report.vendor_binary.as_ref().unwrap().payload, VendorPayload::Radv(_)));
    }
}

#[test]
fn a_kernel_log_reaches_the_report() {
    let seeds: Vec<_> =
        files("tests/kernel-logs", "log").iter().flat_map(|log| at_each_length(log, 2)).collect();
    for pair in replay("kernel_log", kernel_log, &seeds).chunks(2) {
        assert!(pair.iter().any(|report| report.kernel_log.is_some()));
    }
}

#[test]
fn each_other_kind_of_log_reaches_the_report() {
    let all = ["log", "json", "txt", "gz"].map(|extension| files("tests/field-logs", extension));
    let having = |words: &[&str]| {
        let has_one = |file: &&Vec<u8>| words.iter().any(|word| String::from_utf8_lossy(file).contains(word));
        Vec::from_iter(
            all.iter().flatten().filter(has_one).filter(|file| !file.starts_with(b"{\n \"")).cloned(),
        )
    };
    let msm = b"module: msm\ntime: 5.0\ncomm: game\n  - iova=0000000104a30040\n  - dir=READ\n".to_vec();
    let dxvk = b"err: DXVK: Hang detected:\nerr: - Memory address: 0x5000 (type 2)\nerr: !!! Potential hang region BEGIN\nerr: 1: Draw";
    let reports = [
        replay(
            "program_log",
            program_log,
            &[having(&["radv", "err:", "ERROR: "]), vec![dxvk.to_vec()]].concat(),
        ),
        replay("crash_file", crash_file, &[all[2].clone(), vec![msm]].concat()),
        replay("log_records", log_records, &having(&["MESSAGE", "\"msg\""])),
        replay("kernel_log", kernel_log, &[all[0].clone(), all[3].clone()].concat()),
    ];
    assert!(reports.iter().all(|reports| reports.len() >= 3));
    assert!(
        reports.iter().flatten().all(|report| report.kernel_log.as_ref().is_some_and(|log| log.faults > 0))
    );
}
