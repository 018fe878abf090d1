//! What a dump holds of other tools' formats, as files. No file name has text from the dump.

use crate::analysis::reconstruct::objects::stage_name;
use crate::analysis::vendor::{header, radv};
use crate::format::model::{CodeObject, Facts, ShaderHash};
use crate::report::VendorPayload;
use crate::report::render::escape;
use std::borrow::Cow;
use std::collections::HashSet;

/// Far more than a captured dump gives. A forged one could fill a file system with tiny files.
pub const MOST_FILES: usize = 1 << 16;

pub struct Item<'a> {
    pub name: String,
    pub what: &'static str,
    pub bytes: Cow<'a, [u8]>,
}

/// The files to write. None is empty, and no two have one name.
pub fn items(facts: &Facts) -> impl Iterator<Item = Item<'_>> {
    let shaders = facts.shaders.iter().map(|shader| {
        item(format!("shader-{}.spv", ShaderHash::of(&shader.code)), "SPIR-V module", &shader.code)
    });
    let log = facts.kernel_log.iter().map(|log| {
        let text: String = log.lines.iter().map(|line| escape(&line.text) + "\n").collect();
        item("kernel.log", "the GPU driver's lines in the kernel's log", text.into_bytes())
    });
    let code = facts.code_objects.iter().flat_map(code_object);
    let mut names = HashSet::new();
    let all = vendor_binary(facts).into_iter().chain(log).chain(shaders).chain(code);
    all.filter(move |item| !item.bytes.is_empty() && names.insert(item.name.clone()))
}

fn item<'a>(name: impl Into<String>, what: &'static str, bytes: impl Into<Cow<'a, [u8]>>) -> Item<'a> {
    Item { name: name.into(), what, bytes: bytes.into() }
}

fn vendor_binary(facts: &Facts) -> Vec<Item<'_>> {
    let binary = &facts.vendor_binary;
    let header::Parts { whole, payload } = header::parts(binary);
    let (whole_ending, payload_ending) = match header::decode(binary, facts.device.as_ref()).payload {
        VendorPayload::NvidiaAftermath { .. } => ("nv-gpudmp", "nv-gpudmp"),
        VendorPayload::Radv(_) => ("bin", "txt"),
        _ => ("bin", "bin"),
    };
    let has_header = payload != whole;
    let mut items =
        vec![item(format!("vendor-binary.{whole_ending}"), "the whole vendor binary", &binary[whole])];
    if has_header {
        let name = format!("vendor-payload.{payload_ending}");
        items.push(item(name, "the vendor binary without its header", &binary[payload]));
    }
    // As in the folder that RADV itself writes.
    let logs = radv::known_sections(binary);
    items.extend(logs.map(|(name, body)| item(format!("{name}.log"), "part of RADV's hang report", body)));
    items
}

fn code_object(CodeObject { pipeline, stage, binary, disassembly }: &CodeObject) -> [Item<'_>; 2] {
    let stem = format!("pipeline-{}-{}", pipeline.0, stage_name(*stage).replace(' ', "-"));
    let ending = if binary.starts_with(b"\x7fELF") { "elf" } else { "bin" };
    [
        item(format!("{stem}.{ending}"), "the driver's code object", binary),
        item(format!("{stem}.s"), "the driver's disassembly", disassembly.as_bytes()),
    ]
}
