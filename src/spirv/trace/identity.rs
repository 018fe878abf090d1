//! The three numbers that tell an invocation from the others, from its stage's built-in inputs.

use super::assembler::{Assembler, Id};
use super::rewrite::Refusal;
use crate::spirv::{Binary, Entry};
use rspirv::spirv::{BuiltIn, Decoration, ExecutionModel, Op, StorageClass};

pub struct Identity(Vec<Input>);

struct Input {
    built_in: BuiltIn,
    variable: Id,
    value_type: Id,
}

/// None of these needs a capability beyond the stage's own, and none turns on sample shading.
fn built_ins(model: ExecutionModel) -> &'static [BuiltIn] {
    use ExecutionModel::*;
    match model {
        Vertex => &[BuiltIn::VertexIndex, BuiltIn::InstanceIndex],
        TessellationControl | Geometry => &[BuiltIn::PrimitiveId, BuiltIn::InvocationId],
        TessellationEvaluation => &[BuiltIn::PrimitiveId],
        Fragment => &[BuiltIn::FragCoord],
        GLCompute | Kernel | TaskNV | MeshNV | TaskEXT | MeshEXT => &[BuiltIn::GlobalInvocationId],
        _ => &[BuiltIn::LaunchIdKHR],
    }
}

impl Identity {
    /// Finds the entry point's own variables, since it may have each built-in only once, and declares the rest.
    pub fn declare(binary: &Binary, entry: &Entry, out: &mut Assembler) -> Result<Self, Refusal> {
        let pointee = |variable: Id| binary.type_of(variable)?.operand(1);
        let is_input = |variable: &Id| {
            binary.definition(*variable).and_then(|found| found.operand(0))
                == Some(StorageClass::Input as u32)
        };
        let inputs: Vec<Id> = entry.interface.iter().copied().filter(is_input).collect();
        let mut find = |&built_in: &BuiltIn| {
            let marked = [Decoration::BuiltIn as u32, built_in as u32];
            let mut own = None;
            for decoration in binary.all().filter(|instruction| instruction.operands.ends_with(&marked)) {
                let target = decoration.operands[0];
                if decoration.is(Op::MemberDecorate) && inputs.iter().any(|&id| pointee(id) == Some(target)) {
                    return Err(Refusal::BuiltInBlock);
                }
                if decoration.is(Op::Decorate) && inputs.contains(&target) {
                    own = Some((target, pointee(target).ok_or(Refusal::Malformed)?));
                }
            }
            let (variable, value_type) = own.unwrap_or_else(|| declare(built_in, out));
            Ok(Input { built_in, variable, value_type })
        };
        built_ins(entry.model).iter().map(&mut find).collect::<Result<_, _>>().map(Self)
    }

    pub fn load(&self, out: &mut Assembler) -> [Id; 3] {
        let mut axes = Vec::new();
        for input in &self.0 {
            let value = out.value(Op::Load, input.value_type, &[input.variable]);
            // The module's own variable may be signed.
            let (conversion, length, used) = match input.built_in {
                BuiltIn::FragCoord => (Op::ConvertFToU, 4, 2),
                BuiltIn::GlobalInvocationId | BuiltIn::LaunchIdKHR => (Op::Bitcast, 3, 3),
                _ => (Op::Bitcast, 1, 1),
            };
            let unsigned = if length == 1 { out.uint() } else { out.uint_vector(length) };
            let value =
                if unsigned == input.value_type { value } else { out.value(conversion, unsigned, &[value]) };
            for axis in 0..used {
                axes.push(if length == 1 {
                    value
                } else {
                    out.integer(Op::CompositeExtract, &[value, axis])
                });
            }
        }
        [0, 1, 2].map(|axis| axes.get(axis).copied().unwrap_or_else(|| out.constant(0)))
    }
}

fn declare(built_in: BuiltIn, out: &mut Assembler) -> (Id, Id) {
    let value_type = match built_in {
        BuiltIn::FragCoord => {
            let float = out.shared_type(Op::TypeFloat, &[32]);
            out.shared_type(Op::TypeVector, &[float, 4])
        }
        BuiltIn::GlobalInvocationId | BuiltIn::LaunchIdKHR => out.uint_vector(3),
        _ => out.uint(),
    };
    let variable = out.variable(StorageClass::Input, value_type, None);
    out.decorate(variable, Decoration::BuiltIn, &[built_in as u32]);
    (variable, value_type)
}
