//! Notes what is recorded into command buffers. It includes `VK_AMD_buffer_marker`.

use super::checkpoints::widen;
use super::device::{Device, call, run};
use super::process::guarded;
use crate::format::model::CommandClass;
use crate::simulate::gpu::cue::Work;
use crate::simulate::gpu::processor::{CommandBuffer, Marker, Packet};
use crate::vulkan::generated::commands::{COMMANDS, with_recorded_commands};
use crate::vulkan::loader::{typed, untyped};
use crate::vulkan::newer::PushDataInfo;
use crate::vulkan::{Pointer, array, string_bytes};
use ash::vk::{self, Handle};
use std::ffi::{CStr, c_char, c_void};

fn note(device: &Device, commands: vk::CommandBuffer, packet: Packet) {
    device.update(|state| state.command_buffers.entry(commands.as_raw()).or_default().packets.push(packet));
}

/// Notes a packet, then makes the real call.
///
/// # Safety
/// `commands` is a live command buffer.
pub unsafe fn record(
    commands: vk::CommandBuffer,
    packet: Packet,
    forward: impl FnOnce(&Device) -> Option<()>,
) {
    // SAFETY: the caller's promise.
    unsafe {
        run(commands, |device| {
            note(device, commands, packet);
            forward(device)
        });
    }
}

fn packet_of(class: CommandClass) -> Option<Packet> {
    use CommandClass::*;
    match class {
        Draw => Some(Packet::Work(Work::Shader, Some(vk::PipelineBindPoint::GRAPHICS))),
        Dispatch => Some(Packet::Work(Work::Shader, Some(vk::PipelineBindPoint::COMPUTE))),
        TraceRays => Some(Packet::Work(Work::Shader, Some(vk::PipelineBindPoint::RAY_TRACING_KHR))),
        Generated => Some(Packet::Work(Work::Shader, None)),
        Transfer | Other => Some(Packet::Work(Work::Fixed, None)),
        Barrier => Some(Packet::Barrier),
        Binding | BeginPass | NextPass | EndPass | Execute | Query => None,
    }
}

macro_rules! action_hooks {
    ($($id:literal $class:ident $name:ident($($argument:ident: $type:ty),*) -> $result:ty [$($scalar:ident)*];)*) => {
        /// The hook for a command that is work or a barrier.
        pub fn action_hook(name: &CStr) -> vk::PFN_vkVoidFunction {
            let id = COMMANDS.iter().position(|command| command.name == name)?;
            packet_of(COMMANDS[id].class)?;
            match id {
                $($id => {
                    unsafe extern "system" fn hook(commands: vk::CommandBuffer $(, $argument: $type)*) -> $result {
                        type Next = unsafe extern "system" fn(vk::CommandBuffer $(, $type)*) -> $result;
                        // SAFETY: valid usage, and the table gives the command this type.
                        guarded(|| unsafe {
                            let next = typed::<Next>(note_action(commands, $id))?;
                            Some(next(commands $(, $argument)*))
                        })
                        .unwrap_or_default()
                    }
                    untyped(hook as *const ())
                })*
                _ => None,
            }
        }
    };
}
with_recorded_commands!(action_hooks);

/// Notes one of `COMMANDS`, and gives the next layer's function for it.
///
/// # Safety
/// `commands` is a live command buffer.
#[inline(never)]
unsafe fn note_action(commands: vk::CommandBuffer, id: usize) -> vk::PFN_vkVoidFunction {
    // SAFETY: the caller's promise.
    let device = unsafe { Device::of(commands) }?;
    note(&device, commands, packet_of(COMMANDS[id].class)?);
    device.next_actions[id]
}

pub unsafe extern "system" fn allocate(
    handle: vk::Device,
    info: *const vk::CommandBufferAllocateInfo,
    created: *mut vk::CommandBuffer,
) -> vk::Result {
    // SAFETY: valid usage.
    unsafe {
        call(handle, |device| {
            let result = device.next.allocate_commands?(handle, info, created);
            if result == vk::Result::SUCCESS {
                let pool = (*info).command_pool.as_raw();
                let fresh = |commands: &vk::CommandBuffer| {
                    (commands.as_raw(), CommandBuffer { pool, packets: Vec::new() })
                };
                let created = array(created, (*info).command_buffer_count);
                device.update(|state| state.command_buffers.extend(created.iter().map(fresh)));
            }
            Some(result)
        })
    }
}

pub unsafe extern "system" fn free(
    handle: vk::Device,
    pool: vk::CommandPool,
    count: u32,
    freed: *const vk::CommandBuffer,
) {
    // SAFETY: valid usage.
    unsafe {
        run(handle, |device| {
            for commands in array(freed, count) {
                device.update(|state| state.command_buffers.remove(&commands.as_raw()));
            }
            device.next.free_commands.map(|next| next(handle, pool, count, freed))
        });
    }
}

pub unsafe extern "system" fn destroy_pool(
    handle: vk::Device,
    pool: vk::CommandPool,
    allocator: *const vk::AllocationCallbacks,
) {
    // SAFETY: valid usage.
    unsafe {
        run(handle, |device| {
            device.update(|state| state.command_buffers.retain(|_, commands| commands.pool != pool.as_raw()));
            device.next.destroy_pool.map(|next| next(handle, pool, allocator))
        });
    }
}

