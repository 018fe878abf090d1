//! Makes a copy of a dump that is fit for a public bug report, and has the same verdict.
//!
//! Every record with text or bytes is taken apart without `..`, so that a new field does not compile until
//! someone has decided whether it may stay.

mod censor;
mod pushes;
mod text;

use crate::analyze::{logged_faults, vendor_binary_kind};
use crate::format::model::*;
use crate::{Dump, Options, analyze};
use censor::Censor;

const GAP: &str = "what `vkfault redact` removed";
const WHAT_WENT: &str = "this copy was redacted: it has no paths, arguments, user or host names, kernel log, \
                         shader code or vendor binary";
/// It marks a simulation in a dump that has lost its other mark.
const SIMULATED: &str = "Simulated by vkfault";

/// `identities` are the user and host names to remove besides those that the dump's paths give away.
pub fn redact(dump: Dump, hide_names: bool, identities: &[String]) -> Dump {
    let report = analyze(&dump, &Options::default());
    let known = pushes::KnownAddresses::new(&dump.facts, &report);
    let Dump { mut facts, damage, container } = dump;
    facts.redaction = Some(Redaction {
        was_incomplete: !damage.is_empty(),
        vendor_binary: vendor_binary_kind(&facts),
        faults: logged_faults(&facts),
        signature: None,
    });
    let unread = container.skipped.into_iter().map(|gap| {
        Gap::new(gap.what, "the vkfault that redacted this copy could not read that section, and removed it")
    });
    facts.gaps.extend(container.losses.into_iter().chain(unread));

    let mut censor = Censor::new(hide_names);
    identities.iter().map(String::as_str).chain(users(&facts)).for_each(|name| censor.identities.add(name));
    facts.recordings.iter_mut().for_each(|recording| pushes::keep_pointers(recording, &known));
    censor_facts(&mut facts, &mut censor);
    let names = if hide_names { ", and its names and labels are numbers" } else { "" };
    let note = Gap::new(GAP, format!("{WHAT_WENT}{names}"));
    if !facts.gaps.iter().any(|gap| gap.what == GAP) || hide_names {
        facts.gaps.retain(|gap| gap.what != GAP);
        facts.gaps.insert(0, note);
    }

    let mut copy = Dump::from_facts(facts);
    // With names hidden, the original's signature would confirm a guess at them.
    if !hide_names
        && analyze(&copy, &Options::default()).signature != report.signature
        && let Some(redaction) = &mut copy.facts.redaction
    {
        redaction.signature = Some(report.signature);
    }
    copy
}

fn users(facts: &Facts) -> impl Iterator<Item = &str> {
    let texts = facts.capture.iter().flat_map(|Capture { process, command, .. }| {
        let values = process.environment.iter().map(|(_, value)| value);
        [&process.executable].into_iter().chain(&process.arguments).chain(command).chain(values)
    });
    texts.flat_map(|text| text::users(text))
}

fn censor_facts(facts: &mut Facts, censor: &mut Censor) {
    let Facts {
        capture,
        device,
        faults,
        gaps,
        submissions,
        recordings,
        objects,
        redaction,
        kernel_log,
        shaders,
        code_objects,
        vendor_binary,
        // Numbers, and the names of Vulkan's functions and their parameters.
        loss: _,
        checkpoints: _,
        host_calls: _,
        probes: _,
        command_types: _,
        trail: _,
    } = facts;
    (*kernel_log, *shaders, *code_objects, *vendor_binary) = Default::default();

    // Names go first, since the text after them may quote them.
    objects.iter_mut().for_each(|object| censor_object(object, censor));
    submissions.iter_mut().for_each(|submission| censor_submission(submission, censor));
    for command in recordings.iter_mut().flat_map(|recording| &mut recording.commands) {
        match command {
            Command::BeginLabel(label) | Command::InsertLabel(label) => censor.name(label),
            // Push constants are done already.
            Command::PushConstants { offset: _, data: _ }
            | Command::Call { command_type: _, marked: _, arguments: _, details: _ }
            | Command::BindPipeline { bind_point: _, pipeline: _ }
            | Command::BindShader { stage: _, shader: _ }
            | Command::Execute(_)
            | Command::EndLabel => {}
        }
    }
    device.iter_mut().for_each(|device| censor.name(&mut device.application.name));
    capture.iter_mut().for_each(|capture| censor_capture(capture, censor));
    device.iter_mut().for_each(|device| censor_device(device, censor));
    faults.iter_mut().for_each(|fault| censor_fault(fault, censor));
    for fault in redaction.iter_mut().flat_map(|redaction| &mut redaction.faults) {
        censor.prose(&mut fault.meaning);
    }
    for Gap { what, why } in gaps {
        // The analysis knows some gaps by their first words, whatever a user is called.
        censor.paths(what);
        censor.prose(why);
    }
}

