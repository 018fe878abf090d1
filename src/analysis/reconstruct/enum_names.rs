//! The names of Vulkan's flags and enums, without prefix or suffix and in lower case, and of signals.
//! Formats and layouts keep their capitals, by which people know them.

use super::generated_names as registry;
use crate::format::model::FaultAddressType;
use crate::report::AddressType;

/// The names of one type's values, from the registry.
#[derive(Clone, Copy)]
pub enum Names {
    Enum(&'static [(i32, &'static str)]),
    Flags(&'static [&'static str]),
}

/// The name of a command's argument, if it is an enum that is known, or flags.
pub fn argument(command: &str, parameter: &str, value: u64) -> Option<String> {
    let rows = &registry::PARAMETERS[registry::PARAMETERS.partition_point(|row| row.0 < parameter)..];
    let mut rows = rows.iter().take_while(|row| row.0 == parameter);
    match rows.find(|row| row.1.is_empty() || row.1 == command)?.2 {
        Names::Enum(names) => enumerant(value as i32, names).map(Into::into),
        Names::Flags(_) if value == 0 => Some("none".into()),
        Names::Flags(names) => Some(bits(value, names).join("|")),
    }
}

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
    if mask == 0 { vec!["none".into()] } else { bits(mask, registry::PIPELINE_STAGE_FLAG_BITS) }
}

/// `VkBufferUsageFlags`.
pub fn buffer_usage(usage: u32) -> Vec<String> {
    bits(usage.into(), registry::BUFFER_USAGE_FLAG_BITS)
}

/// `VkImageUsageFlags`.
pub fn image_usage(usage: u32) -> Vec<String> {
    bits(usage.into(), registry::IMAGE_USAGE_FLAG_BITS)
}

/// `VkFormat`.
pub fn format(format: i32) -> String {
    enumerant(format, registry::FORMAT).map_or_else(|| format!("format {format}"), Into::into)
}

fn enumerant(value: i32, names: &[(i32, &'static str)]) -> Option<&'static str> {
    Some(names[names.binary_search_by_key(&value, |name| name.0).ok()?].1)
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
