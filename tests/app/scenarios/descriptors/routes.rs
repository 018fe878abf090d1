//! Each way to get splat.comp's descriptors to a dispatch.

use std::ffi::CStr;
use std::mem::offset_of;

use ash::prelude::VkResult;
use ash::vk::{self, DescriptorSetLayoutCreateFlags as Flags, DescriptorType as Type};
use ash::{ext, khr};

use super::resources::Resources;
use super::{Kernel, binding};
use crate::gpu::{Buffer, Commands, Device, Instance};

const COMPUTE: vk::PipelineBindPoint = vk::PipelineBindPoint::COMPUTE;
const STAGE: vk::ShaderStageFlags = vk::ShaderStageFlags::COMPUTE;
const DYNAMIC_OFFSET: u32 = 0x2000;
/// In the descriptor buffer, for each dispatch.
const SET_BYTES: u64 = 0x1000;

#[derive(Clone, Copy, PartialEq)]
pub enum Route {
    Write,
    Copy,
    Template,
    Bind2,
    Dynamic,
    Mutable,
    AfterBind,
    Push,
    Push2,
    PushTemplate,
    PushTemplate2,
    Buffer,
    Buffer2,
}

impl Route {
    pub const ALL: [(&str, Self); 13] = [
        ("write", Self::Write),
        ("copy", Self::Copy),
        ("template", Self::Template),
        ("bind2", Self::Bind2),
        ("dynamic", Self::Dynamic),
        ("mutable", Self::Mutable),
        ("after-bind", Self::AfterBind),
        ("push", Self::Push),
        ("push2", Self::Push2),
        ("push-template", Self::PushTemplate),
        ("push-template2", Self::PushTemplate2),
        ("buffer", Self::Buffer),
        ("buffer2", Self::Buffer2),
    ];

    fn flags(self) -> Flags {
        match self {
            Self::Push | Self::Push2 | Self::PushTemplate | Self::PushTemplate2 => Flags::PUSH_DESCRIPTOR_KHR,
            Self::Buffer | Self::Buffer2 => Flags::DESCRIPTOR_BUFFER_EXT,
            Self::AfterBind => Flags::UPDATE_AFTER_BIND_POOL,
            _ => Flags::empty(),
        }
    }

    pub fn device(self, instance: &Instance) -> VkResult<Device<'_>> {
        let mut indexing = vk::PhysicalDeviceDescriptorIndexingFeatures::default()
            .descriptor_binding_storage_buffer_update_after_bind(true);
        let mut mutable =
            vk::PhysicalDeviceMutableDescriptorTypeFeaturesEXT::default().mutable_descriptor_type(true);
        let mut buffers = vk::PhysicalDeviceDescriptorBufferFeaturesEXT::default().descriptor_buffer(true);
        let mut newer = vk::PhysicalDeviceMaintenance6FeaturesKHR::default().maintenance6(true);
        let (mut extensions, mut chain): (Vec<&CStr>, _) =
            (Vec::new(), vk::PhysicalDeviceFeatures2::default());
        match self {
            Self::AfterBind => chain = chain.push_next(&mut indexing),
            Self::Mutable => {
                extensions.push(ext::mutable_descriptor_type::NAME);
                chain = chain.push_next(&mut mutable);
            }
            Self::Buffer | Self::Buffer2 => {
                extensions.extend([ext::descriptor_buffer::NAME, khr::synchronization2::NAME]);
                chain = chain.push_next(&mut buffers);
            }
            _ => extensions
                .extend((self.flags() == Flags::PUSH_DESCRIPTOR_KHR).then_some(khr::push_descriptor::NAME)),
        }
        if matches!(self, Self::Bind2 | Self::Push2 | Self::PushTemplate2 | Self::Buffer2) {
            extensions.push(khr::maintenance6::NAME);
            chain = chain.push_next(&mut newer);
        }
        Device::with_extras(instance, Default::default(), &extensions, chain.p_next)
    }
}

/// One set's descriptors, as a template reads them.
#[repr(C)]
struct Contents {
    params: vk::DescriptorBufferInfo,
    particles: vk::DescriptorBufferInfo,
    decals: vk::DescriptorImageInfo,
    weights: vk::BufferView,
    spare: vk::DescriptorBufferInfo,
}

