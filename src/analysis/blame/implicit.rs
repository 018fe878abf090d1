//! Work that a driver does of its own for a command that runs none of the program's shaders.

use crate::analysis::reconstruct::progress::is_work;
use crate::analysis::reconstruct::steps::{Event, Step};
use crate::format::model::{CommandClass, ObjectType, ValueType};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Implicit {
    Load,
    Subpass,
    Store,
    /// Layouts are not recorded, so any barrier with an image may have one.
    Transition,
    /// Queries, timestamps, predicates and counters.
    Bookkeeping,
}

impl Implicit {
    pub fn of(step: &Step) -> Option<Self> {
        let Event::Action { call, .. } = step.event else { return None };
        let image = ValueType::Handle(ObjectType::IMAGE);
        match call.command_type.class {
            CommandClass::BeginPass => Some(Self::Load),
            CommandClass::NextPass => Some(Self::Subpass),
            CommandClass::EndPass => Some(Self::Store),
            CommandClass::Barrier => {
                call.values().any(|value| value.parameter.value_type == image).then_some(Self::Transition)
            }
            // A checkpoint touches no memory of the program's.
            CommandClass::Query if call.command_type.name != "vkCmdSetCheckpointNV" => {
                Some(Self::Bookkeeping)
            }
            _ => None,
        }
    }

    /// Follows "the driver".
    pub fn phrase(self) -> &'static str {
        match self {
            Self::Load => "may clear or load attachments",
            Self::Subpass => "may resolve, store and clear attachments",
            Self::Store => "may resolve and store attachments, and on a tiling GPU run the whole pass",
            Self::Transition => "may rewrite an image for its new layout",
            Self::Bookkeeping => "reads or writes a query pool or a buffer",
        }
    }
}

/// The start of the pass or subpass, if the last of `steps` is the first work in it.
pub fn opening_before(steps: &[Step]) -> Option<usize> {
    use CommandClass::{BeginPass, EndPass, NextPass};
    let matters = |class| is_work(class) || matches!(class, BeginPass | NextPass | EndPass);
    let index = steps.split_last()?.1.iter().rposition(|step| step.class().is_some_and(matters))?;
    matches!(steps[index].class(), Some(BeginPass | NextPass)).then_some(index)
}
