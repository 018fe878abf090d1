//! The work that the GPU had not finished, and the suspects in it.

use super::{Attachment, Binding, Confidence, Frame, Hex, Location};
use serde::Serialize;

/// How far a piece of work came.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "State"))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum WorkState {
    /// It ran to its end.
    Finished,
    /// The GPU reached the marker before it, and nothing shows that it finished.
    InFlight,
    /// The GPU did not reach it.
    NotStarted,
    /// No marker tells.
    Unknown,
}

/// A command that may have caused the failure.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Suspect {
    /// Its bare name, such as `vkCmdDispatch`; `(not recorded)` for commands that the dump lacks.
    pub command: String,
    /// Its arguments, with the first values that lay behind its pointers.
    pub arguments: Vec<Argument>,
    /// Its arguments in short, as a node of the command tree has them.
    pub argument_summary: String,
    /// The labels around it, outermost first.
    pub labels: Vec<String>,
    /// The debug name of its pipeline, or those of its shader objects joined by ` + `.
    pub pipeline: Option<String>,
    /// Its pipeline or shader objects, named by their shaders, such as `sky.vert + sky.frag`.
    pub pipeline_description: Option<String>,
    /// The handle of its pipeline; null if it uses none.
    pub pipeline_handle: Option<Hex>,
    /// The stages of its pipeline, or its shader objects.
    pub shaders: Vec<Shader>,
    /// Where in its shaders the failure lies, most likely first.
    pub locations: Vec<Location>,
    /// The descriptors that it had bound, as they were when its submission ran. Those at fault come first. Of a long
    /// array, only the elements that matter are listed.
    pub bindings: Vec<Binding>,
    /// How many more descriptors it had bound.
    pub more_bindings: u64,
    /// The images of the render pass that it is in.
    pub attachments: Vec<Attachment>,
    /// The program's call stack when it was recorded, innermost first. Empty without `--call-stacks commands`.
    pub recorded_at: Vec<Frame>,
    /// The same when its pipeline, or its first shader object, was created.
    pub pipeline_created_at: Vec<Frame>,
    /// The same when that was destroyed.
    pub pipeline_destroyed_at: Vec<Frame>,
    /// How well the evidence singles it out.
    pub confidence: Confidence,
    /// How many suspects, itself included, the evidence cannot tell apart. Above 1, their order is only that
    /// of submission.
    pub ties: u64,
    /// How far it came.
    pub state: WorkState,
    /// How finely the markers place the work around it.
    pub position: Position,
    /// The values that lead from it to the faulting address or to a resource there, each as a phrase.
    pub leads: Vec<String>,
    /// The `id` of its queue.
    pub queue: u32,
    /// The `id` of its submission.
    pub submission: u64,
    /// The number of presents before its submission.
    pub frame: u64,
    /// The debug name of its command buffer, or else the handle.
    pub command_buffer: Option<String>,
    /// That command buffer is a secondary one.
    pub secondary: bool,
    /// Its number among that command buffer's actions, from 1.
    pub action: u32,
}

impl Suspect {
    /// Its pipeline's debug name, or else its description.
    pub(crate) fn pipeline_title(&self) -> Option<&str> {
        self.pipeline.as_deref().or(self.pipeline_description.as_deref())
    }
}

/// How finely markers place work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Position {
    /// The command has markers of its own.
    Exact,
    /// It shares them with the rest of its render pass.
    Pass,
    /// It shares them with other commands, such as those between two labels.
    Stretch,
    /// No marker places it.
    Unknown,
}

/// An argument of a command.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Argument {
    /// Its name in the Vulkan registry, with the path to it if it is behind a pointer.
    pub name: String,
    /// A number, or an object's debug name in quotes.
    pub value: String,
    /// What the value stands for: the name of an enum or of flags, or what a resource is.
    pub description: Option<String>,
    /// It lay behind a pointer.
    pub indirect: bool,
}

