//! What the targets in fuzz/ call. Each takes one kind of untrusted input through the analysis to every renderer.
//!
//! An input may have several parts, with [`SEPARATOR`] between them. Unlike a length, that survives an insertion.

mod journal;
#[cfg(test)]
mod tests;

use crate::analysis::symbolize::elf::Code;
use crate::analysis::symbolize::spirv::{Module, Suspicion};
use crate::analysis::toolkit::inspect;
use crate::analysis::toolkit::redact::redact;
use crate::format::model::*;
use crate::report::render::is_unsafe;
use crate::spirv::Binary;
use crate::spirv::trace::{Request, rewrite};
use crate::{Dump, Options, Report, analyze, format};
use std::io::{self, Read};

const SEPARATOR: &[u8] = b"\x89CUT";
const HANG: &[u8] = include_bytes!("../../samples/hang.vkfault");
const OUT_OF_BOUNDS: &[u8] = include_bytes!("../../samples/out-of-bounds.vkfault");
const SHADER_ABORT: &[u8] = include_bytes!("../../samples/shader-abort.vkfault");
const INVALID_INSTRUCTION: &[u8] = include_bytes!("../../samples/invalid-instruction.vkfault");
const RENDERERS: [fn(&Report) -> String; 6] = [
    Report::to_string,
    Report::to_json,
    Report::to_html,
    Report::to_sentry_envelope,
    Report::to_timeline,
    Report::to_perfetto_trace,
];

/// A file as it is or, after a separator, sections: each a tag, a version and an expanded body. Those get their
/// compression and their checksums here, since no mutation would get past either.
pub fn dump(input: &[u8]) -> Option<Report> {
    let packed = input.strip_prefix(SEPARATOR).map(|sections| format::forge::file(parts(sections)));
    let dump = Dump::read(packed.as_deref().unwrap_or(input)).ok()?;
    let report = explain(input, &dump);
    if has_turn(input, RENDERERS.len()) {
        let mut sections = Vec::new();
        inspect::text(&dump, &mut sections).expect("a Vec takes every write");
        assert_plain(&String::from_utf8(sections).expect("it is text"));
        inspect::json(&dump, io::sink()).expect("a sink takes every write");
    }
    if has_turn(input, RENDERERS.len() + 1) {
        let (redacted, mut copy) = (redact(dump, input.len() % 2 == 1, &["player".into()]), Vec::new());
        redacted.write(&mut copy).expect("a Vec takes every write");
        assert_eq!(Dump::read(copy.as_slice()).expect("what vkfault writes, it reads").container.losses, []);
    }
    Some(report)
}

/// The pieces of a small journal; see [`journal::build`].
pub fn journal(input: &[u8]) -> Option<Report> {
    let (facts, _) = crate::journal::read::facts(journal::build(input).as_slice()).ok()?;
    crate::journal::read::shaders_in_use(&facts);
    Some(explain(input, &Dump::from_facts(facts)))
}

/// A module, and then the text of a source file. The module is read, rewritten, and blamed for a crash.
pub fn spirv(input: &[u8]) -> Option<Report> {
    let [code, source] = first_parts(input);
    let (binary, mut module) = (Binary::parse(code).ok()?, Module::parse(code).ok()?);
    module.offer_source(&String::from_utf8_lossy(source));
    module.adopt(&Module::parse(&sample(HANG).shaders.first()?.code).ok()?);
    for instruction in binary.all().step_by(binary.len() / 16 + 1) {
        module.place(instruction.offset);
    }
    let hash = ShaderHash::of(code);
    let stage = (0..14).map(|bit| 1 << bit).find(|&stage| binary.entry("main", stage).is_some()).unwrap_or(1);
    let address = GpuAddress(0x7f12_3456_0000);
    let request = Request { hash, entry_point: "main", stage, trail: address, quirks: Default::default() };
    if let Ok(Some(words)) = rewrite(&binary, &request) {
        let rewritten: Vec<u8> = words.into_iter().flat_map(u32::to_le_bytes).collect();
        Binary::parse(&rewritten).expect("a rewritten module can be read");
    }

    let kinds = [(Suspicion::BadAccess, StepKind::Write), (Suspicion::Hang, StepKind::Loop)];
    let open = kinds.into_iter().flat_map(|(suspicion, kind)| {
        let step = move |(offset, _)| OpenStep {
            shader: hash.prefix(),
            stage,
            offset,
            kind,
            address,
            rounds: 1 << 20,
            invocation: [0; 3],
        };
        module.candidates("main", stage, suspicion).into_iter().take(4).map(step)
    });
    let mut facts = sample([HANG, OUT_OF_BOUNDS, SHADER_ABORT][code.len() / 4 % 3]);
    facts.trail = (input.len() % 2 == 1).then(|| Trail { open: open.collect(), unrecorded: 0 });
    for object in &mut facts.objects {
        if let ObjectDetail::Program { stages } = &mut object.detail {
            *stages =
                vec![Stage { stage, entry_point: "main".into(), shader: Some(hash), ..Stage::default() }];
        }
    }
    facts.shaders = vec![Shader { hash, code: code.to_vec() }];
    Some(explain(input, &Dump::from_facts(facts)))
}

