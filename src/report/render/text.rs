//! The text report: the answer first, then what it rests on.

use super::page::{Page, escape, join};
use super::{bindings, faults, kernel, source, stacks, trace, tree, vendor};
use crate::report::units::{duration, version};
use crate::report::*;
use anstyle::AnsiColor;

const MOST_OTHER_SUSPECTS: usize = 4;
const MOST_SHADERS: usize = 6;
const MOST_ATTACHMENTS: usize = 4;
const MOST_LEADS: usize = 3;
const MOST_THREADS: usize = 8;
const MOST_AWAITED: usize = 3;

/// The verdict on one line that is safe for a terminal.
pub fn headline(report: &Report) -> String {
    let simulated = if report.simulated { "[simulated] " } else { "" };
    let suspect = report.suspects.first().map(|first| {
        let command = in_labels(&first.command, first);
        match first.ties {
            ..=1 => format!("First suspect: {command}{}.", doubt(first)),
            ties => format!("The command is unknown: {ties} fit equally well, from {command} on."),
        }
    });
    let verdict = format!("{simulated}{}: {}", title(report), report.verdict.summary);
    escape(&join(" ", [&verdict, &suspect.unwrap_or_default()]))
}

pub fn text(report: &Report, colour: bool) -> String {
    let mut page = Page::new(colour);
    if report.simulated {
        let scenario = report.capture.as_ref().and_then(|capture| capture.simulation.as_deref());
        let option = join(" ", ["--simulate", scenario.unwrap_or_default()]);
        let notice = format!("This fault was simulated ({option}). No GPU failed.");
        page.styled(AnsiColor::Yellow.on_default(), "", &notice);
        page.blank();
    }
    page.styled(AnsiColor::Red.on_default().bold(), "", &title(report));
    page.line("", &report.verdict.summary);
    if let Some(first) = report.suspects.first() {
        first_suspect(&mut page, first);
    }
    trace::culprit(&mut page, report);
    stacks::first_screen(&mut page, report);
    page.list("Evidence", &report.verdict.evidence);
    next_steps(&mut page, &report.verdict);
    kernel::crashes(&mut page, report);
    trace::open_steps(&mut page, report);
    source::candidates(&mut page, report);
    source::instructions(&mut page, &report.instructions);
    other_suspects(&mut page, report);
    faults::faults(&mut page, report);
    stacks::in_full(&mut page, report);
    host_waits(&mut page, &report.host_waits);
    tree::queues(&mut page, report);
    tree::checkpoints(&mut page, &report.queues);
    if let Some(binary) = &report.vendor_binary {
        vendor::vendor_binary(&mut page, binary);
    }
    kernel::kernel_log(&mut page, report);
    let missing: Vec<_> =
        report.missing.iter().map(|missing| format!("{}: {}", missing.what, missing.why)).collect();
    page.list("Missing from this report", &missing);
    system(&mut page, report);
    page.finish()
}

pub fn title(report: &Report) -> String {
    let verdict = &report.verdict;
    match verdict.kind {
        VerdictKind::Unknown if report.trigger == Trigger::Requested && report.loss.is_none() => {
            "Requested dump".into()
        }
        VerdictKind::Unknown => kind_name(verdict.kind).into(),
        kind => format!("{} ({})", kind_name(kind), confidence(verdict.confidence)),
    }
}

pub fn kind_name(kind: VerdictKind) -> &'static str {
    match kind {
        VerdictKind::UseAfterFree => "Use after free",
        VerdictKind::OutOfBounds => "Out of bounds",
        VerdictKind::NullPointer => "Null pointer",
        VerdictKind::WildPointer => "Wild pointer",
        VerdictKind::InvalidAccess => "Invalid access",
        VerdictKind::InvalidInstruction => "Invalid instruction",
        VerdictKind::ShaderAbort => "Shader abort",
        VerdictKind::Hang => "Hang",
        VerdictKind::Deadlock => "Deadlock",
        VerdictKind::OutOfMemory => "Out of memory",
        VerdictKind::ApiMisuse => "API misuse",
        VerdictKind::ProcessCrash => "Process crash",
        VerdictKind::DeviceFailure => "Device failure",
        VerdictKind::Unknown => "Unknown cause",
    }
}

