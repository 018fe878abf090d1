//! Writes a diagnosis for a terminal.

use super::diagnosis::{Diagnosis, Layer};
use super::probe::{Gpu, STEP_SECONDS};
use crate::agent;
use crate::cli::enable;
use crate::os::{layer_search, supervise};
use ash::vk;
use std::fmt::{self, Display, Formatter};

const WIDTH: usize = 80;

/// One thing that a report can hold, and whether this GPU gives it.
struct Capability {
    what: &'static str,
    answer: &'static str,
    detail: &'static str,
}

fn capabilities(gpu: &Gpu) -> [Capability; 8] {
    let row = |what, (answer, detail)| Capability { what, answer, detail };
    let either = |has, yes, no| if has { ("yes", yes) } else { ("no", no) };
    let fault_address = match (gpu.fault_info, gpu.fault_reports) {
        (true, true) => ("yes", "VK_EXT_device_fault and VK_KHR_device_fault"),
        (true, false) => ("yes", "VK_EXT_device_fault"),
        (false, true) => ("yes", "VK_KHR_device_fault"),
        (false, false) => ("no", "needs VK_EXT_device_fault or VK_KHR_device_fault"),
    };
    let running_command = match (gpu.checkpoints, gpu.buffer_markers) {
        (true, _) => ("yes", "VK_NV_device_diagnostic_checkpoints"),
        (_, true) if gpu.markers_stall => ("some", "few markers by default, as each stalls this GPU"),
        (_, true) => ("yes", "VK_AMD_buffer_marker"),
        _ => ("some", "exact outside render passes, else the pass"),
    };
    let resources = match (gpu.fault_info || gpu.fault_reports, gpu.binding_report, gpu.buffer_addresses) {
        (false, ..) => ("no", "needs the fault address"),
        (_, true, _) => ("yes", "VK_EXT_device_address_binding_report"),
        (_, _, true) => ("some", "only buffers whose address the program asks for"),
        _ => ("no", "needs VK_EXT_device_address_binding_report"),
    };
    let vendor_binary = match gpu.driver.starts_with("radv") {
        true => "run the program with RADV_DEBUG=hang",
        false => "the driver offers none",
    };
    let uncached = match gpu.checkpoints {
        true => ("yes", "the driver keeps the checkpoints"),
        false => either(
            gpu.coherent_memory,
            "VK_AMD_device_coherent_memory",
            "the last markers may be lost in a fault",
        ),
    };
    [
        row("Submitted work", ("yes", "commands, labels and pipelines")),
        row("Running command", running_command),
        row("Uncached markers", uncached),
        row("Fault address", fault_address),
        row("Resource at fault", resources),
        row(
            "Recovered faults",
            either(gpu.masked_faults, "VK_KHR_device_fault", "needs deviceFaultReportMasked"),
        ),
        row("Abort messages", either(gpu.shader_abort, "VK_KHR_shader_abort", "needs VK_KHR_shader_abort")),
        row("Vendor crash dump", either(gpu.vendor_binary, "deviceFaultVendorBinary", vendor_binary)),
    ]
}

/// Which programs this binary has a layer for.
fn widths() -> String {
    match env!("VKFAULT_TARGET_32") {
        _ if usize::BITS == 32 => "a layer for 32-bit programs".into(),
        _ if agent::has_32_bit_layer() => "layers for 64-bit and 32-bit programs".into(),
        "" => "a layer for 64-bit programs. There is none for 32-bit ones on this kind of processor.".into(),
        target => format!(
            "a layer for 64-bit programs only. For 32-bit ones too, download a release, or run `rustup target add \
             {target}`, install a 32-bit linker (such as Debian's gcc-multilib) and install vkfault again."
        ),
    }
}

/// The state of `vkfault enable`.
fn always_on() -> String {
    let Some(installation) = agent::always_on::Installation::current() else {
        return "no. `vkfault enable` watches programs that you start in the usual way.".into();
    };
    match installation.obstacle() {
        Some(why) => format!("yes, but nothing is watched: {why}. Run `vkfault enable` again."),
        None => {
            format!("yes, {}. Dumps go to {}", enable::scope(&installation), installation.output.display())
        }
    }
}

fn version(version: u32) -> String {
    let (major, minor) = (vk::api_version_major(version), vk::api_version_minor(version));
    format!("{major}.{minor}.{}", vk::api_version_patch(version))
}

