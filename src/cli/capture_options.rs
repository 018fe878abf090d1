//! The options that `capture` and `enable` share.

use crate::agent;
use crate::format::model::MarkerMode;
use crate::journal::layout::{LARGEST, SMALLEST};
use crate::journal::session::{CallStacks, DEFAULT_JOURNAL_SIZE};
use crate::simulate::Simulation;
use clap::{ValueEnum, ValueHint};
use std::time::Duration;

const MIB: u64 = 1 << 20;

#[derive(clap::Args)]
pub struct CaptureOptions {
    /// How finely to follow the GPU's progress. The default is `commands`, and fewer on Intel, where each marker
    /// stalls the GPU
    #[arg(long, value_enum)]
    markers: Option<Markers>,

    /// Which of the program's Vulkan calls keep their CPU call stack
    #[arg(long, value_enum, default_value = "resources")]
    call_stacks: Stacks,

    /// Write a dump when submitted work has not advanced for this long, and a provisional one after a second; 0 or
    /// off for neither [default: 10, or 120 while a CPU device may be compiling]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, allow_negative_numbers = true)]
    watchdog: Option<Duration>,

    /// Turn on the driver's own aids, which are slow: RADV's hang report, which needs AMD's umr tool to list waves,
    /// and NVIDIA's diagnostics
    #[arg(long)]
    driver_diagnostics: bool,

    /// Do not have DXVK and vkd3d-proton pass on a Direct3D game's labels and names, which costs some CPU time
    #[arg(long)]
    no_translator_names: bool,

    /// Rewrite shaders so that a dump names the line, which is slow. PATTERN limits that to a hash, a source
    /// file or an entry point; `*` stands for any text, and commas separate alternatives
    #[arg(long, value_name = "PATTERN", num_args = 0..=1, require_equals = true, default_missing_value = "*")]
    #[arg(value_parser = clap::builder::NonEmptyStringValueParser::new())]
    trace_shaders: Option<String>,

    /// Pretend a fault such as use-after-free, out-of-bounds or hang, without harm to the GPU: as the driver
    /// PROFILE would report it, in an early frame or inside the debug label LABEL
    #[arg(long, value_name = "SCENARIO[:PROFILE][@LABEL]")]
    simulate: Option<Simulation>,

    /// Run COMMAND with each dump's path as its last argument. Quotes group its words, but no shell is used
    #[arg(long, value_name = "COMMAND", value_hint = ValueHint::CommandString)]
    on_dump: Option<agent::Uploader>,

    /// The most memory that each device's history may take, in MiB
    #[arg(long, value_name = "MIB", default_value_t = DEFAULT_JOURNAL_SIZE / MIB)]
    #[arg(value_parser = clap::value_parser!(u64).range(SMALLEST / MIB..=LARGEST / MIB))]
    journal_size: u64,
}

#[derive(Clone, Copy, ValueEnum)]
enum Markers {
    /// Each draw, dispatch and copy
    Commands,
    /// Each debug label, which costs less
    Labels,
    /// Only whole submissions
    Off,
}

#[derive(Clone, Copy, ValueEnum)]
enum Stacks {
    /// Creating and destroying buffers, images, allocations and pipelines
    Resources,
    /// Recording each draw, dispatch and copy too, which costs more
    Commands,
    /// None
    Off,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = if text == "off" { Some(0.0) } else { text.parse().ok() };
    let seconds = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds.ok_or("expected a number of seconds, such as 10 or 0.5, or 0 for no watchdog")
}

impl CaptureOptions {
    /// Without a program, and with the default output.
    pub fn for_agent(self) -> agent::Options {
        agent::Options {
            simulation: self.simulate,
            markers: self.markers.map(|markers| match markers {
                Markers::Commands => MarkerMode::Commands,
                Markers::Labels => MarkerMode::Labels,
                Markers::Off => MarkerMode::Off,
            }),
            call_stacks: match self.call_stacks {
                Stacks::Resources => CallStacks::Resources,
                Stacks::Commands => CallStacks::Commands,
                Stacks::Off => CallStacks::Off,
            },
            journal_size: self.journal_size * MIB,
            watchdog: match self.watchdog {
                None => Some(agent::Watchdog::DEFAULT),
                Some(Duration::ZERO) => None,
                Some(limit) => Some(agent::Watchdog::exactly(limit)),
            },
            driver_diagnostics: self.driver_diagnostics,
            translator_names: !self.no_translator_names,
            trace_shaders: self.trace_shaders,
            on_dump: self.on_dump,
            ..Default::default()
        }
    }
}