fn confidence(confidence: Confidence) -> &'static str {
    match confidence {
        Confidence::Low => "low confidence",
        Confidence::Medium => "medium confidence",
        Confidence::High => "high confidence",
    }
}

fn in_labels(command: &str, suspect: &Suspect) -> String {
    join(" in ", [command, &suspect.labels.join(" / ")])
}

fn call(suspect: &Suspect) -> String {
    let summary = &suspect.argument_summary;
    let arguments = if summary.is_empty() { String::new() } else { format!("({summary})") };
    in_labels(&format!("{}{arguments}", suspect.command), suspect)
}

fn doubt(suspect: &Suspect) -> String {
    match suspect.confidence {
        Confidence::High => String::new(),
        other => format!(" ({})", confidence(other)),
    }
}

fn first_suspect(page: &mut Page, suspect: &Suspect) {
    page.blank();
    let command = format!("{}, frame {}", call(suspect), suspect.frame);
    if suspect.ties > 1 {
        page.field("Command", &format!("unknown: {} fit equally well", suspect.ties));
        page.field("Earliest", &command);
    } else {
        page.field("Command", &format!("{command}{}", doubt(suspect)));
    }
    page.field("Pipeline", &pipeline(suspect));
    for (index, one) in suspect.shaders.iter().take(MOST_SHADERS).enumerate() {
        page.field(if index == 0 { "Shader" } else { "" }, &shader(one));
    }
    page.more(suspect.shaders.len(), MOST_SHADERS, "more shader");
    for (index, Attachment { role, resource }) in
        suspect.attachments.iter().take(MOST_ATTACHMENTS).enumerate()
    {
        page.field(
            if index == 0 { "Target" } else { "" },
            &format!("{role}: {}", faults::bound_resource(resource)),
        );
    }
    page.more(suspect.attachments.len(), MOST_ATTACHMENTS, "more attachment");
    bindings::first_bindings(page, suspect);
    source::first_location(page, suspect);
}

/// Empty for a pipeline that only its shaders name, since they follow it.
pub fn pipeline(suspect: &Suspect) -> String {
    let handle = suspect.pipeline_handle.filter(|_| suspect.shaders.is_empty());
    suspect.pipeline.clone().or(handle.map(|handle| format!("{handle} (no debug name)"))).unwrap_or_default()
}

/// Such as `compute splat.comp, main, hash 9c3f`.
pub fn shader(shader: &Shader) -> String {
    let name = shader.name.as_ref().map(|name| format!("\"{name}\"")).or(shader.source_name.clone());
    let hash = shader.hash.as_ref().map(|hash| format!("hash {hash:.16}")).unwrap_or_default();
    join(", ", [&join(" ", [&shader.stage, &name.unwrap_or_default()]), &shader.entry_point, &hash])
}

fn next_steps(page: &mut Page, verdict: &Verdict) {
    if !verdict.next_steps.is_empty() {
        page.heading("What to try");
    }
    for (words, command) in verdict.steps_and_commands() {
        page.line("  - ", words);
        command.iter().for_each(|command| page.unwrapped("    ", command));
    }
}

fn other_suspects(page: &mut Page, report: &Report) {
    let Some(others) = report.suspects.get(1..).filter(|others| !others.is_empty()) else { return };
    page.heading("Other suspects");
    for (suspect, place) in others.iter().take(MOST_OTHER_SUSPECTS).zip(2..) {
        let named = suspect.pipeline.as_ref().map(|name| format!("pipeline {name}"));
        let pipeline = named.or(suspect.pipeline_description.clone()).unwrap_or_default();
        let elsewhere = suspect.submission != report.suspects[0].submission;
        let submission = if elsewhere { format!("submission {}", suspect.submission) } else { String::new() };
        let text = join(", ", [&call(suspect), &pipeline, &submission, tree::state_name(suspect.state)]);
        page.line(&format!("  {place}. "), &text);
        suspect.leads.iter().take(MOST_LEADS).for_each(|lead| page.line("     ", lead));
    }
    let unlisted = others.len().saturating_sub(MOST_OTHER_SUSPECTS) as u64 + report.more_suspects;
    if unlisted > 0 {
        page.line("  ", &format!("and {unlisted} more"));
    }
}

