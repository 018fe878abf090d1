//! A hook for every command that returns a result, since any of them may show a loss.

use super::{FIRST_LOSING, Hook};
use crate::layer::state::device::Device;
use crate::vulkan::Pointer;
use crate::vulkan::generated::losing::with_losing_commands;
use crate::vulkan::loader::untyped;
use ash::vk;

macro_rules! losing_hooks {
    ($($name:ident($($argument:ident: $type:ty),*);)*) => {
        #[allow(non_camel_case_types, clippy::enum_variant_names)]
        enum Losing { $($name,)* }

        pub const HOOK_COUNT: usize = [$(stringify!($name)),*].len();

        /// They do nothing but look at the result.
        pub fn hooks() -> Vec<Hook> {
            vec![$({
                const SLOT: usize = FIRST_LOSING + Losing::$name as usize;
                // A queue or a command buffer will do as well as a device: all are pointers to the dispatch key.
                unsafe extern "system" fn hook(owner: vk::Device $(, $argument: $type)*) -> vk::Result {
                    // SAFETY: valid use, and the signature is the registry's.
                    unsafe {
                        let device = Device::of(owner);
                        let next: unsafe extern "system" fn(vk::Device $(, $type)*) -> vk::Result = device.next(SLOT);
                        device.noticed(stringify!($name), next(owner $(, $argument)*))
                    }
                }
                Hook { name: stringify!($name), slot: SLOT, function: untyped(hook as *const ()) }
            },)*]
        }
    };
}

with_losing_commands!(losing_hooks);