/// One shader of a command.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Shader {
    /// Its stage in words, such as `compute` or `fragment`.
    pub stage: String,
    /// The debug name of its module or shader object.
    pub name: Option<String>,
    /// What its code calls it: its file, the name that a translator left, or its entry function's name in the source.
    pub source_name: Option<String>,
    /// Its entry point.
    pub entry_point: String,
    /// The XXH3-128 hash of its SPIR-V; null if the program gave none.
    pub hash: Option<String>,
    /// The specialization constants that the program set.
    pub specialization: Vec<Constant>,
}

/// A specialization constant.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Constant {
    /// Its `constant_id`.
    pub id: u32,
    /// Its bits.
    pub value: Hex,
}

/// A queue that was given work.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Queue {
    /// Its number among the device's queues.
    pub id: u32,
    /// Its debug name.
    pub name: Option<String>,
    /// Its queue family.
    pub family: Option<u32>,
    /// Its index in that family.
    pub index: Option<u32>,
    /// What it can do, such as `graphics` and `compute`.
    pub capabilities: Vec<String>,
    /// Its submissions of command buffers that were not known to have finished, in order. For a fault without
    /// a loss, they are those that were pending around its time.
    pub submissions: Vec<Submission>,
    /// Its NV checkpoints, which can be read only after a loss.
    pub checkpoints: Vec<Checkpoint>,
}

/// The last NV checkpoint that one pipeline stage of a queue had passed.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Checkpoint {
    /// The stage, such as `top_of_pipe` or `bottom_of_pipe`.
    pub stage: String,
    /// The debug name or the handle of the command buffer that holds vkfault's marker.
    pub command_buffer: Option<String>,
    /// The number of the action that follows that marker. It is one more than the last at the buffer's end.
    pub action: Option<u32>,
    /// That action's name with its labels, if its submission is unfinished.
    pub command: Option<String>,
    /// The program's own last checkpoint there, as it passed it to `vkCmdSetCheckpointNV`.
    pub program_value: Option<Hex>,
}

/// One batch of command buffers.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Submission {
    /// Its place in the order of all the device's submissions.
    pub id: u64,
    /// The number of presents before it.
    pub frame: u64,
    /// How far it came.
    pub state: WorkState,
    /// The `VkResult` of the call; null if the call had not returned.
    pub result: Option<String>,
    /// The host saw it complete. A driver also signals the work that it resets.
    pub signalled: bool,
    /// The labels open on the queue itself, outermost first.
    pub labels: Vec<String>,
    /// Its command tree, depth first. A node's children are the deeper nodes that follow it.
    pub nodes: Vec<Node>,
}

/// A node of a command tree.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Node {
    /// 0 for a primary command buffer.
    pub depth: u32,
    /// What it stands for.
    pub kind: NodeKind,
    /// The command's name, the label's text, or the command buffer's debug name or handle.
    pub name: String,
    /// How far it came, with all that it contains.
    pub state: WorkState,
    /// How many actions it is or contains.
    pub actions: u64,
    /// A command's arguments in short, separated by commas. A barrier has its stages and objects, and a pass its images.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub arguments: Option<String>,
    /// A command's pipeline, named as in a suspect.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pipeline: Option<String>,
    /// For a pipeline with no debug name, its description as in a suspect.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pipeline_description: Option<String>,
    /// A command's index in `suspects`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub suspect: Option<u32>,
}

impl Node {
    /// Its pipeline's debug name, or else its description. Empty if it uses none.
    pub(crate) fn pipeline_title(&self) -> &str {
        self.pipeline.as_deref().or(self.pipeline_description.as_deref()).unwrap_or_default()
    }
}

/// What a node of a command tree stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum NodeKind {
    /// A primary or secondary command buffer.
    CommandBuffer,
    /// A labelled region.
    Label,
    /// A label inserted at one point.
    InsertedLabel,
    /// An action. `vkCmdExecuteCommands` contains its secondary command buffers.
    Command,
    /// Actions left out to bound the report's size.
    Omitted,
}
