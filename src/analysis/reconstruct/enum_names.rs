//! The names of Vulkan's flags and enums, without prefix or suffix and in lower case, and of signals.

use crate::format::model::FaultAddressType;
use crate::report::AddressType;

/// The name of each set bit. `names` starts at bit 0, and an empty one is unknown.
fn bits(mask: u64, names: &[&str]) -> Vec<String> {
    let name = |bit: usize| match names.get(bit).filter(|name| !name.is_empty()) {
        Some(&name) => name.into(),
        None => format!("{:#x}", 1u64 << bit),
    };
    (0..64).filter(|bit| mask >> bit & 1 != 0).map(name).collect()
}

fn value(value: i32, names: &[&str]) -> String {
    let known = usize::try_from(value).ok().and_then(|index| names.get(index));
    known.map_or_else(|| value.to_string(), |&name| name.into())
}

pub fn address_type(address_type: FaultAddressType) -> AddressType {
    match address_type {
        FaultAddressType::None => AddressType::None,
        FaultAddressType::ReadInvalid => AddressType::ReadInvalid,
        FaultAddressType::WriteInvalid => AddressType::WriteInvalid,
        FaultAddressType::ExecuteInvalid => AddressType::ExecuteInvalid,
        FaultAddressType::InstructionPointerUnknown => AddressType::InstructionPointerUnknown,
        FaultAddressType::InstructionPointerInvalid => AddressType::InstructionPointerInvalid,
        FaultAddressType::InstructionPointerFault => AddressType::InstructionPointerFault,
        FaultAddressType::AccessInvalid => AddressType::AccessInvalid,
        FaultAddressType::Other(_) => AddressType::Other,
    }
}

/// `VkDeviceFaultFlagsKHR`.
pub fn fault_flags(flags: u32) -> Vec<String> {
    let names =
        ["device_lost", "memory_address", "instruction_address", "vendor", "watchdog_timeout", "overflow"];
    bits(flags.into(), &names)
}

/// `VkFaultLevel`.
pub fn fault_level(level: i32) -> String {
    value(level, &["unassigned", "critical", "recoverable", "warning"])
}

/// `VkFaultType`.
pub fn fault_type(fault_type: i32) -> String {
    let names = [
        "invalid",
        "unassigned",
        "implementation",
        "system",
        "physical_device",
        "command_buffer_full",
        "invalid_api_usage",
    ];
    value(fault_type, &names)
}

/// `VkPipelineStageFlags2`.
pub fn pipeline_stages(mask: u64) -> Vec<String> {
    const NAMES: [&str; 41] = [
        "top_of_pipe",
        "draw_indirect",
        "vertex_input",
        "vertex_shader",
        "tessellation_control_shader",
        "tessellation_evaluation_shader",
        "geometry_shader",
        "fragment_shader",
        "early_fragment_tests",
        "late_fragment_tests",
        "color_attachment_output",
        "compute_shader",
        "transfer",
        "bottom_of_pipe",
        "host",
        "all_graphics",
        "all_commands",
        "command_preprocess",
        "conditional_rendering",
        "task_shader",
        "mesh_shader",
        "ray_tracing_shader",
        "fragment_shading_rate_attachment",
        "fragment_density_process",
        "transform_feedback",
        "acceleration_structure_build",
        "video_decode",
        "video_encode",
        "acceleration_structure_copy",
        "optical_flow",
        "micromap_build",
        "",
        "copy",
        "resolve",
        "blit",
        "clear",
        "index_input",
        "vertex_attribute_input",
        "pre_rasterization_shaders",
        "subpass_shader",
        "invocation_mask",
    ];
    if mask == 0 { vec!["none".into()] } else { bits(mask, &NAMES) }
}

/// A signal as Linux numbers it, whichever system reads the dump.
pub fn signal(number: i32) -> String {
    let known = match number {
        1 => "SIGHUP",
        2 => "SIGINT",
        3 => "SIGQUIT",
        4 => "SIGILL",
        5 => "SIGTRAP",
        6 => "SIGABRT",
        7 => "SIGBUS",
        8 => "SIGFPE",
        9 => "SIGKILL",
        11 => "SIGSEGV",
        13 => "SIGPIPE",
        15 => "SIGTERM",
        31 => "SIGSYS",
        _ => return format!("signal {number}"),
    };
    known.into()
}
