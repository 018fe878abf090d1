//! The hooks for every action in the registry, and for the commands that bind buffers to them.

use super::Hook;
use crate::format::model::CommandClass;
use crate::journal::stream::{LONGEST_RECORD, Tag, split};
use crate::journal::write::Stream;
use crate::layer::state::device::Device;
use crate::layer::state::record::{Effect, Recorder, record};
use crate::vulkan::Pointer;
use crate::vulkan::commands::walk;
use crate::vulkan::generated::commands::{COMMANDS, with_recorded_commands};
use crate::vulkan::loader::untyped;
use ash::vk;
use std::mem::MaybeUninit;

/// A record's body, built on the stack.
struct Words<const ROOM: usize> {
    words: [MaybeUninit<u32>; ROOM],
    length: usize,
}

impl<const ROOM: usize> Words<ROOM> {
    #[inline(always)]
    fn new() -> Self {
        Self { words: [MaybeUninit::uninit(); ROOM], length: 0 }
    }

    /// Says whether they fitted.
    #[inline(always)]
    fn push(&mut self, words: &[u32]) -> bool {
        let Some(room) = self.words.get_mut(self.length..self.length + words.len()) else { return false };
        room.iter_mut().zip(words).for_each(|(place, &word)| *place = MaybeUninit::new(word));
        self.length += words.len();
        true
    }

    #[inline(always)]
    fn as_slice(&self) -> &[u32] {
        // SAFETY: `push` wrote that many.
        unsafe { std::slice::from_raw_parts(self.words.as_ptr().cast(), self.length) }
    }
}

/// Enough for the scalar arguments of any command.
const SCALAR_WORDS: usize = 32;

trait Argument: Copy {
    /// In a record. A pointer has two in any program, so that all journals are alike.
    const WORDS: usize;

    fn widen(self) -> u64;

    #[inline(always)]
    fn push_to(self, words: &mut Words<SCALAR_WORDS>) {
        words.push(&split(self.widen())[..Self::WORDS]);
    }
}

macro_rules! arguments {
    ($($type:ty = $words:literal),*) => {$(
        impl Argument for $type {
            const WORDS: usize = $words;

            #[inline(always)]
            fn widen(self) -> u64 {
                self as _
            }
        }
    )*};
}

arguments!(u32 = 1, u64 = 2, Pointer = 2);

/// # Safety
/// `arguments` are those of a valid call to command `ID`, and this thread is recording the command buffer.
#[inline(always)]
unsafe fn call<const ID: usize>(recorder: &mut Recorder, effect: Effect, scalars: &[u32], arguments: &[u64]) {
    let write = |stream: &mut Stream, tag| {
        if const { COMMANDS[ID].steps.is_empty() } {
            stream.words(tag, ID as u16, scalars);
        } else {
            // SAFETY: the caller's promise.
            unsafe { write_with_details(stream, tag, ID, scalars, arguments) };
        }
    };
    // SAFETY: the caller's promise.
    unsafe {
        if const { matches!(COMMANDS[ID].class, CommandClass::Binding) } {
            write(&mut recorder.stream, Tag::Call);
            if effect == Effect::BindDescriptorBuffers {
                recorder.bind_descriptor_buffers(arguments);
            }
        } else if effect == Effect::None {
            let tag = recorder
                .action(const { matches!(COMMANDS[ID].class, CommandClass::Draw | CommandClass::Dispatch) });
            write(&mut recorder.stream, tag);
        } else {
            recorder.action_with(effect, arguments, write);
        }
    }
    if const { matches!(COMMANDS[ID].class, CommandClass::Barrier | CommandClass::EndPass) } {
        recorder.note_stall();
    }
}

/// Adds the values behind the command's pointers, as far as a record takes them.
///
/// # Safety
/// `arguments` are those of a valid call to command `id`.
#[inline(never)]
unsafe fn write_with_details(stream: &mut Stream, tag: Tag, id: usize, scalars: &[u32], arguments: &[u64]) {
    let mut words = Words::<LONGEST_RECORD>::new();
    words.push(scalars);
    let mut keep = |parameter: u16, value| {
        let [low, high] = split(value);
        words.push(&[parameter.into(), low, high])
    };
    // SAFETY: the caller's promise.
    unsafe { walk(COMMANDS[id].steps, arguments.as_ptr().cast(), &mut keep) };
    stream.words(tag, id as u16, words.as_slice());
}

/// What a command returns. A few give a `VkResult`.
trait Outcome: Sized {
    #[inline(always)]
    fn noticed_by(self, _: &Device, _call: &'static str) -> Self {
        self
    }
}

impl Outcome for () {}

impl Outcome for i32 {
    fn noticed_by(self, device: &Device, call: &'static str) -> Self {
        device.noticed(call, vk::Result::from_raw(self)).as_raw()
    }
}

macro_rules! recorded_hooks {
    ($($id:literal $class:ident $name:ident($($argument:ident: $type:ty),*) -> $result:ty [$($scalar:ident)*];)*) => {
        #[allow(clippy::unused_unit, unused_mut)]
        pub fn hooks() -> Vec<Hook> {
            vec![$({
                unsafe extern "system" fn hook(buffer: vk::CommandBuffer $(, $argument: $type)*) -> $result {
                    // SAFETY: valid use, and the signature is the registry's.
                    unsafe {
                        let device = record(buffer, #[inline(always)] |recorder| {
                            let mut scalars = Words::<SCALAR_WORDS>::new();
                            $($scalar.push_to(&mut scalars);)*
                            let effect = const { Effect::of(stringify!($name)) };
                            call::<$id>(recorder, effect, scalars.as_slice(), &[$($argument.widen()),*]);
                        });
                        let next: unsafe extern "system" fn(vk::CommandBuffer $(, $type)*) -> $result = device.next($id);
                        next(buffer $(, $argument)*).noticed_by(device, stringify!($name))
                    }
                }
                Hook { name: stringify!($name), slot: $id, function: untyped(hook as *const ()) }
            },)*]
        }
    };
}

with_recorded_commands!(recorded_hooks);

#[test]
fn every_commands_scalars_fit() {
    for command in &COMMANDS {
        let words: usize = command.wide_arguments.iter().map(|&wide| 1 + usize::from(wide)).sum();
        assert!(words <= SCALAR_WORDS, "{:?}", command.name);
    }
}
