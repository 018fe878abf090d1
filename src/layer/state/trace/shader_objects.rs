//! Creates shader objects from rewritten code. Each has a twin from the original code, which gives its binary.

use super::{Rewritten, Shader, Tracer};
use crate::layer::state::device::Device;
use crate::layer::state::driver::Driver;
use crate::layer::state::{contained, lock};
use crate::vulkan::{array, string_bytes};
use ash::vk::{self, Handle as _};

/// Replaces the shaders that the driver has just made from `infos` with traced ones, and keeps them as the twins.
/// Linked shaders' binaries fit only each other, so it is the whole call or nothing.
///
/// # Safety
/// The arguments are those of a call that succeeded, and `next` repeats it with other infos and handles.
pub unsafe fn substitute<'a>(
    device: &Device,
    infos: &[vk::ShaderCreateInfoEXT<'a>],
    allocator: *const vk::AllocationCallbacks,
    created: *mut vk::ShaderEXT,
    next: impl FnOnce(*const vk::ShaderCreateInfoEXT<'a>, *mut vk::ShaderEXT) -> vk::Result,
) {
    let Some((tracker, tracer)) = Tracer::of(device) else { return };
    // SAFETY: the caller's promise.
    let rewrite = |info| tracer.rewrite(tracker, &unsafe { shader(info) });
    let rewritten: Vec<_> = device.track(|_| infos.iter().map(rewrite).collect()).unwrap_or_default();
    if rewritten.iter().all(Option::is_none) {
        return;
    }
    let mut copies = infos.to_vec();
    for (copy, rewritten) in copies.iter_mut().zip(&rewritten) {
        if let Some(Rewritten { words, .. }) = rewritten {
            (copy.p_code, copy.code_size) = (words.as_ptr().cast(), size_of_val(words.as_slice()));
        }
    }
    let mut traced = vec![vk::ShaderEXT::null(); infos.len()];
    let result = next(copies.as_ptr(), traced.as_mut_ptr());
    if result == vk::Result::SUCCESS {
        let mut twins = lock(&tracer.twins);
        for (index, shader) in traced.into_iter().enumerate() {
            // SAFETY: `created` has a handle for each info.
            twins.insert(shader, unsafe { created.add(index).replace(shader) });
        }
    } else {
        // SAFETY: the program has not seen them.
        unsafe { destroy(&tracker.driver, &traced, allocator) };
        contained(|| {
            rewritten.iter().flatten().for_each(|shader| tracer.note_refused(tracker, &shader.name, result))
        });
    }
}

/// # Safety
/// `info` is valid.
unsafe fn shader<'a>(info: &'a vk::ShaderCreateInfoEXT) -> Shader<'a> {
    let size = u32::try_from(info.code_size).ok().filter(|_| info.code_type == vk::ShaderCodeTypeEXT::SPIRV);
    // SAFETY: the caller's promise.
    unsafe {
        Shader {
            code: size.map(|size| array(info.p_code.cast(), size)).ok_or(
                "the program gave a shader binary in place of its SPIR-V; clear the program's shader cache",
            ),
            entry_point: string_bytes(info.p_name),
            stage: info.stage,
            obstacle: None,
        }
    }
}

/// # Safety
/// The shaders are null or unused, and were made with a compatible allocator.
pub(super) unsafe fn destroy(
    driver: &Driver,
    shaders: &[vk::ShaderEXT],
    allocator: *const vk::AllocationCallbacks,
) {
    let Some(destroy) = driver.destroy_shader else { return };
    for &shader in shaders.iter().filter(|shader| !shader.is_null()) {
        // SAFETY: the caller's promise.
        unsafe { destroy(driver.device, shader, allocator) };
    }
}

/// The shader object that the program asked for, where it was given a traced one.
pub fn twin(device: &Device, shader: vk::ShaderEXT) -> Option<vk::ShaderEXT> {
    lock(&Tracer::of(device)?.1.twins).get(&shader).copied()
}