/// Resets need no hook: a command buffer cannot be submitted after one until it has begun again.
pub unsafe extern "system" fn begin(
    commands: vk::CommandBuffer,
    info: *const vk::CommandBufferBeginInfo,
) -> vk::Result {
    // SAFETY: valid usage.
    unsafe {
        call(commands, |device| {
            device
                .update(|state| state.command_buffers.entry(commands.as_raw()).or_default().packets.clear());
            Some(device.next.begin?(commands, info))
        })
    }
}

pub unsafe extern "system" fn execute(
    commands: vk::CommandBuffer,
    count: u32,
    first: *const vk::CommandBuffer,
) {
    // SAFETY: valid usage.
    unsafe {
        let packet =
            Packet::Execute(array(first, count).iter().map(|secondary| secondary.as_raw()).collect());
        record(commands, packet, |device| device.next.execute.map(|next| next(commands, count, first)));
    }
}

/// Without a marker extension, the layer above marks progress with fills. The real GPU would run them
/// all, so they are played here like markers at the bottom of the pipe.
pub unsafe extern "system" fn fill(
    commands: vk::CommandBuffer,
    buffer: vk::Buffer,
    offset: vk::DeviceSize,
    size: vk::DeviceSize,
    value: u32,
) {
    // SAFETY: valid usage.
    unsafe {
        run(commands, |device| {
            let marker = Marker { top_of_pipe: false, buffer: buffer.as_raw(), offset, value };
            if size == 4 && device.update(|state| state.resources.is_in_marker_buffer(&marker)) == Some(true)
            {
                note(device, commands, Packet::Marker(marker));
                return Some(());
            }
            note(device, commands, Packet::Work(Work::Fixed, None));
            device.next.fill.map(|next| next(commands, buffer, offset, size, value))
        });
    }
}

/// # Safety
/// `values` points to `size` bytes.
unsafe fn pushed(offset: u32, size: u32, values: *const c_void) -> Packet {
    // SAFETY: the caller's promise.
    Packet::Push { offset: offset as usize, bytes: unsafe { array(values.cast::<u8>(), size) }.into() }
}

pub unsafe extern "system" fn push(
    commands: vk::CommandBuffer,
    layout: vk::PipelineLayout,
    stages: vk::ShaderStageFlags,
    offset: u32,
    size: u32,
    values: *const c_void,
) {
    // SAFETY: valid usage.
    unsafe {
        record(commands, pushed(offset, size, values), |device| {
            device.next.push.map(|next| next(commands, layout, stages, offset, size, values))
        });
    }
}

pub unsafe extern "system" fn push2(commands: vk::CommandBuffer, info: *const vk::PushConstantsInfoKHR) {
    // SAFETY: valid usage.
    unsafe {
        let packet = pushed((*info).offset, (*info).size, (*info).p_values);
        record(commands, packet, |device| device.next.push2.map(|next| next(commands, info)));
    }
}

pub unsafe extern "system" fn push_data(commands: vk::CommandBuffer, info: *const PushDataInfo) {
    // SAFETY: valid usage.
    unsafe {
        let packet = pushed((*info).offset, (*info).data.size as u32, (*info).data.address.cast());
        record(commands, packet, |device| device.next.push_data.map(|next| next(commands, info)));
    }
}

/// # Safety
/// `name` is null or a terminated string.
pub unsafe fn label_text(name: *const c_char) -> String {
    // SAFETY: the caller's promise.
    String::from_utf8_lossy(unsafe { string_bytes(name) }).into_owned()
}

pub unsafe extern "system" fn begin_label(commands: vk::CommandBuffer, label: *const vk::DebugUtilsLabelEXT) {
    // SAFETY: valid usage.
    unsafe {
        let packet = Packet::BeginLabel(label_text((*label).p_label_name));
        record(commands, packet, |device| device.next.begin_label.map(|next| next(commands, label)));
    }
}

pub unsafe extern "system" fn end_label(commands: vk::CommandBuffer) {
    // SAFETY: valid usage.
    unsafe { record(commands, Packet::EndLabel, |device| device.next.end_label.map(|next| next(commands))) }
}

pub unsafe extern "system" fn begin_region(
    commands: vk::CommandBuffer,
    info: *const vk::DebugMarkerMarkerInfoEXT,
) {
    // SAFETY: valid usage.
    unsafe {
        let packet = Packet::BeginLabel(label_text((*info).p_marker_name));
        record(commands, packet, |device| device.next.begin_region.map(|next| next(commands, info)));
    }
}

pub unsafe extern "system" fn end_region(commands: vk::CommandBuffer) {
    // SAFETY: valid usage.
    unsafe { record(commands, Packet::EndLabel, |device| device.next.end_region.map(|next| next(commands))) }
}

pub unsafe extern "system" fn marker(
    commands: vk::CommandBuffer,
    stage: vk::PipelineStageFlags,
    buffer: vk::Buffer,
    offset: vk::DeviceSize,
    value: u32,
) {
    // SAFETY: valid usage.
    unsafe { marker2(commands, widen(stage), buffer, offset, value) }
}

pub unsafe extern "system" fn marker2(
    commands: vk::CommandBuffer,
    stage: vk::PipelineStageFlags2,
    buffer: vk::Buffer,
    offset: vk::DeviceSize,
    value: u32,
) {
    let top_of_pipe = vk::PipelineStageFlags2::TOP_OF_PIPE.contains(stage);
    let packet = Packet::Marker(Marker { top_of_pipe, buffer: buffer.as_raw(), offset, value });
    // SAFETY: valid usage.
    unsafe { record(commands, packet, |_| Some(())) }
}
