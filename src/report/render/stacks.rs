//! The program's own call stacks: which a report leads with, and how they read.

use super::page::Page;
use crate::report::*;
use serde::Serialize;

const FIRST_SCREEN_FRAMES: usize = 2;
const MOST_FRAMES: usize = 10;
/// In characters, on the first screen.
const LONGEST_FUNCTION: usize = 60;
/// Standard libraries, bindings and allocators, which stand between a call and the code that meant it.
const WRAPPERS: [&str; 11] = [
    "ash::",
    "core::",
    "alloc::",
    "std::",
    "__gnu_cxx::",
    "vk::",
    "vma",
    "Vma",
    "gpu_allocator::",
    "gpu_alloc::",
    "vkb::",
];

/// A stack, under the word for what happened there.
#[derive(Serialize)]
pub struct Stack<'a> {
    pub title: &'static str,
    pub frames: &'a [Frame],
    /// Its most telling frames, on one line.
    pub summary: String,
    pub is_on_first_screen: bool,
}

/// Those of the resource that the verdict blames, and those of the first suspect.
pub fn leading(report: &Report) -> Vec<Stack<'_>> {
    let resource = report.blamed_resource();
    // Among ties, the first suspect is only the earliest.
    let suspect = report.suspects.first();
    let is_alone = suspect.is_some_and(|suspect| suspect.ties <= 1);
    let stacks = [
        ("Recorded", suspect.map(|suspect| &suspect.recorded_at), is_alone),
        ("Created", resource.map(|(details, _)| &details.created_at), true),
        (
            "Destroyed",
            resource.filter(|(_, destroyed)| *destroyed).map(|(details, _)| &details.destroyed_at),
            true,
        ),
        ("Pipeline created", suspect.map(|suspect| &suspect.pipeline_created_at), false),
        ("Pipeline destroyed", suspect.map(|suspect| &suspect.pipeline_destroyed_at), false),
    ];
    let stacks = stacks.into_iter().filter_map(|(title, frames, is_on_first_screen)| {
        let frames = frames.filter(|frames| !frames.is_empty())?;
        Some(Stack { title, frames, summary: summary(frames), is_on_first_screen })
    });
    stacks.collect()
}

pub fn first_screen(page: &mut Page, report: &Report) {
    let stacks = Vec::from_iter(leading(report).into_iter().filter(|stack| stack.is_on_first_screen));
    if report.suspects.is_empty() && !stacks.is_empty() {
        page.blank();
    }
    stacks.iter().for_each(|stack| page.field(stack.title, &stack.summary));
}

pub fn in_full(page: &mut Page, report: &Report) {
    let stacks = leading(report);
    if !stacks.is_empty() {
        page.heading("Call stacks");
    }
    for stack in stacks {
        page.line("  ", stack.title);
        let frames = up_to_main(stack.frames);
        for frame in frames.iter().take(MOST_FRAMES) {
            page.hanging(Default::default(), ["    ", "      "], &words(frame, frame.function.clone()));
        }
        page.more(frames.len(), MOST_FRAMES, "more frame");
    }
}

/// What calls `main` is the same in every program.
fn up_to_main(frames: &[Frame]) -> &[Frame] {
    let main = frames.iter().position(|frame| frame.function.as_deref() == Some("main"));
    main.map_or(frames, |main| &frames[..=main])
}

fn summary(frames: &[Frame]) -> String {
    let frames = up_to_main(frames);
    let is_wrapper = |frame: &&Frame| {
        let function = frame.function.as_deref().unwrap_or_default().trim_start_matches('<');
        WRAPPERS.iter().any(|start| function.starts_with(start))
    };
    let mut chosen = Vec::from_iter(frames.iter().filter(|frame| !is_wrapper(frame)));
    if chosen.is_empty() {
        chosen.extend(frames);
    }
    let shown = chosen.iter().take(FIRST_SCREEN_FRAMES);
    Vec::from_iter(shown.map(|frame| words(frame, frame.function.as_deref().map(shortened)))).join(" < ")
}

/// Rust's `<Buffer as Drop>::drop` becomes `Buffer::drop`. A long name loses its middle, which is usually a template's
/// arguments.
fn shortened(function: &str) -> String {
    let of_trait = || {
        Some(format!(
            "{}::{}",
            function.strip_prefix('<')?.split_once(" as ")?.0,
            function.rsplit_once(">::")?.1
        ))
    };
    let function = of_trait().unwrap_or_else(|| function.into());
    let characters = Vec::from_iter(function.chars());
    if characters.len() <= LONGEST_FUNCTION {
        return function;
    }
    let half = (LONGEST_FUNCTION - 3) / 2;
    format!(
        "{}...{}",
        String::from_iter(&characters[..half]),
        String::from_iter(&characters[characters.len() - half..])
    )
}

/// `grow (decals.cpp:88)`, or as much of that as is known, down to `game+0x1a2b`.
fn words(frame: &Frame, function: Option<String>) -> String {
    let place = match (&frame.file, frame.line) {
        (Some(file), Some(line)) => format!("{}:{line}", file_name(file)),
        _ => format!("{}+{}", frame.module.as_deref().unwrap_or("?"), frame.address),
    };
    function.map_or_else(|| place.clone(), |function| format!("{function} ({place})"))
}

pub fn file_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).next().unwrap_or(path)
}

#[test]
fn a_name_is_shortened_for_the_first_screen() {
    assert_eq!(shortened("<gpu::Buffer as core::ops::drop::Drop>::drop"), "gpu::Buffer::drop");
    let template = shortened(&format!("Pool<{}>::grow", "é".repeat(100)));
    assert!(template.starts_with("Pool<") && template.ends_with(">::grow"));
    assert!(template.chars().count() <= LONGEST_FUNCTION);
}