/// Writes `text` beside a heading, wrapped. A driver's control characters become spaces.
fn entry(out: &mut Formatter, heading: &str, text: &str) -> fmt::Result {
    const INDENT: usize = 8;
    let mut line = format!("{heading:INDENT$}");
    for word in text.split(|c: char| c == ' ' || c.is_control()).filter(|word| !word.is_empty()) {
        if line.len() > INDENT && line.len() + word.len() > WIDTH {
            writeln!(out, "{}", line.trim_end())?;
            line = " ".repeat(INDENT);
        }
        line.extend([word, " "]);
    }
    writeln!(out, "{}", line.trim_end())
}

impl Display for Layer {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        match self {
            Self::Loads => out.write_str("loads"),
            Self::Untested => out.write_str("not tested, since that takes a working loader and driver"),
            Self::Skipped => out.write_str(
                "does not load. VK_LOADER_LAYERS_DISABLE, VK_IMPLICIT_LAYER_PATH or VKFAULT_DISABLE can cause \
                 this; VK_LOADER_DEBUG=error,warn,layer shows the loader's reason.",
            ),
            Self::Harms(problem) => {
                write!(out, "causes a failure that does not happen without it: {problem}")
            }
            Self::CannotStart(why) => write!(out, "cannot be set up: {why}"),
        }
    }
}

impl Diagnosis {
    fn write_gpu(&self, out: &mut Formatter, index: usize, gpu: &Gpu) -> fmt::Result {
        writeln!(out)?;
        entry(out, &format!("GPU {index}"), &gpu.name)?;
        let driver = if gpu.driver.is_empty() { "unnamed driver" } else { &gpu.driver };
        entry(out, "", &format!("{driver}, Vulkan {}", version(gpu.api_version)))?;
        if let Some(error) = &gpu.device_error {
            return entry(out, "", &format!("It cannot be used: {error}."));
        }
        for Capability { what, answer, detail } in capabilities(gpu) {
            writeln!(out, "  {what:19} {answer:5} {detail}")?;
        }
        Ok(())
    }

    fn write_death(&self, out: &mut Formatter, step: &str) -> fmt::Result {
        let how = match supervise::ran_out_of_time(self.exit_code) {
            true => format!("hung for {STEP_SECONDS} seconds"),
            false => supervise::ending(self.exit_code),
        };
        writeln!(out)?;
        let advice = "Set VK_DRIVER_FILES to one driver's manifest at a time to find the cause.";
        entry(
            out,
            "Problem",
            &format!("Even without vkfault's layer, a test program {how} while {step}. {advice}"),
        )
    }
}

impl Display for Diagnosis {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let findings = &self.findings;
        let loader = match (&findings.loader, &findings.error) {
            (Some(loader), _) => {
                let path = loader.path.as_ref().map(|path| format!(", {path}")).unwrap_or_default();
                format!("Vulkan {}{path}", version(loader.version))
            }
            (None, Some(why)) => format!("none ({why}). {}", layer_search::LOADER_ADVICE),
            (None, None) => "unknown".into(),
        };
        entry(out, "Loader", &loader)?;
        entry(out, "Layer", &self.layer.to_string())?;
        entry(out, "Widths", &widths())?;
        entry(out, "Enabled", &always_on())?;
        if let Some(why) = layer_search::obstacle() {
            entry(out, "Warning", why)?;
        }
        if let (Some(_), Some(why)) = (&findings.loader, &findings.error) {
            let advice = "Install your GPU's Vulkan driver, or mesa-vulkan-drivers for one that needs no GPU. \
                          If VK_DRIVER_FILES or VK_ICD_FILENAMES is set, check what it names.";
            entry(out, "Driver", &format!("none ({why}). {advice}"))?;
        }
        findings.gpus.iter().enumerate().try_for_each(|(index, gpu)| self.write_gpu(out, index, gpu))?;
        if let Some(step) = &findings.unfinished {
            self.write_death(out, step)?;
        }
        let conclusion = match self.can_capture() {
            true => "Capture works here. Try `vkfault demo`.",
            false => "Capture does not work here yet. `vkfault analyze` does: it needs no Vulkan.",
        };
        writeln!(out, "\n{conclusion}")
    }
}

#[test]
fn a_gpu_that_markers_stall_is_told_of() {
    let running = |markers_stall| {
        let gpu = Gpu { buffer_markers: true, markers_stall, ..Gpu::default() };
        capabilities(&gpu).into_iter().find(|row| row.what == "Running command").unwrap()
    };
    assert_eq!((running(false).answer, running(true).answer), ("yes", "some"));
    assert!(running(true).detail.contains("stalls"));
}