fn censor_capture(capture: &mut Capture, censor: &mut Censor) {
    let Capture {
        simulation,
        system,
        process,
        command,
        writer: _,
        trigger: _,
        time: _,
        unix_time: _,
        progress: _,
    } = capture;
    let Process { name, executable, arguments, environment, pid: _, exit: _ } = process;
    censor.name(name);
    (*executable, *arguments, *command) = Default::default();
    if let Some(simulation) = simulation
        && let Some(at) = simulation.find('@')
    {
        let mut label = simulation.split_off(at + 1);
        censor.name(&mut label);
        *simulation += &label;
    }
    environment.iter_mut().for_each(|(name, value)| censor.variable(name, value));
    censor.text(system);
}

fn censor_device(device: &mut Device, censor: &mut Censor) {
    let Device {
        name,
        driver_name,
        driver_info,
        application: Application { engine, name: _, version: _, engine_version: _, api_version: _ },
        // It tells the driver's build, and not the GPU.
        pipeline_cache_uuid: _,
        extensions: _,
        added_extensions: _,
        vendor_id: _,
        device_id: _,
        device_type: _,
        api_version: _,
        driver_version: _,
        driver_id: _,
        queues: _,
        sources: _,
        marker_mode: _,
        marker_method: _,
        created: _,
    } = device;
    [name, driver_name, driver_info].into_iter().for_each(|text| censor.text(text));
    censor.prose(engine);
}

fn censor_fault(fault: &mut Fault, censor: &mut Censor) {
    let Fault { origin, description, vendor, time: _, addresses: _ } = fault;
    let mut words =
        description.split_off(if description.starts_with(SIMULATED) { SIMULATED.len() } else { 0 });
    censor.prose(&mut words);
    *description += &words;
    for VendorFault { description, code: _, data: _ } in vendor {
        censor.prose(description);
    }
    match origin {
        FaultOrigin::ShaderAbort { messages } => censor.abort_data(messages),
        FaultOrigin::Ext { count_result: _, fetch_result: _ }
        | FaultOrigin::Khr { flags: _, group: _ }
        | FaultOrigin::Sc { level: _, fault_type: _, unrecorded: _ } => {}
    }
}

fn censor_submission(submission: &mut Submission, censor: &mut Censor) {
    let Submission {
        queue_labels,
        open_labels,
        id: _,
        kind: _,
        queue: _,
        frame: _,
        thread: _,
        time: _,
        waits: _,
        signals: _,
        fence: _,
        recordings: _,
        result: _,
        markers: _,
        signalled: _,
        finished: _,
    } = submission;
    queue_labels.iter_mut().chain(open_labels).for_each(|label| censor.name(label));
}

fn censor_object(object: &mut Object, censor: &mut Censor) {
    let Object {
        name,
        detail,
        id: _,
        object_type: _,
        handle: _,
        created: _,
        destroyed: _,
        size: _,
        parents: _,
        ranges: _,
    } = object;
    censor.name(name);
    let ObjectDetail::Program { stages } = detail else { return };
    for Stage { entry_point, module_name, stage: _, shader: _, specialization: _ } in stages {
        censor.name(module_name);
        if entry_point != "main" {
            censor.name(entry_point);
        }
    }
}