/// A code object, its disassembly, the text of a source file, and the size of its pipeline in memory.
pub fn elf(input: &[u8]) -> Option<Report> {
    let [binary, disassembly, source, size] = first_parts(input);
    let disassembly = String::from_utf8_lossy(disassembly).into_owned();
    let size = size.first_chunk().map_or(0, |&bytes| u64::from_le_bytes(bytes));
    let mut code = Code::parse(binary, &disassembly).ok()?;
    code.adopt(binary);
    code.offer_source(source);
    let _ = code.places(0..=u64::MAX, size);

    let mut facts = sample(INVALID_INSTRUCTION);
    let pointer = facts.faults.iter_mut().flat_map(|fault| &mut fault.addresses).next()?;
    (pointer.address, pointer.precision) = (GpuAddress(1 << 32), 4096);
    let pipeline = facts.objects.iter_mut().find(|object| !object.stages().is_empty())?;
    pipeline.ranges = vec![AddressRange { base: pointer.address, size, ..AddressRange::default() }];
    let stage = pipeline.stages()[0].stage;
    facts.code_objects =
        vec![CodeObject { pipeline: pipeline.id, stage, binary: binary.to_vec(), disassembly }];
    Some(explain(input, &Dump::from_facts(facts)))
}

/// A vendor binary, in a dump or alone.
pub fn vendor(input: &[u8]) -> Option<Report> {
    let dump = match input.len() % 4 {
        0 => Dump::read(input).ok()?,
        _ => Dump::from_facts(Facts { vendor_binary: input.to_vec(), ..sample(OUT_OF_BOUNDS) }),
    };
    Some(explain(input, &dump))
}

/// A kernel log, added to a dump or alone.
pub fn kernel_log(input: &[u8]) -> Option<Report> {
    if input.len().is_multiple_of(2) {
        return Some(explain(input, &Dump::read(input).ok()?));
    }
    let mut dump = Dump::from_facts(sample(INVALID_INSTRUCTION));
    dump.add_kernel_log(input).ok()?;
    Some(explain(input, &dump))
}

/// A program's log, with the lines of its driver and its translator.
pub fn program_log(input: &[u8]) -> Option<Report> {
    kernel_log(&[b"Proton: 10\n", input].concat())
}

/// One of the kernel's crash files, or what follows the heading of amdgpu's.
pub fn crash_file(input: &[u8]) -> Option<Report> {
    kernel_log(input).or_else(|| kernel_log(&[b"**** AMDGPU Device Coredump ****\n", input].concat()))
}

/// The journal's or dmesg's records, which go through gzip as a rotated file does.
pub fn log_records(input: &[u8]) -> Option<Report> {
    let mut packed = Vec::new();
    flate2::read::GzEncoder::new(input, flate2::Compression::none()).read_to_end(&mut packed).ok()?;
    kernel_log(&packed)
}

fn explain(input: &[u8], dump: &Dump) -> Report {
    let report = analyze(dump, &Options::default());
    for (_, render) in RENDERERS.iter().enumerate().filter(|&(turn, _)| has_turn(input, turn)) {
        assert_plain(&render(&report));
    }
    report
}

/// Output takes most of the time, so a fuzzer's input gets only the one kind that its checksum picks.
fn has_turn(input: &[u8], turn: usize) -> bool {
    cfg!(test) || crc32fast::hash(input) as usize % (RENDERERS.len() + 2) == turn
}

/// Nothing from an input may act on a terminal.
fn assert_plain(text: &str) {
    assert_eq!(text.lines().find(|line| line.chars().any(|c| is_unsafe(c) && c != '\t')), None);
}

fn sample(file: &[u8]) -> Facts {
    Dump::read(file).expect("the samples are sound").facts
}

fn parts(input: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(input);
    std::iter::from_fn(move || {
        let bytes = rest?;
        let end = bytes.windows(SEPARATOR.len()).position(|window| window == SEPARATOR);
        rest = end.map(|end| &bytes[end + SEPARATOR.len()..]);
        Some(&bytes[..end.unwrap_or(bytes.len())])
    })
}

/// Those that the input lacks are empty.
fn first_parts<const N: usize>(input: &[u8]) -> [&[u8]; N] {
    let mut parts = parts(input);
    std::array::from_fn(|_| parts.next().unwrap_or_default())
}
