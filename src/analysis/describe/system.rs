//! Describes the device, the program and the machine.

use crate::analysis::reconstruct::objects::result_name;
use crate::analysis::vendor;
use crate::format::model::*;
use crate::report;
use std::time::{Duration, UNIX_EPOCH};

pub fn device(device: &Device) -> report::Device {
    let device_type = match device.device_type {
        1 => "integrated",
        2 => "discrete",
        3 => "virtual",
        4 => "cpu",
        _ => "other",
    };
    report::Device {
        name: device.name.clone(),
        vendor: vendor::name(device.vendor_id),
        vendor_id: device.vendor_id,
        device_id: device.device_id,
        device_type: device_type.into(),
        api_version: vendor::api_version(device.api_version),
        driver_name: device.driver_name.clone(),
        driver_version: vendor::driver_version(device.vendor_id, device.driver_id, device.driver_version),
        driver_info: device.driver_info.clone(),
        extensions: device.extensions.clone(),
        added_extensions: device.added_extensions.clone(),
        marker_mode: match device.marker_mode {
            MarkerMode::Off => report::MarkerMode::Off,
            MarkerMode::Labels => report::MarkerMode::Labels,
            MarkerMode::Commands => report::MarkerMode::Commands,
        },
        marker_method: match device.marker_method {
            MarkerMethod::None => report::MarkerMethod::None,
            MarkerMethod::BufferMarker => report::MarkerMethod::BufferMarker,
            MarkerMethod::Checkpoint => report::MarkerMethod::Checkpoint,
            MarkerMethod::Transfer => report::MarkerMethod::Transfer,
        },
    }
}

pub fn application(application: &Application) -> report::Application {
    report::Application {
        name: application.name.clone(),
        version: application.version,
        engine: application.engine.clone(),
        engine_version: application.engine_version,
        api_version: vendor::api_version(application.api_version),
        translator: translator(application).map(String::from),
    }
}

fn translator(application: &Application) -> Option<&'static str> {
    match &*application.engine {
        "DXVK" => Some("DXVK"),
        // Both call themselves so. Wine's has stayed at version 1, and the fork began with 2.
        "vkd3d" if application.engine_version >> 22 >= 2 => Some("vkd3d-proton"),
        "vkd3d" => Some("vkd3d"),
        "Damavand" => Some("WineD3D"),
        _ => None,
    }
}

pub fn process(process: &Process) -> report::Process {
    let (exit_code, signal) = match process.exit {
        Some(Exit::Code(code)) => (Some(code), None),
        Some(Exit::Forced(code)) => (Some(code as i32), None),
        Some(Exit::Signal(signal)) => (None, Some(signal)),
        Some(Exit::Unknown) | None => (None, None),
    };
    report::Process {
        pid: process.pid,
        name: process.name.clone(),
        executable: process.executable.clone(),
        arguments: process.arguments.clone(),
        environment: process.environment.iter().cloned().collect(),
        running: process.exit.is_none(),
        exit_code,
        signal,
        exception: process.exception().map(|exception| exception.to_string()),
        wine: process.is_under_wine(),
    }
}

pub fn capture(capture: &Capture, facts: &Facts) -> report::Capture {
    report::Capture {
        writer: capture.writer.clone(),
        time: humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_nanos(capture.unix_time))
            .to_string(),
        system: capture.system.clone(),
        stalled_ms: capture.progress.stalled_for as f64 / 1e6,
        provisional: facts.provisional.is_some(),
        simulation: capture.simulation.clone(),
    }
}

pub fn loss(loss: &Loss) -> report::Loss {
    report::Loss {
        call: loss.call.clone(),
        result: result_name(loss.result),
        thread: loss.thread,
        frame: loss.frame,
    }
}

/// A damaged dump may have lost the section that says so, but the simulated driver also signs its faults.
pub fn is_simulated(facts: &Facts) -> bool {
    match &facts.capture {
        Some(capture) => capture.simulation.is_some(),
        None => facts.faults.iter().any(|fault| fault.description.starts_with(SIMULATED_MARK)),
    }
}

pub fn trigger(facts: &Facts) -> report::Trigger {
    match facts.capture.as_ref().map(|capture| capture.trigger) {
        Some(Trigger::DeviceLost) => report::Trigger::DeviceLost,
        Some(Trigger::RecoveredFault) => report::Trigger::RecoveredFault,
        Some(Trigger::Watchdog) => report::Trigger::Watchdog,
        Some(Trigger::ProcessDied) => report::Trigger::ProcessDied,
        Some(Trigger::Requested) => report::Trigger::Requested,
        None if facts.loss.is_some() => report::Trigger::DeviceLost,
        Some(Trigger::Imported) | None => report::Trigger::Imported,
    }
}
