//! The program's call stacks, as Sentry's threads, and the debug images with which Sentry can name them.

use super::name;
use crate::report::render::stacks;
use crate::report::{self, Hex, Report};
use serde::Serialize;
use std::collections::BTreeMap;

#[derive(Serialize)]
pub struct Thread {
    id: usize,
    name: &'static str,
    stacktrace: Stacktrace,
}

#[derive(Serialize)]
struct Stacktrace {
    /// Outermost first.
    frames: Vec<Frame>,
    /// The addresses are those of the calls already, and not return addresses.
    instruction_addr_adjustment: &'static str,
}

#[derive(Serialize)]
struct Frame {
    platform: &'static str,
    function: Option<String>,
    filename: Option<String>,
    lineno: Option<u32>,
    package: Option<String>,
    /// An inlined frame has none, or Sentry would expand the same address once for each.
    instruction_addr: Option<Hex>,
}

#[derive(Serialize)]
pub struct DebugMeta {
    images: Vec<Image>,
}

/// In the older form of a native image, since sentry-cli refuses the type `elf`.
#[derive(Serialize)]
struct Image {
    r#type: &'static str,
    name: String,
    code_id: Option<String>,
    id: String,
    image_addr: Hex,
    image_vmaddr: Hex,
    image_size: u64,
}

pub fn threads(report: &Report) -> Vec<Thread> {
    let thread = |(id, stack): (usize, stacks::Stack)| Thread {
        id,
        name: stack.title,
        stacktrace: Stacktrace {
            frames: stack.frames.iter().rev().map(frame).collect(),
            instruction_addr_adjustment: "none",
        },
    };
    (1..).zip(stacks::leading(report)).map(thread).collect()
}

fn frame(frame: &report::Frame) -> Frame {
    let image = frame.image.filter(|_| !frame.inlined);
    Frame {
        platform: "native",
        function: frame.function.as_deref().map(name),
        filename: frame.file.as_deref().map(stacks::file_name).map(name),
        lineno: frame.line,
        package: frame.module.as_deref().map(name),
        instruction_addr: image.map(|image| Hex(image.bias.wrapping_add(frame.address.0))),
    }
}

pub fn debug_meta(report: &Report) -> Option<DebugMeta> {
    let frames = stacks::leading(report).into_iter().flat_map(|stack| stack.frames);
    let images = frames.filter_map(|frame| {
        let (image, build_id) = (frame.image?, frame.build_id.as_ref()?);
        let address = image.bias.wrapping_add(image.start);
        let module = frame.module.as_ref()?;
        let is_windows = [".exe", ".dll"].iter().any(|end| module.to_ascii_lowercase().ends_with(end));
        let image = Image {
            r#type: "symbolic",
            name: name(module),
            // A Windows program's is its time and size, which a dump does not hold.
            code_id: (!is_windows).then(|| build_id.clone()),
            id: debug_id(build_id) + &pdb_age(build_id).filter(|_| is_windows).unwrap_or_default(),
            image_addr: Hex(address),
            image_vmaddr: Hex(image.start),
            image_size: image.size,
        };
        Some(((address, build_id), image))
    });
    let images = Vec::from_iter(BTreeMap::from_iter(images).into_values());
    (!images.is_empty()).then_some(DebugMeta { images })
}

/// The build id's first 16 bytes, read as a little-endian GUID.
fn debug_id(build_id: &str) -> String {
    let digits = format!("{build_id:0<32}");
    let bytes = |places: &[usize]| String::from_iter(places.iter().map(|at| &digits[2 * at..][..2]));
    [&[3, 2, 1, 0][..], &[5, 4], &[7, 6], &[8, 9], &[10, 11, 12, 13, 14, 15]].map(bytes).join("-")
}

/// What follows the GUID in the debug id of a Windows program.
fn pdb_age(build_id: &str) -> Option<String> {
    Some(format!("-{:x}", u32::from_str_radix(build_id.get(32..40)?, 16).ok()?.swap_bytes()))
}
