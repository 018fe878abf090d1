//! What a public copy keeps of the call stacks: no folder, and the build ids with which their owner can name them.

use super::censor::Censor;
use crate::format::model::{CallName, Module, SourceFrame};

/// Of the build ids that linkers compute. Any other was chosen by hand, and may be text.
const HASH_LENGTHS: [usize; 3] = [8, 16, 20];

pub fn censor(modules: &mut [Module], names: &mut Vec<CallName>, censor: &mut Censor) {
    for Module { path, build_id, id: _, header_hash: _, bias: _, start: _, size: _ } in modules {
        drop_folders(path);
        censor.name(path);
        if !HASH_LENGTHS.contains(&build_id.len()) {
            build_id.clear();
        }
    }
    if censor.hides_names {
        names.clear();
    }
    for CallName { frames, call: _ } in names {
        for SourceFrame { function, file, line: _ } in frames {
            drop_folders(file);
            censor.text(file);
            // A lambda's name may hold the path of its file.
            censor.text(function);
        }
    }
}

fn drop_folders(path: &mut String) {
    path.drain(..path.rfind(['/', '\\']).map_or(0, |at| at + 1));
}
