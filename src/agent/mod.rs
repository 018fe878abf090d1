//! The agent: it starts the program with the layer, watches the journals, and writes the dumps.
//!
//! `launch` starts the program, `watch` decides when a dump is due, and the other files collect and write it.
//! `always_on` uses them for programs that vkfault did not start.
//!
//! Everything that can fail is tried before the program starts. From then on trouble is a message, and
//! the agent stays until the program and its descendants have ended.

mod abandoned;
pub mod always_on;
mod collect;
mod crash_files;
mod kernel;
mod launch;
pub mod naming;
mod output;
mod recover;
mod session;
mod uploads;
mod watch;

use crate::format::model::MarkerMode;
use crate::journal::session::{CallStacks, DEFAULT_JOURNAL_SIZE, Settings};
use crate::os::files::CACHE_VARIABLE;
use crate::os::{layer_search, processes, supervise};
use crate::report::render::escape;
use crate::simulate::Simulation;
use launch::{Family, LoaderlessPrograms, NarrowPrograms};
use output::Output;
use session::Session;
use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};
use uploads::Uploads;
use watch::Watcher;

pub use launch::has_32_bit_layer;
pub use output::DEFAULT_NAME;
pub use recover::recover;
pub use uploads::Uploader;
pub use watch::Watchdog;

const POLL_INTERVAL: Duration = Duration::from_millis(25);

const NO_LOADER: &str =
    "no process loaded the layer, so nothing was watched: the program went around the Vulkan loader.";

#[derive(Clone, Debug)]
pub struct Options {
    /// The program and its arguments.
    pub program: Vec<OsString>,
    /// The first dump's path, or a folder for the dumps.
    pub output: PathBuf,
    pub simulation: Option<Simulation>,
    pub markers: Option<MarkerMode>,
    pub call_stacks: CallStacks,
    /// In bytes, for each device.
    pub journal_size: u64,
    /// Turns on the drivers' own costly aids.
    pub driver_diagnostics: bool,
    /// Has DXVK and vkd3d-proton pass on the game's labels and names.
    pub translator_names: bool,
    /// The pattern of the shaders to trace.
    pub trace_shaders: Option<String>,
    /// Without it, a stall gets no provisional dump either.
    pub watchdog: Option<Watchdog>,
    /// What to run for each dump.
    pub on_dump: Option<Uploader>,
    /// Leaves unsaid what the [`Outcome`] holds. Trouble is still told.
    pub quiet: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            program: Vec::new(),
            output: DEFAULT_NAME.into(),
            simulation: None,
            markers: None,
            call_stacks: CallStacks::default(),
            journal_size: DEFAULT_JOURNAL_SIZE,
            driver_diagnostics: false,
            translator_names: true,
            trace_shaders: None,
            watchdog: Some(Watchdog::DEFAULT),
            on_dump: None,
            quiet: false,
        }
    }
}

impl Options {
    fn settings(&self) -> Settings {
        Settings {
            markers: self.markers,
            call_stacks: self.call_stacks,
            journal_size: self.journal_size,
            driver_diagnostics: self.driver_diagnostics,
            translator_names: self.translator_names,
            trace_shaders: self.trace_shaders.clone(),
            simulation: self.simulation.as_ref().map(Simulation::to_string),
            command: self
                .program
                .iter()
                .map(|word| word.to_str().map(String::from))
                .collect::<Option<_>>()
                .unwrap_or_default(),
        }
    }
}

#[derive(Debug)]
pub struct Outcome {
    /// The program's, as a shell gives it.
    pub exit_code: i32,
    pub dumps: Vec<PathBuf>,
    pub layer_loaded: bool,
}

/// Why the program was not started.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("no program was named")]
    NoProgram,
    #[error("cannot write a dump to {}: {source}. Choose another place with -o.", path.display())]
    Output { path: PathBuf, source: io::Error },
    #[error("cannot make a folder for the journals: {0}")]
    Session(io::Error),
    #[error("cannot unpack the layer: {0}. Set {CACHE_VARIABLE} to a folder that allows programs.")]
    Layer(io::Error),
    #[error("cannot prepare to follow the program: {0}")]
    Supervision(io::Error),
    #[error("cannot run {}: {source}", program.display())]
    Start { program: OsString, source: io::Error },
}

impl Error {
    /// As `env` and `timeout` exit in the same case.
    pub fn exit_code(&self) -> i32 {
        match self {
            Self::Start { source, .. } if source.kind() == io::ErrorKind::NotFound => 127,
            Self::Start { .. } => 126,
            _ => 125,
        }
    }
}

