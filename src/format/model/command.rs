//! What was recorded into command buffers.
//!
//! A recording's actions are numbered from 1. Marker `k` sits just before action `k`, and the marker
//! after the last of `n` actions is `n + 1`. Not every action has one: see [`Command::Call`].

use super::{Handle, ObjectType, SetBinding, Time};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct RecordingId(pub u32);

/// The commands between one `vkBeginCommandBuffer` and its `vkEndCommandBuffer`. It outlives a reset
/// of the command buffer.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Recording {
    pub id: RecordingId,
    pub command_buffer: Handle,
    pub secondary: bool,
    /// `VkCommandBufferUsageFlags`.
    pub usage: u32,
    pub began: Time,
    pub ended: Time,
    /// More than `commands` holds if the journal ran out of room.
    pub action_count: u32,
    /// The number of its last marker; 0 if it has none. It is less than `action_count + 1` where no
    /// marker may follow, as after a suspended render pass.
    pub last_marker: u32,
    pub commands: Vec<Command>,
}

impl Recording {
    /// The recordings that it runs, in order.
    pub fn secondaries(&self) -> impl Iterator<Item = RecordingId> {
        let lists = self.commands.iter().filter_map(|command| match command {
            Command::Execute(secondaries) => Some(secondaries),
            _ => None,
        });
        lists.flatten().copied()
    }
}

/// A dump can hold millions, so the common ones need no allocation of their own.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Command {
    /// An action, or a binding of resources, as its type's class says.
    Call {
        /// A [`CommandType::id`].
        command_type: u16,
        /// A marker precedes it. An action without one shares the state of the stretch between the
        /// markers around it.
        marked: bool,
        /// The values of the type's first parameters: the call's own scalars and handles.
        arguments: SmallVec<[u64; 3]>,
        /// Values found behind its pointers, each with the index of its parameter. An array repeats
        /// its parameters.
        details: Box<[(u16, u64)]>,
    },
    /// The secondary recordings that the preceding `vkCmdExecuteCommands` runs.
    Execute(Vec<RecordingId>),
    BeginLabel(String),
    /// It may close a label of an earlier command buffer on the queue, or none at all.
    EndLabel,
    InsertLabel(String),
    /// `bind_point` is a `VkPipelineBindPoint`.
    BindPipeline {
        bind_point: i32,
        pipeline: Handle,
    },
    /// `stage` is a `VkShaderStageFlagBits`; a null handle unbinds.
    BindShader {
        stage: u32,
        shader: Handle,
    },
    PushConstants {
        offset: u32,
        #[serde(serialize_with = "super::bytes::plain")]
        data: SmallVec<[u8; 32]>,
    },
    BindSet(Box<SetBinding>),
    /// The markers of this many actions from here on are written only at the bottom of the pipe. The top marker
    /// passes them without a trace.
    BottomMarkers(u32),
}

/// Describes a command, so that a reader needs no copy of the Vulkan registry.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CommandType {
    /// Meaningful only within one dump.
    pub id: u16,
    pub name: String,
    pub class: CommandClass,
    pub parameters: Vec<Parameter>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum CommandClass {
    /// Not an action: it binds vertex, index or descriptor buffers for the actions after it.
    Binding,
    /// Runs the graphics pipeline.
    Draw,
    /// Runs the compute pipeline.
    Dispatch,
    /// Runs the ray tracing pipeline.
    TraceRays,
    /// Runs commands that the GPU generates, with whichever pipeline they choose.
    Generated,
    /// Copies, clears, fills, blits and resolves.
    Transfer,
    /// Pipeline barriers and events.
    Barrier,
    BeginPass,
    NextPass,
    EndPass,
    /// `vkCmdExecuteCommands`.
    Execute,
    /// Queries, timestamps, conditional rendering and the program's own markers.
    Query,
    /// Any other work, such as acceleration structure builds and video.
    Other,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Parameter {
    /// As in the registry, with the path to it if it is behind a pointer: `pRegions.dstOffset`.
    pub name: String,
    pub value_type: ValueType,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ValueType {
    Unsigned,
    /// 32 bits, stored without sign extension.
    Signed,
    /// Flags and opaque values, best read in hexadecimal.
    Bits,
    Address,
    Handle(ObjectType),
}
