//! What the templates show, in the words of the text report.

use super::address_map::AddressMap;
use super::bound;
use crate::report::render::page::{Page, join};
use crate::report::render::{bindings, faults, json, source, stacks, text, trace, tree, vendor};
use crate::report::units::{bytes, count};
use crate::report::*;
use serde::Serialize;

/// Each has a listing. A driver can name hundreds of addresses, with dozens of lines for each.
const MOST_PLACES: usize = 64;

#[derive(Serialize)]
pub struct View<'a> {
    title: String,
    simulated: bool,
    simulation: Option<&'a str>,
    verdict: &'a Verdict,
    /// Each with the command line that ends it, if one does.
    next_steps: Vec<(&'a str, Option<&'a str>)>,
    missing: &'a [Missing],
    signature: &'a str,
    origin: String,
    suspects: Vec<SuspectView<'a>>,
    more_suspects: u64,
    bound: Vec<bound::Row>,
    stacks: Vec<stacks::Stack<'a>>,
    /// The place that the verdict shows.
    culprit: Option<Place<'a>>,
    places: Vec<Place<'a>>,
    more_places: usize,
    unmapped: Vec<&'a InstructionSite>,
    trace: Option<Vec<Place<'a>>>,
    more_steps: u64,
    has_timeline: bool,
    more_batches: u64,
    more_events: u64,
    untimed: Vec<&'a Event>,
    work_title: &'static str,
    has_work: bool,
    maps: Vec<AddressMap>,
    waits: Vec<Block>,
    driver: Vec<Block>,
    /// The name and the size of each section of RADV's report.
    sections: Vec<(&'a str, String)>,
    kernel_log: Option<&'a KernelLog>,
    log_title: Option<String>,
    raw: Vec<Block>,
    system: Vec<Block>,
}

#[derive(Serialize)]
struct SuspectView<'a> {
    facts: &'a Suspect,
    state: &'static str,
    /// Its pipeline's debug name, or else its description.
    pipeline_title: Option<&'a str>,
    pipeline: String,
    shaders: Vec<String>,
    attachments: Vec<String>,
    bindings_at_fault: Vec<String>,
}

impl<'a> SuspectView<'a> {
    fn new(facts: &'a Suspect) -> Self {
        Self {
            facts,
            state: tree::state_name(facts.state),
            pipeline_title: facts.pipeline_title(),
            pipeline: text::pipeline(facts),
            shaders: facts.shaders.iter().map(text::shader).collect(),
            attachments: facts
                .attachments
                .iter()
                .map(|one| format!("{}: {}", one.role, faults::bound_resource(&one.resource)))
                .collect(),
            bindings_at_fault: facts
                .bindings
                .iter()
                .filter(|binding| binding.at_fault)
                .map(bindings::place)
                .collect(),
        }
    }
}

#[derive(Serialize)]
struct Place<'a> {
    title: String,
    location: &'a Location,
    notes: Vec<String>,
}

/// Preformatted lines under a heading.
#[derive(Serialize)]
struct Block {
    title: String,
    lines: Vec<String>,
}

impl<'a> View<'a> {
    pub fn new(report: &'a Report) -> Self {
        let steps = report.shader_trace.as_ref().map(|trace| &trace.steps);
        let guilty = steps.and_then(|steps| steps.first()).filter(|step| step.guilty);
        let first = report.suspects.first().and_then(|first| first.locations.first());
        let culprit = guilty.map(|step| {
            let mut place = Place::traced(step);
            if !report.suspects.is_empty()
                && first.is_none_or(|first| first.method != LocationMethod::ShaderTrace)
            {
                place.notes.insert(0, "not found in the first suspect's shaders".into());
            }
            place
        });
        let mut all_places = places(report);
        Self {
            title: text::title(report),
            simulated: report.simulated,
            simulation: report.capture.as_ref().and_then(|capture| capture.simulation.as_deref()),
            verdict: &report.verdict,
            next_steps: report.verdict.steps_and_commands().collect(),
            missing: &report.missing,
            signature: &report.signature,
            origin: origin(report),
            suspects: report.suspects.iter().map(SuspectView::new).collect(),
            more_suspects: report.more_suspects,
            bound: report.suspects.first().map(bound::rows).unwrap_or_default(),
            stacks: stacks::leading(report),
            culprit: culprit.or_else(|| first.map(|first| Place::new(first, vec![alternatives(report)]))),
            places: all_places.by_ref().take(MOST_PLACES).collect(),
            more_places: all_places.count(),
            unmapped: report.instructions.iter().filter(|site| site.unmapped.is_some()).collect(),
            trace: steps.map(|steps| steps.iter().map(Place::traced).collect()),
            more_steps: report.shader_trace.as_ref().map_or(0, |trace| trace.more_steps),
            has_timeline: !report.timeline.lanes.is_empty()
                || report.timeline.events.iter().any(|event| event.host_ms.is_some()),
            more_batches: report.timeline.more_batches,
            more_events: report.timeline.more_events,
            untimed: report.timeline.events.iter().filter(|event| event.host_ms.is_none()).collect(),
            work_title: tree::heading(report),
            has_work: report.queues.iter().any(|queue| !queue.submissions.is_empty()),
            maps: AddressMap::all(report),
            waits: blocks(|page| text::host_waits(page, &report.host_waits)),
            driver: blocks(|page| {
                super::super::kernel::crashes(page, report);
                faults::faults(page, report);
                tree::checkpoints(page, &report.queues);
                report.vendor_binary.iter().for_each(|binary| vendor::vendor_binary(page, binary));
            }),
            sections: match report.vendor_binary.as_ref().map(|binary| &binary.payload) {
                Some(VendorPayload::Radv(radv)) => {
                    radv.sections.iter().map(|section| (&*section.name, bytes(section.size.0))).collect()
                }
                _ => Vec::new(),
            },
            kernel_log: report.kernel_log.as_ref(),
            log_title: report.kernel_log.as_ref().map(KernelLog::title),
            raw: raw(report),
            system: blocks(|page| text::system(page, report)),
        }
    }
}