/// Runs the program to its end. Meanwhile this process must have no other thread and no other child to
/// wait for: the agent takes its signals and reaps all its children.
pub fn run(options: &Options) -> Result<Outcome, Error> {
    let (program, arguments) = options.program.split_first().ok_or(Error::NoProgram)?;
    // First, so that no signal ends the agent between making its folders and removing them.
    let supervisor = supervise::Supervisor::new().map_err(Error::Supervision)?;
    let output = Output::checked(&options.output)
        .map_err(|source| Error::Output { path: options.output.clone(), source })?;
    let settings = options.settings();
    let session = Session::create(abandoned::SESSION_PREFIX, &settings).map_err(Error::Session)?;
    let mut command = processes::command(program, arguments);
    let library = launch::prepare(&mut command, &session, &settings)?;
    layer_search::obstacle().filter(|_| !options.quiet).inspect(|why| tell(why));
    let mut uploads = Uploads::new(&supervisor, options.on_dump.as_ref());
    let mut family = Family::start(&supervisor, command, options.quiet)
        .map_err(|source| Error::Start { program: program.clone(), source })?;
    // These come after the start, so that the program does not wait for them.
    session.note_program(family.program());
    let mut narrow_programs = NarrowPrograms::starting_with(program);
    if let Some(place) = session.folder().0.parent().filter(|_| !options.quiet) {
        abandoned::sweep(place);
    }
    session.spool().parent().inspect(|place| abandoned::sweep_spools(place));
    library.remove_old_versions();
    let mut loaderless_programs = LoaderlessPrograms::new(Instant::now());

    let mut watcher =
        Watcher::new(session.folder().clone(), settings, options.watchdog, output, options.quiet);
    let exit_code = loop {
        let request = family.wait(POLL_INTERVAL);
        let ended = family.reap();
        watcher.poll(Instant::now(), &ended, family.is_stopping());
        if request.is_some() {
            watcher.dump_on_request();
        }
        narrow_programs.iter_mut().for_each(|programs| programs.poll(Instant::now()));
        loaderless_programs.poll(Instant::now());
        uploads.note_ended(&ended);
        uploads.start(watcher.take_fresh_dumps());
        if let Some(exit_code) = family.finished(watcher.has_devices()) {
            break exit_code;
        }
    };
    let summary = watcher.finish();
    if let Some(why) = collect::missed_simulation(session.folder()).filter(|_| summary.dumps.is_empty()) {
        tell(&format!("the simulated fault never happened: {why}."));
    }
    if summary.unsaved && abandoned::holds_fault(session.folder()) {
        let folder = session.keep().display().to_string();
        let word = processes::quoted(&folder);
        tell(&format!("the journal of the crash is kept in {folder}; save it with `vkfault recover {word}`"));
    } else if family.has_members() {
        session.keep_name();
    }
    if !summary.layer_loaded && !options.quiet {
        tell_lines(&if loaderless_programs.found_any() { NO_LOADER.into() } else { why_no_layer() });
    }
    uploads.start(summary.fresh);
    uploads.finish();
    Ok(Outcome { exit_code, dumps: summary.dumps, layer_loaded: summary.layer_loaded })
}

fn why_no_layer() -> String {
    let narrow =
        if has_32_bit_layer() { "" } else { "  - It is 32-bit, and this vkfault has no layer for those.\n" };
    format!(
        "\
no process loaded the layer, so nothing was watched. Likely reasons:
  - The program did not use Vulkan, or handed over to one already running.
  - It opens a driver itself, without the Vulkan loader.
{narrow}{}
  - VK_LOADER_LAYERS_DISABLE, VK_IMPLICIT_LAYER_PATH or VKFAULT_DISABLE is set.
  `vkfault doctor` tests the layer on this machine.",
        layer_search::USUAL_OBSTACLES
    )
}

/// Says one line on stderr. Names and paths in it cannot steer the terminal.
pub fn tell(message: &str) {
    tell_lines(&escape(message));
}

fn tell_lines(text: &str) {
    // One write keeps it apart from the program's output, and a closed stream must not end the agent.
    let _ = io::stderr().write_all(format!("vkfault: {text}\n").as_bytes());
}

/// The result for the first place where `attempt` works, or what went wrong in each.
fn first_that_works<T>(
    places: impl IntoIterator<Item = PathBuf>,
    mut attempt: impl FnMut(&std::path::Path) -> io::Result<T>,
) -> io::Result<T> {
    let mut failures = Vec::new();
    for place in places {
        match attempt(&place) {
            Ok(result) => return Ok(result),
            Err(error) => failures.push(format!("{}: {error}", place.display())),
        }
    }
    Err(io::Error::other(failures.join("; ")))
}

/// In one step, since a program may open the file at any moment, or have the old one mapped.
fn replace_file(path: &std::path::Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(path))?;
    file.write_all(bytes)?;
    Ok(file.into_temp_path().persist(path)?)
}
