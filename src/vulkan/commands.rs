//! What the generated table says about a recorded command, and how to read the values it names.

use super::generated::commands::COMMANDS;
use crate::format::model::{CommandClass, CommandType, Parameter, ValueType};
use std::ffi::CStr;

pub struct CommandInfo {
    pub name: &'static CStr,
    pub class: CommandClass,
    /// For each scalar argument, whether it has 64 bits. These are the first of `parameters`.
    pub wide_arguments: &'static [bool],
    pub parameters: &'static [(&'static str, ValueType)],
    /// Reaches the other parameters, starting from the arguments laid out as an array of `u64`.
    pub steps: &'static [Step],
}

/// Offsets are in bytes from the start of the struct at hand.
pub enum Step {
    Value {
        at: usize,
        wide: bool,
        parameter: u16,
    },
    /// A pointer to one struct, or to as many as the `u32` at `count_at` says.
    Follow {
        at: usize,
        count_at: Option<usize>,
        stride: usize,
        steps: &'static [Step],
    },
    /// The first struct of such an array, if it has one.
    First {
        at: usize,
        count_at: usize,
        steps: &'static [Step],
    },
    /// The struct of this type in the `pNext` chain that starts at `at`.
    Chained {
        at: usize,
        structure_type: u32,
        steps: &'static [Step],
    },
    /// One arm of a union.
    When {
        at: usize,
        equals: u32,
        steps: &'static [Step],
    },
}

/// Gives `found` each value that `steps` reach from `base`, until it returns false.
///
/// # Safety
/// `base` points to the struct that the steps were generated for, and its pointers are valid as the
/// Vulkan specification demands.
pub unsafe fn walk(steps: &[Step], base: *const u8, found: &mut impl FnMut(u16, u64) -> bool) -> bool {
    // SAFETY: each offset is that of a member, by the caller's promise.
    let word = |at| unsafe { base.add(at).cast::<u32>().read_unaligned() };
    // SAFETY: as above.
    let pointer = |from: *const u8, at| unsafe { from.add(at).cast::<*const u8>().read_unaligned() };
    // SAFETY: as above, and a pointer that is not null leads to `count` structs.
    steps.iter().all(|step| unsafe {
        match *step {
            Step::Value { at, wide: true, parameter } => {
                found(parameter, base.add(at).cast::<u64>().read_unaligned())
            }
            Step::Value { at, wide: false, parameter } => found(parameter, word(at).into()),
            Step::When { at, equals, steps } => word(at) != equals || walk(steps, base, found),
            Step::First { at, count_at, steps } => {
                word(count_at) == 0 || pointer(base, at).is_null() || walk(steps, pointer(base, at), found)
            }
            Step::Chained { at, structure_type, steps } => {
                let mut link = pointer(base, at);
                while !link.is_null() && link.cast::<u32>().read_unaligned() != structure_type {
                    link = pointer(link, std::mem::offset_of!(ash::vk::BaseInStructure, p_next));
                }
                link.is_null() || walk(steps, link, found)
            }
            Step::Follow { at, count_at, stride, steps } => {
                let first = pointer(base, at);
                let count = if first.is_null() { 0 } else { count_at.map_or(1, word) };
                (0..count as usize).all(|index| walk(steps, first.add(index * stride), found))
            }
        }
    })
}

/// For tables that are worked out at compile time.
pub const fn starts_with(text: &[u8], prefix: &[u8]) -> bool {
    match (text, prefix) {
        (_, []) => true,
        ([first, text @ ..], [wanted, prefix @ ..]) => *first == *wanted && starts_with(text, prefix),
        ([], _) => false,
    }
}

