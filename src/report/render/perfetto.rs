//! The timeline as Trace Event JSON.
//!
//! The slices of one track must nest, and pending batches overlap freely, so a queue gets as many tracks as it
//! needs. Labels are arguments and not slices, since a dump has no times for them.

use super::json::json_line;
use super::page::{escape, join};
use super::text::headline;
use super::timeline::{batch_name, pending_until, suspect_name, wait_name};
use super::tree::state_name;
use crate::report::{Batch, BatchKind, Event, EventKind, Report, Timeline, WorkState};
use serde::Serialize;
use std::collections::HashMap;

const PROCESS: u32 = 1;
const CLOCK: &str = "host time, not GPU time";

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Trace {
    trace_events: Vec<Record>,
    other_data: About,
}

#[derive(Serialize)]
struct About {
    clock: &'static str,
    verdict: String,
    /// Perfetto drops negative times, so the trace starts at 0 and has the failure here.
    failure_host_us: u64,
}

#[derive(Serialize)]
struct Record {
    name: String,
    cat: &'static str,
    pid: u32,
    tid: u32,
    ts: u64,
    #[serde(flatten)]
    phase: Phase,
}

#[derive(Serialize)]
#[serde(tag = "ph")]
enum Phase {
    #[serde(rename = "M")]
    Metadata { args: Name },
    #[serde(rename = "X")]
    Slice { dur: u64, args: Box<Details> },
    #[serde(rename = "s")]
    FlowStart { id: usize },
    /// `bp` is `e`, which binds it to the slice around it.
    #[serde(rename = "f")]
    FlowEnd { id: usize, bp: char },
}

#[derive(Serialize)]
struct Name {
    name: String,
}

#[derive(Serialize)]
struct Details {
    /// What the slice's length stands for.
    span: &'static str,
    /// Its start, from the failure.
    host_ms: Option<f64>,
    #[serde(flatten)]
    batch: Option<BatchDetails>,
}

#[derive(Serialize)]
struct BatchDetails {
    submission: u64,
    frame: u64,
    state: WorkState,
    error: Option<String>,
    seen_complete_host_ms: Option<f64>,
    suspect: Option<String>,
    labels: Vec<String>,
    waits: Vec<String>,
    signals: Vec<String>,
}

/// Where a slice lies, in microseconds.
#[derive(Clone, Copy)]
struct Place {
    track: u32,
    start: u64,
    end: u64,
}

struct Writer {
    records: Vec<Record>,
    /// The earliest time, in milliseconds from the failure.
    origin: f64,
    /// By title, the last slice of each track.
    tracks: HashMap<String, Vec<Place>>,
    last_track: u32,
}

pub fn trace(report: &Report) -> String {
    let timeline = &report.timeline;
    let calls = timeline.batches().map(|(_, batch)| batch.submitted_host_ms);
    let origin = calls.chain(timeline.events.iter().filter_map(|event| event.host_ms)).fold(0.0, f64::min);
    let mut writer = Writer { records: Vec::new(), origin, tracks: HashMap::new(), last_track: PROCESS };
    let simulated = if report.simulated { "[simulated] " } else { "" };
    let program = report.process.as_ref().map_or("vkfault", |process| &process.name);
    writer.name("process_name", PROCESS, &format!("{simulated}{program} ({CLOCK})"));

    let mut batches = HashMap::new();
    for (lane, batch) in timeline.batches() {
        let title = format!("{} (host time pending, not GPU execution)", lane.title());
        batches.insert(batch.id, writer.batch(&title, report, batch));
    }
    let events: Vec<_> = timeline.events.iter().map(|event| writer.event(event)).collect();
    writer.flows(timeline, &batches, &events);

    let other_data = About { clock: CLOCK, verdict: headline(report), failure_host_us: writer.micros(0.0) };
    // A flow binds to a slice that is open, so it must follow the slices of its own time.
    writer.records.sort_by_key(|record| record.ts);
    json_line(&Trace { trace_events: writer.records, other_data })
}

impl Writer {
    fn micros(&self, host_ms: f64) -> u64 {
        ((host_ms - self.origin) * 1e3).round() as u64
    }

    fn push(&mut self, name: &str, cat: &'static str, tid: u32, ts: u64, phase: Phase) {
        self.records.push(Record { name: escape(name), cat, pid: PROCESS, tid, ts, phase });
    }

    fn name(&mut self, what: &str, track: u32, name: &str) {
        self.push(what, "__metadata", track, 0, Phase::Metadata { args: Name { name: escape(name) } });
    }