impl Contents {
    fn of(resources: &Resources) -> Self {
        let start = |buffer: &Buffer| vk::DescriptorBufferInfo {
            buffer: buffer.raw,
            offset: 0,
            range: buffer.size / 2,
        };
        Self {
            params: start(&resources.params),
            particles: start(resources.particles.as_ref().unwrap()),
            decals: vk::DescriptorImageInfo {
                // A storage image ignores it.
                sampler: vk::Handle::from_raw(0xbad),
                image_view: resources.decals.as_ref().unwrap().view,
                image_layout: vk::ImageLayout::GENERAL,
            },
            weights: resources.weights.as_ref().unwrap().view,
            spare: start(resources.spare.as_ref().unwrap()),
        }
    }
}

pub struct Binder<'a> {
    device: &'a Device<'a>,
    route: Route,
    kernel: Kernel,
    /// Each binding's number, type and place in `Contents`.
    entries: [(u32, Type, usize); 5],
    template: vk::DescriptorUpdateTemplate,
    /// For each dispatch.
    sets: Vec<vk::DescriptorSet>,
    buffer: Option<Buffer<'a>>,
}

impl<'a> Binder<'a> {
    pub fn new(device: &'a Device<'a>, route: Route, dispatches: usize) -> VkResult<Self> {
        let particles =
            if route == Route::Dynamic { Type::STORAGE_BUFFER_DYNAMIC } else { Type::STORAGE_BUFFER };
        let entries = [
            (0, Type::UNIFORM_BUFFER, offset_of!(Contents, params)),
            (1, particles, offset_of!(Contents, particles)),
            (2, Type::STORAGE_IMAGE, offset_of!(Contents, decals)),
            (3, Type::STORAGE_TEXEL_BUFFER, offset_of!(Contents, weights)),
            (5, Type::STORAGE_BUFFER, offset_of!(Contents, spare)),
        ];
        // Out of order, as the specification allows.
        let mut bindings = entries.map(|(number, kind, _)| binding(number, kind, 1));
        bindings.swap(0, 4);
        let (mut binding_flags, mut lists) =
            ([Default::default(); 5], [vk::MutableDescriptorTypeListEXT::default(); 5]);
        binding_flags[1] = vk::DescriptorBindingFlags::UPDATE_AFTER_BIND;
        lists[1] = lists[1].descriptor_types(&[Type::STORAGE_IMAGE, Type::STORAGE_BUFFER]);
        let mut late = vk::DescriptorSetLayoutBindingFlagsCreateInfo::default().binding_flags(&binding_flags);
        let mut mutable =
            vk::MutableDescriptorTypeCreateInfoEXT::default().mutable_descriptor_type_lists(&lists);
        let mut info = vk::DescriptorSetLayoutCreateInfo::default().flags(route.flags());
        if route == Route::AfterBind {
            info = info.push_next(&mut late);
        } else if route == Route::Mutable {
            bindings[1].descriptor_type = Type::MUTABLE_EXT;
            info = info.push_next(&mut mutable);
        }
        let kernel = Kernel::new(device, "splat.comp", &info.bindings(&bindings), 16)?;

        let has_sets = matches!(route.flags(), Flags::UPDATE_AFTER_BIND_POOL) || route.flags().is_empty();
        let sets =
            (0..dispatches).filter(|_| has_sets).map(|_| kernel.allocate(device)).collect::<VkResult<_>>()?;
        let usage = vk::BufferUsageFlags::RESOURCE_DESCRIPTOR_BUFFER_EXT;
        let buffer = (route.flags() == Flags::DESCRIPTOR_BUFFER_EXT)
            .then(|| Buffer::with_usage(device, "Descriptors", SET_BYTES * dispatches as u64, usage))
            .transpose()?;
        let mut binder = Self { device, route, kernel, entries, template: Default::default(), sets, buffer };
        if matches!(route, Route::Template | Route::PushTemplate | Route::PushTemplate2) {
            binder.template = binder.new_template()?;
        }
        Ok(binder)
    }

    fn new_template(&self) -> VkResult<vk::DescriptorUpdateTemplate> {
        let entries = self.entries.map(|(number, kind, offset)| {
            vk::DescriptorUpdateTemplateEntry::default()
                .dst_binding(number)
                .descriptor_count(1)
                .descriptor_type(kind)
                .offset(offset)
        });
        let kind = match self.route {
            Route::Template => vk::DescriptorUpdateTemplateType::DESCRIPTOR_SET,
            _ => vk::DescriptorUpdateTemplateType::PUSH_DESCRIPTORS_KHR,
        };
        let info = vk::DescriptorUpdateTemplateCreateInfo::default()
            .descriptor_update_entries(&entries)
            .template_type(kind)
            .descriptor_set_layout(self.kernel.set_layout)
            .pipeline_bind_point(COMPUTE)
            .pipeline_layout(self.kernel.layout);
        // SAFETY: the template is destroyed once, with the idle device.
        unsafe {
            let template = self.device.raw.create_descriptor_update_template(&info, None)?;
            self.device.on_drop(move |device| device.raw.destroy_descriptor_update_template(template, None));
            Ok(template)
        }
    }

