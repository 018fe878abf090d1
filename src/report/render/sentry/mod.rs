//! The Sentry envelope: one event, with no path, argument or variable of the process.

mod breadcrumbs;
mod frames;
mod threads;

use super::page::{escape, join};
use super::{json_line, kind_name};
use crate::report::units::version;
use crate::report::*;
use breadcrumbs::Breadcrumb;
use frames::Frame;
use serde::Serialize;
use serde_json::Value;
use std::collections::BTreeMap;
use xxhash_rust::xxh3::xxh3_128;

/// Sentry refuses a longer tag or release. With every list bounded too, an event stays far below its 1 MB.
const LONGEST_NAME: usize = 200;
const LONGEST_SENTENCE: usize = 500;
/// Sentry cuts a context at 8 KB.
const MOST_SENTENCES: usize = 4;

#[derive(Serialize)]
struct EnvelopeHeader<'a> {
    event_id: &'a str,
}

#[derive(Serialize)]
struct ItemHeader {
    r#type: &'static str,
    length: usize,
}

#[derive(Serialize)]
struct Event<'a> {
    event_id: &'a str,
    timestamp: Option<&'a str>,
    platform: &'static str,
    level: &'static str,
    release: Option<String>,
    environment: Option<&'static str>,
    fingerprint: [&'a str; 1],
    exception: Values<Exception>,
    threads: Option<Values<threads::Thread>>,
    debug_meta: Option<threads::DebugMeta>,
    breadcrumbs: Values<Breadcrumb>,
    tags: BTreeMap<&'static str, String>,
    contexts: Contexts<'a>,
    sdk: Sdk,
}

#[derive(Serialize)]
struct Values<T> {
    values: Vec<T>,
}

#[derive(Serialize)]
struct Exception {
    r#type: &'static str,
    value: String,
    mechanism: Mechanism,
    stacktrace: Option<Stacktrace>,
}

#[derive(Serialize)]
struct Mechanism {
    r#type: &'static str,
    handled: bool,
}

#[derive(Serialize)]
struct Stacktrace {
    frames: Vec<Frame>,
}

#[derive(Serialize)]
struct Contexts<'a> {
    gpu_crash: GpuCrash<'a>,
    gpu: Option<Gpu>,
}

/// It has no `type`: sentry-cli refuses one that it does not know, and Relay takes it from the key.
#[derive(Serialize)]
struct GpuCrash<'a> {
    signature: &'a str,
    simulated: bool,
    trigger: Trigger,
    kind: VerdictKind,
    confidence: Confidence,
    command: Option<String>,
    command_confidence: Option<Confidence>,
    labels: Option<String>,
    pipeline: Option<String>,
    /// Lines that are only inferred, and so are no frames.
    candidate_lines: Vec<String>,
    evidence: Vec<String>,
    next_steps: Vec<String>,
}

#[derive(Serialize)]
struct Gpu {
    r#type: &'static str,
    name: String,
    vendor_name: String,
    vendor_id: String,
    id: String,
    api_type: &'static str,
    version: String,
    driver_version: String,
}

#[derive(Serialize)]
struct Sdk {
    name: &'static str,
    version: &'static str,
}

pub fn envelope(report: &Report) -> String {
    let event_id = &event_id(report);
    // The device outlived these.
    let handled =
        report.loss.is_none() && matches!(report.trigger, Trigger::RecoveredFault | Trigger::Requested);
    let event = Event {
        event_id,
        timestamp: report.capture.as_ref().map(|capture| &*capture.time),
        platform: "other",
        level: if handled { "error" } else { "fatal" },
        release: release(report),
        environment: report.simulated.then_some("simulated"),
        fingerprint: [&report.signature],
        exception: Values { values: vec![exception(report, handled)] },
        threads: Some(Values { values: threads::threads(report) })
            .filter(|threads| !threads.values.is_empty()),
        debug_meta: threads::debug_meta(report),
        breadcrumbs: Values { values: breadcrumbs::breadcrumbs(report) },
        tags: tags(report),
        contexts: Contexts { gpu_crash: gpu_crash(report), gpu: report.device.as_ref().map(gpu) },
        sdk: Sdk { name: "vkfault", version: env!("CARGO_PKG_VERSION") },
    };
    let mut event = serde_json::to_value(event).expect("an event has only string keys");
    remove_nulls(&mut event);
    let event = json_line(&event);
    let item = ItemHeader { r#type: "event", length: event.trim_end().len() };
    [json_line(&EnvelopeHeader { event_id }), json_line(&item), event].concat()
}

/// Relay takes a null for an absent value, but sentry-cli refuses one.
fn remove_nulls(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            fields.retain(|_, field| !field.is_null());
            fields.values_mut().for_each(remove_nulls);
        }
        Value::Array(items) => items.iter_mut().for_each(remove_nulls),
        _ => {}
    }
}

