//! Queues and host threads that were waiting.

use super::Hex;
use serde::Serialize;
use std::fmt;

/// A wait that a queue cannot get past unless the host or another program signals.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct QueueWait {
    /// The `id` of the queue.
    pub queue: u32,
    /// The `id` of the submission that waits.
    pub submission: u64,
    /// What it waits for.
    pub object: Awaited,
    /// The `id` of a pending submission that would signal it, but is held up itself.
    pub signaller: Option<u64>,
}

/// A host thread that was inside a call that waits for the device.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct HostWait {
    /// The thread's id.
    pub thread: u32,
    /// The Vulkan command.
    pub call: String,
    /// How long it had been inside, in milliseconds.
    pub waited_ms: f64,
    /// The first objects that the call names.
    pub objects: Vec<Awaited>,
}

/// An object that something waits for.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Awaited {
    /// Its type in words: `timeline semaphore`, `semaphore`, `event`, `fence`, `queue` or `device`.
    #[serde(rename = "type")]
    pub object_type: String,
    /// Its debug name.
    pub name: Option<String>,
    /// Its handle as the program saw it.
    pub handle: Hex,
    /// The value awaited of a timeline semaphore.
    pub value: Option<Hex>,
    /// Its value, if the driver was asked. That of a fence or an event is 1 if it is signalled.
    pub current: Option<Hex>,
    /// It was exported or imported, so it can be signalled from outside the device.
    pub shared: bool,
}

impl Awaited {
    /// Its type, with its name or else its handle.
    pub(crate) fn title(&self) -> String {
        match &self.name {
            Some(name) => format!("{} \"{name}\"", self.object_type),
            None => format!("{} {}", self.object_type, self.handle),
        }
    }
}

/// Such as `timeline semaphore "Upload" to reach 7 (it is at 5)`.
impl fmt::Display for Awaited {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.title())?;
        match (self.value, self.current) {
            (Some(value), Some(current)) => write!(f, " to reach {} (it is at {})", value.0, current.0),
            (Some(value), None) => write!(f, " to reach {}", value.0),
            (None, Some(Hex(0))) => f.write_str(" (it is not signalled)"),
            (None, Some(_)) => f.write_str(" (it is signalled)"),
            (None, None) => Ok(()),
        }
    }
}