    /// The arrays that a type ignores point nowhere.
    fn writes(&self, set: vk::DescriptorSet, contents: &Contents) -> [vk::WriteDescriptorSet<'static>; 5] {
        self.entries.map(|(number, kind, offset)| {
            let data = std::ptr::from_ref(contents).wrapping_byte_add(offset);
            let only_if = |is_used: bool| if is_used { data } else { std::ptr::dangling() };
            vk::WriteDescriptorSet {
                dst_set: set,
                dst_binding: number,
                descriptor_count: 1,
                descriptor_type: kind,
                p_image_info: only_if(number == 2).cast(),
                p_texel_buffer_view: only_if(number == 3).cast(),
                p_buffer_info: only_if(!matches!(number, 2 | 3)).cast(),
                ..Default::default()
            }
        })
    }

    /// Writes the descriptors of one dispatch, unless they are pushed.
    pub fn write(&self, index: usize, resources: &Resources) -> VkResult<()> {
        let (raw, contents) = (&self.device.raw, Contents::of(resources));
        if let Some(buffer) = &self.buffer {
            return self.write_to_buffer(buffer, index, resources);
        }
        let Some(&set) = self.sets.get(index) else { return Ok(()) };
        // SAFETY: `contents` outlives the calls, and no pending work uses what they change.
        unsafe {
            match self.route {
                Route::Template => {
                    raw.update_descriptor_set_with_template(set, self.template, (&raw const contents).cast())
                }
                Route::Copy => {
                    let source = self.kernel.allocate(self.device)?;
                    let copy = |(number, ..): (u32, _, _)| {
                        vk::CopyDescriptorSet::default()
                            .src_set(source)
                            .src_binding(number)
                            .dst_set(set)
                            .dst_binding(number)
                            .descriptor_count(1)
                    };
                    raw.update_descriptor_sets(&self.writes(source, &contents), &self.entries.map(copy));
                    raw.free_descriptor_sets(self.kernel.pool, &[source])?;
                }
                _ => raw.update_descriptor_sets(&self.writes(set, &contents), &[]),
            }
        }
        Ok(())
    }

    /// Changes only the binding that may be updated after it was bound.
    pub fn write_particles(&self, index: usize, resources: &Resources) {
        let contents = Contents::of(resources);
        // SAFETY: `contents` outlives the call.
        unsafe {
            self.device.raw.update_descriptor_sets(&self.writes(self.sets[index], &contents)[1..2], &[])
        };
    }

    fn write_to_buffer(&self, buffer: &Buffer, index: usize, resources: &Resources) -> VkResult<()> {
        let (instance, contents) = (self.device.instance, Contents::of(resources));
        let functions = ext::descriptor_buffer::Device::new(&instance.raw, &self.device.raw);
        let at = |buffer: &Buffer| {
            vk::DescriptorAddressInfoEXT::default().address(buffer.address).range(buffer.size / 2)
        };
        let weights = at(&resources.weights.as_ref().unwrap().buffer).format(vk::Format::R32_UINT);
        let [params, particles, spare] =
            [&resources.params, resources.particles.as_ref().unwrap(), resources.spare.as_ref().unwrap()]
                .map(at);
        let decals = vk::DescriptorImageInfo { sampler: Default::default(), ..contents.decals };
        let mut sizes = vk::PhysicalDeviceDescriptorBufferPropertiesEXT::default();
        let mut properties = vk::PhysicalDeviceProperties2::default().push_next(&mut sizes);
        // SAFETY: the GPU belongs to the instance.
        unsafe { instance.raw.get_physical_device_properties2(instance.gpu, &mut properties) };
        let all = [
            (vk::DescriptorDataEXT { p_uniform_buffer: &params }, sizes.uniform_buffer_descriptor_size),
            (vk::DescriptorDataEXT { p_storage_buffer: &particles }, sizes.storage_buffer_descriptor_size),
            (vk::DescriptorDataEXT { p_storage_image: &decals }, sizes.storage_image_descriptor_size),
            (
                vk::DescriptorDataEXT { p_storage_texel_buffer: &weights },
                sizes.storage_texel_buffer_descriptor_size,
            ),
            (vk::DescriptorDataEXT { p_storage_buffer: &spare }, sizes.storage_buffer_descriptor_size),
        ];
        let mut bytes = buffer.read()?;
        for ((number, kind, _), (data, size)) in self.entries.into_iter().zip(all) {
            // SAFETY: the layout has this binding, and the data is of its type.
            unsafe {
                let offset = index as u64 * SET_BYTES
                    + functions.get_descriptor_set_layout_binding_offset(self.kernel.set_layout, number);
                functions.get_descriptor(
                    &vk::DescriptorGetInfoEXT::default().ty(kind).data(data),
                    &mut bytes[offset as usize..][..size],
                );
            }
        }
        buffer.write(&bytes)
    }