impl<'a> Place<'a> {
    fn new(location: &'a Location, mut notes: Vec<String>) -> Self {
        notes.extend(location.inlined_at.iter().map(source::inlined_at));
        notes.retain(|note| !note.is_empty());
        Self { title: source::place(location), location, notes }
    }

    fn traced(step: &'a TraceStep) -> Self {
        let unmapped = step.unmapped.as_ref().map(|why| format!("unmapped: {why}")).unwrap_or_default();
        Self::new(&step.location, vec![trace::invocations(step), trace::resource(step), unmapped])
    }
}

fn alternatives(report: &Report) -> String {
    match report.suspects.first().map_or(0, |first| first.locations.len()) {
        0 | 1 => String::new(),
        all => format!("or {} under Shaders", count(all as u64 - 1, "other place")),
    }
}

/// The places that the driver gave, and then the first suspect's other candidates.
fn places(report: &Report) -> impl Iterator<Item = Place<'_>> {
    let given = report.instructions.iter().flat_map(|site| {
        let times = if site.count > 1 { format!("{} times", site.count) } else { String::new() };
        let pipeline = site.pipeline.as_ref().map(|name| format!("in pipeline {name}")).unwrap_or_default();
        let note = join(", ", [&format!("address {}", site.address), &times, &pipeline]);
        site.locations.iter().map(move |location| Place::new(location, vec![note.clone()]))
    });
    let others = report.suspects.iter().take(1).flat_map(|first| first.locations.iter().skip(1));
    let candidates = others.filter(|location| location.method == LocationMethod::Candidate);
    given.chain(candidates.map(|location| Place::new(location, Vec::new())))
}

fn origin(report: &Report) -> String {
    let process = report.process.as_ref().map_or("", |process| &process.name);
    let device = report.device.as_ref().map_or("", |device| &device.name);
    join(" · ", [process, device, report.capture.as_ref().map_or("", |capture| &capture.time)])
}

/// Splits a part of the text report at its headings, which alone are not indented.
fn blocks(write: impl FnOnce(&mut Page)) -> Vec<Block> {
    let mut page = Page::new(false);
    write(&mut page);
    let mut blocks: Vec<Block> = Vec::new();
    for line in page.finish().lines().filter(|line| !line.is_empty()) {
        match (line.strip_prefix("  "), blocks.last_mut()) {
            (Some(line), Some(block)) => block.lines.push(line.into()),
            // A long heading was wrapped.
            (None, Some(block)) if block.lines.is_empty() => block.title = join(" ", [&block.title, line]),
            _ => blocks.push(Block { title: line.into(), lines: Vec::new() }),
        }
    }
    blocks
}

/// Every field that the blocks above abridge.
fn raw(report: &Report) -> Vec<Block> {
    let parts = [
        (!report.faults.is_empty()).then(|| ("Fault reports", json(&report.faults))),
        report.vendor_binary.as_ref().map(|binary| ("Vendor binary", json(binary))),
        report.device.as_ref().map(|device| ("Device", json(device))),
    ];
    let block = |(title, json): (&str, String)| Block {
        title: title.into(),
        lines: json.lines().map(Into::into).collect(),
    };
    parts.into_iter().flatten().map(block).collect()
}