/// The same for the same dump, whatever `--symbols` adds, so that Sentry drops a second upload.
fn event_id(report: &Report) -> String {
    let Report { signature, capture, process, loss, device, faults, kernel_log, vendor_binary, .. } = report;
    let submission = report.suspects.first().map(|first| first.submission);
    let mut faults = faults.clone();
    for resource in
        faults.iter_mut().flat_map(|fault| &mut fault.addresses).flat_map(|found| &mut found.resources)
    {
        resource.details.created_at.clear();
        resource.details.destroyed_at.clear();
    }
    let facts = json_line(&(
        signature,
        capture,
        process,
        loss,
        device,
        faults,
        kernel_log,
        vendor_binary,
        submission,
    ));
    format!("{:032x}", xxh3_128(facts.as_bytes()))
}

fn release(report: &Report) -> Option<String> {
    let application = report.application.as_ref()?;
    let process = report.process.as_ref().map(|process| process.name.trim());
    let program = [application.name.trim()].into_iter().chain(process).find(|name| !name.is_empty())?;
    // Sentry refuses a release with a slash, and splits it at the `@`.
    let program = cut(program, LONGEST_NAME / 2).replace(['/', '\\', '@'], "_");
    Some(format!("{program}@{}", version(application.version)))
}

fn exception(report: &Report, handled: bool) -> Exception {
    let frames = frames::frames(report);
    let simulated = if report.simulated { "[simulated]" } else { "" };
    Exception {
        r#type: kind_name(report.verdict.kind),
        value: sentence(&join(" ", [simulated, &report.verdict.summary])),
        mechanism: Mechanism { r#type: "gpu_crash", handled },
        stacktrace: (!frames.is_empty()).then_some(Stacktrace { frames }),
    }
}

fn tags(report: &Report) -> BTreeMap<&'static str, String> {
    let tags = [
        ("gpu.driver", report.device.as_ref().map(|d| join(" ", [&d.driver_name, &d.driver_version]))),
        ("gpu.pipeline", report.suspects.first().and_then(|first| first.pipeline.clone())),
        ("simulated", Some(report.simulated.to_string())),
    ];
    let tags = tags.into_iter().filter_map(|(key, value)| Some((key, name(value?.trim()))));
    tags.filter(|(_, value)| !value.is_empty()).collect()
}

fn gpu_crash(report: &Report) -> GpuCrash<'_> {
    let (verdict, suspect) = (&report.verdict, report.suspects.first());
    let first = |texts: &[String]| texts.iter().take(MOST_SENTENCES).map(|text| sentence(text)).collect();
    GpuCrash {
        signature: &report.signature,
        simulated: report.simulated,
        trigger: report.trigger,
        kind: verdict.kind,
        confidence: verdict.confidence,
        command: suspect.map(|suspect| name(&suspect.command)),
        command_confidence: suspect.map(|suspect| suspect.confidence),
        labels: suspect.map(|suspect| sentence(&suspect.labels.join(" / "))),
        pipeline: suspect.and_then(|suspect| suspect.pipeline.as_deref()).map(name),
        candidate_lines: frames::candidates(report).take(MOST_SENTENCES).collect(),
        evidence: first(&verdict.evidence),
        next_steps: first(&verdict.next_steps),
    }
}

fn gpu(device: &Device) -> Gpu {
    Gpu {
        r#type: "gpu",
        name: name(&device.name),
        vendor_name: name(&device.vendor),
        vendor_id: format!("{:#06x}", device.vendor_id),
        id: format!("{:#06x}", device.device_id),
        api_type: "Vulkan",
        version: device.api_version.clone(),
        driver_version: device.driver_version.clone(),
    }
}

fn name(text: &str) -> String {
    cut(text, LONGEST_NAME)
}

fn sentence(text: &str) -> String {
    cut(text, LONGEST_SENTENCE)
}

/// One line of plain text, of `most` bytes at most.
fn cut(text: &str, most: usize) -> String {
    let mut text = escape(text);
    if text.len() > most {
        let end = (0..=most - 3).rfind(|&end| text.is_char_boundary(end)).unwrap_or(0);
        text.replace_range(end.., "...");
    }
    text
}