/// The description of a command that goes into a dump.
pub fn command_type(id: u16) -> Option<CommandType> {
    let info = COMMANDS.get(usize::from(id))?;
    let parameter = |&(name, value_type): &(&str, ValueType)| Parameter { name: name.into(), value_type };
    Some(CommandType {
        id,
        name: info.name.to_string_lossy().into_owned(),
        class: info.class,
        parameters: info.parameters.iter().map(parameter).collect(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use ash::vk::{self, Handle};

    /// The values that the table finds behind `arguments`, by name. ash's structs are the independent
    /// check of the generator's layouts.
    fn details(command: &CStr, arguments: &[u64]) -> Vec<(&'static str, u64)> {
        let info = COMMANDS.iter().find(|info| info.name == command).unwrap();
        let mut values = Vec::new();
        let mut keep = |parameter: u16, value| {
            values.push((info.parameters[usize::from(parameter)].0, value));
            true
        };
        // SAFETY: each test passes the command's own arguments.
        unsafe { walk(info.steps, arguments.as_ptr().cast(), &mut keep) };
        values
    }

    fn address<T>(value: &T) -> u64 {
        std::ptr::from_ref(value) as u64
    }

    #[test]
    fn finds_the_buffers_and_regions_of_a_copy() {
        let regions = [vk::BufferCopy2::default().src_offset(1).dst_offset(2).size(3); 2];
        let info = vk::CopyBufferInfo2::default()
            .src_buffer(vk::Buffer::from_raw(0xa))
            .dst_buffer(vk::Buffer::from_raw(0xb))
            .regions(&regions);
        let found = details(c"vkCmdCopyBuffer2KHR", &[address(&info)]);
        assert_eq!(found.iter().map(|value| value.1).collect::<Vec<_>>(), [0xa, 0xb, 2, 1, 2, 3, 1, 2, 3]);
        assert_eq!(found[4].0, "pCopyBufferInfo.pRegions.dstOffset");
    }

    #[test]
    fn reads_only_the_selected_arm_of_a_union() {
        let aabbs = vk::AccelerationStructureGeometryAabbsDataKHR::default()
            .data(vk::DeviceOrHostAddressConstKHR { device_address: 0x5000 })
            .stride(24);
        let geometries = [vk::AccelerationStructureGeometryKHR::default()
            .geometry_type(vk::GeometryTypeKHR::AABBS)
            .geometry(vk::AccelerationStructureGeometryDataKHR { aabbs })];
        let info = vk::AccelerationStructureBuildGeometryInfoKHR::default()
            .geometries(&geometries)
            .scratch_data(vk::DeviceOrHostAddressKHR { device_address: 0x9000 });
        assert_eq!(
            details(c"vkCmdBuildAccelerationStructuresKHR", &[1, address(&info), 0])[2..],
            [
                ("pInfos.pGeometries.geometry.aabbs.data", 0x5000),
                ("pInfos.pGeometries.geometry.aabbs.stride", 24),
                ("pInfos.scratchData", 0x9000)
            ]
        );
    }

    #[test]
    fn finds_the_views_of_an_imageless_framebuffer_anywhere_in_the_chain() {
        let views = [0xa, 0xb].map(vk::ImageView::from_raw);
        let mut attachments = vk::RenderPassAttachmentBeginInfo::default().attachments(&views);
        let mut other = vk::DeviceGroupRenderPassBeginInfo::default();
        let info = vk::RenderPassBeginInfo::default().push_next(&mut attachments).push_next(&mut other);
        let name = "pRenderPassBegin.pNext.pAttachments";
        assert_eq!(details(c"vkCmdBeginRenderPass", &[address(&info), 0])[..2], [(name, 0xa), (name, 0xb)]);
    }

    #[test]
    fn keeps_the_first_of_several_draws_and_of_several_barriers() {
        let draws = [36, 3].map(|vertex_count| vk::MultiDrawInfoEXT { first_vertex: 2, vertex_count });
        assert_eq!(
            details(c"vkCmdDrawMultiEXT", &[2, address(&draws), 1, 0, 8]),
            [("pVertexInfo.firstVertex", 2), ("pVertexInfo.vertexCount", 36)]
        );
        let barriers = [(0xa, vk::ImageLayout::GENERAL), (0xb, vk::ImageLayout::PRESENT_SRC_KHR)].map(
            |(image, layout)| {
                let barrier = vk::ImageMemoryBarrier2::default().image(vk::Image::from_raw(image));
                barrier.dst_stage_mask(vk::PipelineStageFlags2::COPY).new_layout(layout)
            },
        );
        let info = vk::DependencyInfo::default().image_memory_barriers(&barriers);
        let found = details(c"vkCmdPipelineBarrier2", &[address(&info)]);
        assert_eq!(found[4..].iter().map(|value| value.1).collect::<Vec<_>>(), [0xa, 0xb, 0, 1 << 32, 0, 1]);
    }

    #[test]
    fn leaves_the_pointer_of_an_empty_array_alone() {
        assert_eq!(details(c"vkCmdPipelineBarrier", &[0, 0, 0, 0, 0xbad, 0, 0xbad, 0, 0xbad]), []);
    }
}
