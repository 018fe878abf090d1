//! The hooks for render passes, which give a framebuffer's images their roles.

use super::resources::create_one;
use crate::format::model::{AttachmentRole, Object, ObjectDetail, SubpassUse};
use crate::layer::state::device::Device;
use crate::layer::state::objects::blank;
use crate::vulkan::{array, chain};
use ash::vk;

const MOST_USES: usize = 256;

/// The two versions of the create info have the same members, in structs of different layouts.
macro_rules! pass_hooks {
    ($($hook:ident($info:ident, $next:ident) |$subpass:pat_param| $depth_resolve:expr;)*) => {$(
        pub unsafe extern "system" fn $hook<const SLOT: usize>(
            owner: vk::Device,
            info: &vk::$info,
            allocator: *const vk::AllocationCallbacks,
            created: *mut vk::RenderPass,
        ) -> vk::Result {
            // SAFETY: valid use.
            unsafe {
                let device = Device::of(owner);
                let call = || device.next::<vk::$next>(SLOT)(owner, info, allocator, created);
                create_one(device, SLOT, call, |_| {
                    let mut uses = Vec::new();
                    for (described, subpass) in array(info.p_subpasses, info.subpass_count).iter().zip(0..) {
                        let ($subpass, colors) = (described, described.color_attachment_count);
                        for (role, first, count) in [
                            (AttachmentRole::Color, described.p_color_attachments, colors),
                            (AttachmentRole::DepthStencil, described.p_depth_stencil_attachment, 1),
                            (AttachmentRole::Resolve, described.p_resolve_attachments, colors),
                            (AttachmentRole::DepthStencilResolve, $depth_resolve, 1),
                            (AttachmentRole::Input, described.p_input_attachments, described.input_attachment_count),
                        ] {
                            let references = if first.is_null() { &[] } else { array(first, count) };
                            let used = references.iter().map(|reference| reference.attachment).zip(0..);
                            let used = used.filter(|&(attachment, _)| attachment != vk::ATTACHMENT_UNUSED);
                            uses.extend(used.map(|(attachment, slot)| SubpassUse { subpass, role, slot, attachment }));
                        }
                    }
                    uses.truncate(MOST_USES);
                    Object { detail: ObjectDetail::RenderPass { uses }, ..blank(*created) }
                })
            }
        }
    )*};
}

pass_hooks! {
    create(RenderPassCreateInfo, PFN_vkCreateRenderPass) |_| std::ptr::null();
    create2(RenderPassCreateInfo2, PFN_vkCreateRenderPass2) |subpass| {
        let resolve = chain::find::<vk::SubpassDescriptionDepthStencilResolve>(subpass.p_next);
        resolve.map_or(std::ptr::null(), |resolve| resolve.p_depth_stencil_resolve_attachment)
    };
}