pub fn host_waits(page: &mut Page, waits: &[HostWait]) {
    let describe = |wait: &HostWait| {
        let mut objects: Vec<_> = wait.objects.iter().take(MOST_AWAITED).map(Awaited::to_string).collect();
        objects.extend((wait.objects.len() > MOST_AWAITED).then(|| "more".into()));
        let call =
            format!("Thread {} has been in {} for {}", wait.thread, wait.call, duration(wait.waited_ms));
        join(", waiting for ", [&call, &objects.join(" and ")]) + "."
    };
    page.list("Host threads in waits", &waits.iter().take(MOST_THREADS).map(describe).collect::<Vec<_>>());
    page.more(waits.len(), MOST_THREADS, "more thread");
}

pub fn application(application: &Application) -> String {
    let versioned = |name: &str, number: u32| match number {
        _ if name.is_empty() => String::new(),
        0 => name.into(),
        _ => format!("{name} {}", version(number)),
    };
    let program = versioned(&application.name, application.version);
    let engine =
        versioned(application.translator.as_ref().unwrap_or(&application.engine), application.engine_version);
    join(", ", [&join(" on ", [&program, &engine]), &format!("Vulkan {}", application.api_version)])
}

pub fn system(page: &mut Page, report: &Report) {
    page.heading("System");
    if let Some(device) = &report.device {
        let Device { name, vendor, vendor_id, device_id, .. } = device;
        page.field("GPU", &format!("{name}, {vendor} {vendor_id:04x}:{device_id:04x}"));
        let driver = join(" ", [&device.driver_name, &device.driver_version]);
        page.field(
            "Driver",
            &join(", ", [&driver, &device.driver_info, &format!("Vulkan {}", device.api_version)]),
        );
        page.field("Markers", &markers(device));
    }
    if let Some(info) = &report.application {
        page.field("App", &application(info));
    }
    if let Some(process) = &report.process {
        let end = match (&process.exception, process.exit_code, process.signal) {
            (Some(exception), ..) => format!("ended by {exception}"),
            (_, Some(code), _) => format!("exited with {code}"),
            (.., Some(signal)) => format!("killed by signal {signal}"),
            _ => String::new(),
        };
        let name = format!("{}{}", process.name, if process.wine { " under Wine" } else { "" });
        page.field("Process", &join(", ", [&name, &format!("pid {}", process.pid), &end]));
        for (index, (name, value)) in process.environment.iter().enumerate() {
            page.field(if index == 0 { "Variables" } else { "" }, &format!("{name}={value}"));
        }
    }
    if let Some(loss) = &report.loss {
        // A fault query succeeds, and tells of the loss in its report.
        let how = if loss.result.starts_with("VK_ERROR") {
            format!("returned {}", loss.result)
        } else {
            "reported it".into()
        };
        page.field("Loss", &format!("{} {how} in frame {}", loss.call, loss.frame));
    }
    if let Some(capture) = &report.capture {
        page.field(
            "Captured",
            &join(", ", [&capture.time, &capture.system, &format!("vkfault {}", capture.writer)]),
        );
    }
    page.field("Signature", &report.signature);
}

fn markers(device: &Device) -> String {
    let method = match device.marker_method {
        MarkerMethod::None => return "none".into(),
        MarkerMethod::BufferMarker => "VK_AMD_buffer_marker",
        MarkerMethod::Checkpoint => "VK_NV_device_diagnostic_checkpoints",
        MarkerMethod::Transfer => "transfer commands, outside render passes",
    };
    match device.marker_mode {
        MarkerMode::Off => "none".into(),
        MarkerMode::Labels => format!("at labels, with {method}"),
        MarkerMode::Commands => format!("at every command, with {method}"),
    }
}