    /// Finds room on the first track of this title that is free. A moment takes a microsecond, so that a flow
    /// can bind to it.
    fn place(&mut self, title: &str, start_ms: f64, end_ms: Option<f64>) -> Place {
        let start = self.micros(start_ms);
        let end = end_ms.map_or(0, |end| self.micros(end)).max(start + 1);
        let tracks = self.tracks.entry(title.into()).or_default();
        if let Some(last) = tracks.iter_mut().find(|last| last.end < start) {
            (last.start, last.end) = (start, end);
            return *last;
        }
        self.last_track += 1;
        let place = Place { track: self.last_track, start, end };
        tracks.push(place);
        self.name("thread_name", place.track, title);
        place
    }

    fn slice(&mut self, name: &str, cat: &'static str, place: Place, details: Details) {
        let phase = Phase::Slice { dur: place.end - place.start, args: Box::new(details) };
        self.push(name, cat, place.track, place.start, phase);
    }

    fn batch(&mut self, title: &str, report: &Report, batch: &Batch) -> Place {
        let end = pending_until(batch).filter(|&end| end > batch.submitted_host_ms);
        let span = match end {
            None => "the moment of the call, in host time",
            _ if end == batch.seen_complete_host_ms => {
                "host time from the call until it was seen complete; not GPU execution"
            }
            _ => "host time from the call until the failure; not GPU execution",
        };
        let paths = || batch.label_paths.iter().map(|path| (state_name(path.state), path.labels.join(" / ")));
        let suspect = suspect_name(report, batch);
        let subject = match &suspect {
            Some(suspect) => format!("suspect {suspect}"),
            None => paths().next().map(|(_, path)| path).unwrap_or_default(),
        };
        let state = if batch.kind == BatchKind::Present { "" } else { state_name(batch.state) };
        let details = BatchDetails {
            submission: batch.id,
            frame: batch.frame,
            state: batch.state,
            error: batch.error.clone(),
            seen_complete_host_ms: batch.seen_complete_host_ms,
            suspect,
            labels: paths().map(|(state, path)| format!("{state}: {path}")).collect(),
            waits: batch.waits.iter().map(|wait| wait_name(&report.timeline, wait)).collect(),
            signals: batch.signals.iter().map(ToString::to_string).collect(),
        };
        let place = self.place(title, batch.submitted_host_ms, end);
        let details = Details { span, host_ms: Some(batch.submitted_host_ms), batch: Some(details) };
        self.slice(&join(", ", [&batch_name(batch), state, &subject]), "submission", place, details);
        place
    }

    fn event(&mut self, event: &Event) -> Place {
        use EventKind::*;
        let (category, title) = match event.kind {
            Created | Destroyed => ("object", "objects".into()),
            HostWait | HostSignal => ("host", format!("host thread {}", event.thread.unwrap_or(0))),
            Kernel if event.host_ms.is_none() => ("kernel", "kernel, time unknown".into()),
            Kernel => ("kernel", "kernel".into()),
            RecoveredFault | Fault | Stall | Loss | Death | Snapshot => ("failure", "failure".into()),
        };
        let span = match (event.host_ms, event.end_host_ms) {
            (None, _) => "its time is unknown, so it is drawn at the failure",
            (_, None) => "a moment in host time",
            _ => "host time",
        };
        let place = self.place(&title, event.host_ms.unwrap_or(0.0), event.end_host_ms);
        self.slice(&event.text, category, place, Details { span, host_ms: event.host_ms, batch: None });
        place
    }

    fn flows(&mut self, timeline: &Timeline, batches: &HashMap<u64, Place>, events: &[Place]) {
        let waits =
            timeline.batches().flat_map(|(_, batch)| batch.waits.iter().map(move |wait| (batch, wait)));
        for (id, (batch, wait)) in (1..).zip(waits) {
            let submitted = wait.signaller.and_then(|id| batches.get(&id));
            let Some(from) = submitted.or_else(|| events.get(wait.host_signal? as usize)) else { continue };
            // A timeline semaphore may be awaited before its signal is submitted, and no flow runs backwards.
            let to = batches[&batch.id];
            let arrival = to.start.max(from.start);
            if arrival < to.end {
                let name = wait.semaphore.to_string();
                self.push(&name, "semaphore", from.track, from.start, Phase::FlowStart { id });
                self.push(&name, "semaphore", to.track, arrival, Phase::FlowEnd { id, bp: 'e' });
            }
        }
    }
}
