//! Where in a command buffer the layer may add a command.

use crate::vulkan::array;
use crate::vulkan::commands::starts_with;
use ash::vk;
use std::ffi::c_void;

/// What the layer has to know of a command, besides its arguments.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effect {
    None,
    /// The subpass contents are the argument at this index.
    EnterSubpass(usize),
    /// The argument at this index points to a `VkSubpassBeginInfo`.
    EnterSubpass2(usize),
    BeginRendering,
    EndPass,
    BeginVideo,
    EndVideo,
    BeginQuery,
    EndQuery,
    Execute,
    WaitEvents,
    BindDescriptorBuffers,
}

impl Effect {
    pub const fn of(command: &str) -> Self {
        // The first match counts, and a prefix covers a command's aliases.
        const PREFIXES: [(&str, Effect); 14] = [
            ("vkCmdBeginRenderPass2", Effect::EnterSubpass2(1)),
            ("vkCmdBeginRenderPass", Effect::EnterSubpass(1)),
            ("vkCmdNextSubpass2", Effect::EnterSubpass2(0)),
            ("vkCmdNextSubpass", Effect::EnterSubpass(0)),
            ("vkCmdBeginRendering", Effect::BeginRendering),
            ("vkCmdEndRenderPass", Effect::EndPass),
            ("vkCmdEndRendering", Effect::EndPass),
            ("vkCmdBeginVideoCoding", Effect::BeginVideo),
            ("vkCmdEndVideoCoding", Effect::EndVideo),
            ("vkCmdBeginQuery", Effect::BeginQuery),
            ("vkCmdEndQuery", Effect::EndQuery),
            ("vkCmdExecuteCommands", Effect::Execute),
            ("vkCmdWaitEvents", Effect::WaitEvents),
            ("vkCmdBindDescriptorBuffers", Effect::BindDescriptorBuffers),
        ];
        let mut index = 0;
        while index < PREFIXES.len() {
            if starts_with(command.as_bytes(), PREFIXES[index].0.as_bytes()) {
                return PREFIXES[index].1;
            }
            index += 1;
        }
        Self::None
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Pass {
    #[default]
    Outside,
    Inline,
    /// Only `vkCmdExecuteCommands` may be recorded.
    Secondaries,
    /// Nothing may come before the pass is resumed.
    Suspended,
}

#[derive(Clone, Copy, Default)]
pub struct Scope {
    pass: Pass,
    will_suspend: bool,
    in_video: bool,
    queries: u32,
}

impl Scope {
    /// What a secondary command buffer inherits.
    ///
    /// # Safety
    /// `info` is valid for one.
    pub unsafe fn inherited(info: &vk::CommandBufferBeginInfo) -> Self {
        let continues_pass = info.flags.contains(vk::CommandBufferUsageFlags::RENDER_PASS_CONTINUE);
        // SAFETY: the caller's promise.
        let is_counted = unsafe { info.p_inheritance_info.as_ref() }
            .is_some_and(|from| !from.pipeline_statistics.is_empty());
        Self {
            pass: if continues_pass { Pass::Inline } else { Pass::Outside },
            queries: is_counted.into(),
            ..Self::default()
        }
    }

    pub fn allows_vendor_marker(&self) -> bool {
        matches!(self.pass, Pass::Outside | Pass::Inline) && !self.in_video
    }

    /// A driver may fill a buffer with a shader, which a running statistics query would count.
    pub fn allows_transfer(&self) -> bool {
        self.pass == Pass::Outside && !self.in_video && self.queries == 0
    }

    pub fn is_suspended(&self) -> bool {
        self.pass == Pass::Suspended
    }

    /// Follows a secondary command buffer, which may suspend or resume a pass of its own.
    pub fn set_suspended(&mut self, suspended: bool) {
        if matches!(self.pass, Pass::Outside | Pass::Suspended) {
            self.pass = if suspended { Pass::Suspended } else { Pass::Outside };
        }
    }

    /// # Safety
    /// `arguments` are those of a valid call to a command with that effect.
    pub unsafe fn apply(&mut self, effect: Effect, arguments: &[u64]) {
        let subpass = |contents| {
            if contents == vk::SubpassContents::SECONDARY_COMMAND_BUFFERS {
                Pass::Secondaries
            } else {
                Pass::Inline
            }
        };
        match effect {
            Effect::EnterSubpass(index) => {
                self.pass = subpass(vk::SubpassContents::from_raw(arguments[index] as i32))
            }
            Effect::EnterSubpass2(index) => {
                // SAFETY: the caller's promise.
                self.pass = subpass(unsafe { *(arguments[index] as *const vk::SubpassBeginInfo) }.contents)
            }
            Effect::BeginRendering => {
                // SAFETY: the caller's promise.
                let flags = unsafe { rendering_flags(arguments) };
                let only_secondaries = flags.contains(vk::RenderingFlags::CONTENTS_SECONDARY_COMMAND_BUFFERS);
                self.pass = if only_secondaries { Pass::Secondaries } else { Pass::Inline };
                self.will_suspend = flags.contains(vk::RenderingFlags::SUSPENDING);
            }
            Effect::EndPass => {
                self.pass =
                    if std::mem::take(&mut self.will_suspend) { Pass::Suspended } else { Pass::Outside }
            }
            Effect::BeginVideo | Effect::EndVideo => self.in_video = effect == Effect::BeginVideo,
            Effect::BeginQuery => self.queries += 1,
            Effect::EndQuery => self.queries = self.queries.saturating_sub(1),
            Effect::None | Effect::Execute | Effect::WaitEvents | Effect::BindDescriptorBuffers => {}
        }
    }
}

/// # Safety
/// `arguments` are those of a valid `vkCmdBeginRendering`.
pub unsafe fn rendering_flags(arguments: &[u64]) -> vk::RenderingFlags {
    // SAFETY: the caller's promise.
    unsafe { (*(arguments[0] as *const vk::RenderingInfo)).flags }
}

/// # Safety
/// `arguments` start with a count and an array of that many `T`.
pub unsafe fn listed<'a, T>(arguments: &[u64]) -> &'a [T] {
    // SAFETY: the caller's promise.
    unsafe { array((arguments[1] as *const c_void).cast(), arguments[0] as u32) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::model::CommandClass::*;
    use crate::vulkan::generated::commands::COMMANDS;

    #[test]
    fn every_command_that_shapes_a_pass_has_an_effect() {
        for command in COMMANDS
            .iter()
            .filter(|command| matches!(command.class, BeginPass | NextPass | EndPass | Execute))
        {
            assert!(Effect::of(command.name.to_str().unwrap()) != Effect::None, "{:?}", command.name);
        }
    }
}
