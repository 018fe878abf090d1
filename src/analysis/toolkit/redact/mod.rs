//! Makes a copy of a dump that is fit for a public bug report, and has the same verdict.
//!
//! Text stays only if it is `known` to be safe, or is the driver's or a name and has passed the `censor`.
//!
//! Every record with text or bytes is taken apart without `..`, so that a new field does not compile until
//! someone has decided whether it may stay.

mod censor;
mod host_data;
mod known;
mod pushes;
mod stacks;
mod text;

use crate::analysis::reconstruct;
use crate::analysis::reconstruct::redacted::{logged_faults, vendor_binary_kind};
use crate::format::model::*;
use crate::{Dump, Options, analyze};
use censor::Censor;
use known::{keep_if, keep_matching};

const WHAT_WENT: &str = "this copy was redacted: it has no paths, arguments, user or host names, kernel log, \
                         shader code or vendor binary";

/// `identities` are the user and host names to remove besides those that the dump's paths give away.
pub fn redact(dump: Dump, hide_names: bool, identities: &[String]) -> Dump {
    let report = analyze(&dump, &Options::default());
    let addresses = pushes::KnownAddresses::new(&dump.facts, &report);
    let kept = {
        let scene = reconstruct::scene(&dump, &[]);
        (scene.uses.to_keep(scene.commands()), host_data::to_keep(&scene, &addresses))
    };
    let Dump { mut facts, damage, container, crash } = dump;
    (facts.stage_uses, facts.host_data) = kept;
    facts.redaction = Some(Redaction {
        was_incomplete: !damage.is_empty(),
        vendor_binary: vendor_binary_kind(&facts),
        faults: logged_faults(&facts, crash),
        signature: None,
    });
    let had_names_hidden = facts.gaps.contains(&note(true));
    facts.gaps.retain(|gap| gap.what != topic::REDACTED);
    facts.gaps.extend(container.losses.into_iter().chain(container.skipped));

    let mut censor = Censor::new(hide_names);
    identities.iter().map(String::as_str).chain(users(&facts)).for_each(|name| censor.identities.add(name));
    options(&facts).for_each(|option| censor.identities.add(option));
    facts.recordings.iter_mut().for_each(|recording| pushes::keep_pointers(recording, &addresses));
    censor_facts(&mut facts, &mut censor);
    facts.gaps.insert(0, note(hide_names || had_names_hidden));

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

fn note(hides_names: bool) -> Gap {
    let names = if hides_names { ", and its names and labels are numbers" } else { "" };
    Gap::new(topic::REDACTED, format!("{WHAT_WENT}{names}"))
}

/// A program may put its command line into any name. Plain words among the arguments are too common to remove there.
fn options(facts: &Facts) -> impl Iterator<Item = &str> {
    let texts = facts.capture.iter().flat_map(|Capture { process, command, .. }| {
        [&process.name].into_iter().chain(&process.arguments).chain(command)
    });
    texts.flat_map(|text| text.split(' ')).filter(|word| word.starts_with('-') && word.contains('='))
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
        provisional,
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
        loss,
        host_calls,
        command_types,
        modules,
        call_names,
        // It is done already.
        host_data: _,
        // Numbers.
        stage_uses: _,
        call_stacks: _,
        object_stacks: _,
        action_stacks: _,
        set_layouts: _,
        pipeline_layouts: _,
        program_layouts: _,
        descriptor_pages: _,
        checkpoints: _,
        probes: _,
        trail: _,
    } = facts;
    (*kernel_log, *shaders, *code_objects, *vendor_binary) = Default::default();

    if let Some(Provisional { boot_id }) = provisional {
        boot_id.clear();
    }
    if let Some(Loss { call, time: _, result: _, thread: _, frame: _ }) = loss {
        keep_matching(&known::VULKAN_NAME, call);
    }
    for HostCall { call, thread: _, began: _, ended: _, targets: _ } in host_calls {
        keep_matching(&known::VULKAN_NAME, call);
    }
    for CommandType { name, parameters, id: _, class: _ } in command_types {
        keep_matching(&known::VULKAN_NAME, name);
        for Parameter { name, value_type: _ } in parameters {
            keep_if(known::is_parameter(name), name);
        }
    }

    // Names go first, since the text after them may quote them.
    objects.iter_mut().for_each(|object| censor_object(object, censor));
    submissions.iter_mut().for_each(|submission| censor_submission(submission, censor));
    for command in recordings.iter_mut().flat_map(|recording| &mut recording.commands) {
        match command {
            Command::BeginLabel(label) | Command::InsertLabel(label) => censor.name(label),
            // Push constants are done already.
            Command::PushConstants { offset: _, data: _ }
            | Command::BindSet(_)
            | Command::BottomMarkers(_)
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
    stacks::censor(modules, call_names, censor);
    faults.iter_mut().for_each(|fault| censor_fault(fault, censor));
    for fault in redaction.iter_mut().flat_map(|redaction| &mut redaction.faults) {
        censor.prose(&mut fault.meaning);
    }
    for Gap { what, why } in gaps {
        // A reason can quote anything: a path, a pattern, the system's error.
        (*what, *why) = (known::gap_subject(what), "the original dump says why".into());
    }
}

fn censor_capture(capture: &mut Capture, censor: &mut Censor) {
    let Capture {
        simulation,
        system,
        process,
        command,
        writer,
        trigger: _,
        time: _,
        unix_time: _,
        progress: _,
    } = capture;
    let is_under_wine = process.is_under_wine();
    let Process { name, executable, arguments, environment, pid: _, exit: _ } = process;
    // A process can give itself any name, and Chromium's is its whole command line.
    let is_file_name = [&*executable].into_iter().chain(command.first()).any(|path| path.rsplit(['/', '\\']).next() == Some(name))
            // Wine sets the name itself.
            || (is_under_wine && name.to_ascii_lowercase().ends_with(".exe"));
    if is_file_name {
        censor.name(name);
    }
    keep_if(is_file_name, name);
    (*arguments, *command) = Default::default();
    *executable = if is_under_wine { "wine" } else { "" }.into();
    if let Some(simulation) = simulation {
        let label = simulation.find('@').map(|at| simulation.split_off(at));
        keep_if(known::is_scenario(simulation), simulation);
        if let Some(mut label) = label.map(|label| label[1..].to_owned()) {
            censor.name(&mut label);
            simulation.extend(["@", &label]);
        }
    }
    environment.retain(|(name, _)| known::is_variable(name));
    for (_, value) in environment {
        keep_matching(&known::SWITCHES, value);
        censor.prose(value);
    }
    keep_matching(&known::VERSION, writer);
    *system = known::system(system);
}

fn censor_device(device: &mut Device, censor: &mut Censor) {
    let Device {
        name,
        driver_name,
        driver_info,
        application: Application { engine, name: _, version: _, engine_version: _, api_version: _ },
        // It tells the driver's build, and not the GPU.
        pipeline_cache_uuid: _,
        extensions,
        added_extensions,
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
    extensions.iter_mut().chain(added_extensions).for_each(|name| keep_matching(&known::VULKAN_NAME, name));
    if !known::ENGINE.is_match(engine) {
        censor.name(engine);
    }
}

fn censor_fault(fault: &mut Fault, censor: &mut Censor) {
    let Fault { origin, description, vendor, time: _, addresses: _ } = fault;
    let mut words =
        description.split_off(if description.starts_with(SIMULATED_MARK) { SIMULATED_MARK.len() } else { 0 });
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
    for Stage { entry_point, module_name, stage: _, shader: _, specialization } in stages {
        // A longer one is no number.
        specialization.retain(|(_, value)| value.len() <= size_of::<u64>());
        censor.name(module_name);
        if entry_point != "main" {
            censor.name(entry_point);
        }
    }
}
