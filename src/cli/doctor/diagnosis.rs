//! Finds out what vkfault can capture on this machine.
//!
//! Drivers are asked in a child process, the probe, so that one that crashes or hangs is a finding.

use super::probe::Findings;
use crate::agent;
use crate::journal::session::DISABLE_VARIABLE;
use crate::os::supervise;
use std::ffi::OsString;
use std::io;
use std::path::Path;
use std::process::Command;

/// The hidden subcommand that runs [`super::run_probe`].
pub const PROBE_COMMAND: &str = "doctor-probe";

/// `Display` gives the text for the user.
pub struct Diagnosis {
    pub(super) findings: Findings,
    /// The probe's exit code, as a shell gives it.
    pub(super) exit_code: i32,
    pub(super) layer: Layer,
}

pub(super) enum Layer {
    Loads,
    /// No instance could be created, with or without it.
    Untested,
    Skipped,
    /// The probe went wrong only with it.
    Harms(String),
    CannotStart(String),
}

impl Diagnosis {
    /// Whether `vkfault capture` would work for some GPU.
    pub fn can_capture(&self) -> bool {
        matches!(self.layer, Layer::Loads) && self.findings.works()
    }
}

pub fn examine() -> io::Result<Diagnosis> {
    let folder = tempfile::tempdir()?;
    let executable = std::env::current_exe()?;
    let command = |file: &Path| vec![OsString::from(&executable), PROBE_COMMAND.into(), file.into()];

    let file = folder.path().join("with-layer.json");
    let options = agent::Options {
        program: command(&file),
        output: folder.path().join("probe.vkfault"),
        quiet: true,
        ..Default::default()
    };
    let outcome = agent::run(&options);
    let captured = Findings::read(&file);
    if let Ok(outcome) = &outcome
        && captured.problems().is_empty()
    {
        let layer = if outcome.layer_loaded { Layer::Loads } else { Layer::Skipped };
        return Ok(Diagnosis { findings: captured, exit_code: outcome.exit_code, layer });
    }

    // A second run without the layer tells whose fault it is.
    let file = folder.path().join("without-layer.json");
    let status = Command::new(&executable).args(&command(&file)[1..]).env(DISABLE_VARIABLE, "1").status()?;
    let findings = Findings::read(&file);
    let new_problem = captured.problems().into_iter().find(|problem| !findings.problems().contains(problem));
    let layer = match (outcome, new_problem) {
        (Err(error), _) => Layer::CannotStart(error.to_string()),
        (_, Some(problem)) => Layer::Harms(problem),
        _ if findings.gpus.is_empty() => Layer::Untested,
        (Ok(outcome), None) if outcome.layer_loaded => Layer::Loads,
        _ => Layer::Skipped,
    };
    let exit_code = supervise::exit_code(status);
    Ok(Diagnosis { findings, exit_code, layer })
}
