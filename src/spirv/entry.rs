//! Entry points, and the functions that they reach.

use super::{Binary, Function};
use rspirv::spirv::{ExecutionModel, Op};
use std::collections::BTreeSet;

pub struct Entry<'a> {
    /// Of its `OpEntryPoint`, among the module's instructions.
    pub index: usize,
    pub model: ExecutionModel,
    pub function: u32,
    /// The global variables that it lists.
    pub interface: &'a [u32],
}

impl Binary {
    /// `stage` is a `VkShaderStageFlagBits`.
    pub fn entry(&self, name: &str, stage: u32) -> Option<Entry<'_>> {
        self.all().filter(|found| found.is(Op::EntryPoint) && found.bytes(2).eq(name.bytes())).find_map(
            |found| {
                let model = ExecutionModel::from_u32(found.operand(0)?)
                    .filter(|&model| stage_of(model) == Some(stage))?;
                let interface = found.operands.get(2 + name.len() / 4 + 1..)?;
                Some(Entry { index: found.index, model, function: found.operand(1)?, interface })
            },
        )
    }

    /// The entry point's function and all that it calls, in the module's order.
    pub fn reachable(&self, entry: &Entry) -> Vec<&Function> {
        let mut pending = vec![entry.function];
        let mut reached = BTreeSet::new();
        while let Some(id) = pending.pop() {
            let function = self.defined_by(id, Op::Function).and_then(|start| self.function_of(start.index));
            if let Some(function) = function.filter(|&function| reached.insert(function)) {
                let calls = self.code(&self.functions[function]).filter(|call| call.is(Op::FunctionCall));
                pending.extend(calls.filter_map(|call| call.operand(0)));
            }
        }
        reached.into_iter().map(|function| &self.functions[function]).collect()
    }
}

/// The `VkShaderStageFlagBits` of an execution model.
fn stage_of(model: ExecutionModel) -> Option<u32> {
    Some(match model {
        ExecutionModel::Vertex => 0x1,
        ExecutionModel::TessellationControl => 0x2,
        ExecutionModel::TessellationEvaluation => 0x4,
        ExecutionModel::Geometry => 0x8,
        ExecutionModel::Fragment => 0x10,
        ExecutionModel::GLCompute => 0x20,
        ExecutionModel::TaskNV | ExecutionModel::TaskEXT => 0x40,
        ExecutionModel::MeshNV | ExecutionModel::MeshEXT => 0x80,
        ExecutionModel::RayGenerationKHR => 0x100,
        ExecutionModel::AnyHitKHR => 0x200,
        ExecutionModel::ClosestHitKHR => 0x400,
        ExecutionModel::MissKHR => 0x800,
        ExecutionModel::IntersectionKHR => 0x1000,
        ExecutionModel::CallableKHR => 0x2000,
        _ => return None,
    })
}