    pub fn bind(&self, commands: &Commands, index: usize, resources: &Resources) {
        let (instance, raw, target) = (&self.device.instance.raw, &self.device.raw, commands.raw);
        let (push, newer) =
            (khr::push_descriptor::Device::new(instance, raw), khr::maintenance6::Device::new(instance, raw));
        let buffers = ext::descriptor_buffer::Device::new(instance, raw);
        let (layout, contents) = (self.kernel.layout, Contents::of(resources));
        let (writes, data) = (self.writes(Default::default(), &contents), (&raw const contents).cast());
        let (sets, offsets) = (self.sets.get(index..=index).unwrap_or_default(), [index as u64 * SET_BYTES]);
        // SAFETY: the command buffer is recording, and the device has what the route needs.
        unsafe {
            raw.cmd_bind_pipeline(target, COMPUTE, self.kernel.pipeline);
            if let Some(buffer) = self.buffer.as_ref().filter(|_| index == 0) {
                let usage = vk::BufferUsageFlags::RESOURCE_DESCRIPTOR_BUFFER_EXT;
                buffers.cmd_bind_descriptor_buffers(
                    target,
                    &[vk::DescriptorBufferBindingInfoEXT::default().address(buffer.address).usage(usage)],
                );
            }
            match self.route {
                Route::Dynamic => {
                    raw.cmd_bind_descriptor_sets(target, COMPUTE, layout, 0, sets, &[DYNAMIC_OFFSET])
                }
                Route::Bind2 => {
                    let info = vk::BindDescriptorSetsInfoKHR::default()
                        .stage_flags(STAGE)
                        .layout(layout)
                        .descriptor_sets(sets);
                    (newer.fp().cmd_bind_descriptor_sets2_khr)(target, &info);
                }
                Route::Push => push.cmd_push_descriptor_set(target, COMPUTE, layout, 0, &writes),
                // In two steps, of which the second adds to the first.
                Route::Push2 => writes.chunks(3).for_each(|writes| {
                    let info = vk::PushDescriptorSetInfoKHR::default()
                        .stage_flags(STAGE)
                        .layout(layout)
                        .descriptor_writes(writes);
                    (newer.fp().cmd_push_descriptor_set2_khr)(target, &info);
                }),
                Route::PushTemplate => {
                    push.cmd_push_descriptor_set_with_template(target, self.template, layout, 0, data)
                }
                Route::PushTemplate2 => {
                    let info =
                        vk::PushDescriptorSetWithTemplateInfoKHR { p_data: data, ..Default::default() };
                    (newer.fp().cmd_push_descriptor_set_with_template2_khr)(
                        target,
                        &info.descriptor_update_template(self.template).layout(layout),
                    );
                }
                Route::Buffer => {
                    buffers.cmd_set_descriptor_buffer_offsets(target, COMPUTE, layout, 0, &[0], &offsets)
                }
                Route::Buffer2 => {
                    let info = vk::SetDescriptorBufferOffsetsInfoEXT::default()
                        .stage_flags(STAGE)
                        .layout(layout)
                        .buffer_indices(&[0])
                        .offsets(&offsets);
                    (newer.fp().cmd_set_descriptor_buffer_offsets2_ext)(target, &info);
                }
                _ => raw.cmd_bind_descriptor_sets(target, COMPUTE, layout, 0, sets, &[]),
            }
        }
    }

    /// Frees the sets, one by one or by resetting their pool.
    pub fn free(&self, by_reset: bool) -> VkResult<()> {
        // SAFETY: the program has seen the work that uses them complete.
        unsafe {
            match by_reset {
                true => self.device.raw.reset_descriptor_pool(self.kernel.pool, Default::default()),
                false => self.device.raw.free_descriptor_sets(self.kernel.pool, &self.sets),
            }
        }
    }
}
