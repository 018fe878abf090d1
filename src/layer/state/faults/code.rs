//! `VK_AMD_shader_info`: the machine code of the pipelines that a fault's instruction addresses lie in.

use super::room;
use crate::format::codec;
use crate::format::model::{CodeObject, Fault, FaultAddress};
use crate::journal::write::write_new_file;
use crate::layer::state::lock;
use crate::layer::state::tracker::Tracker;
use ash::vk::{self, Handle};
use std::collections::BTreeSet;
use std::time::Duration;

const WHAT: &str = "the driver's compiled shaders (vkGetShaderInfoAMD)";
const MOST_ADDRESSES: usize = 256;
const MOST_CODE_OBJECTS: usize = 64;

#[derive(Default)]
pub struct Wanted {
    addresses: BTreeSet<FaultAddress>,
    collected: Vec<CodeObject>,
}

pub fn note(tracker: &Tracker, faults: &[Fault]) {
    let mut wanted = lock(&tracker.code);
    let room = MOST_ADDRESSES - wanted.addresses.len();
    let instructions =
        faults.iter().flat_map(|fault| &fault.addresses).filter(|found| found.is_instruction());
    wanted.addresses.extend(instructions.take(room));
}

/// Fetches the code at the addresses noted since the last call.
pub fn collect(tracker: &Tracker) {
    let mut wanted = lock(&tracker.code);
    let addresses = std::mem::take(&mut wanted.addresses);
    let Some(query) = tracker.driver.shader_info.filter(|_| !addresses.is_empty()) else { return };
    // Waiting on the lock itself would hold up the program's threads behind one that is stuck.
    let try_later = |_| {
        tracker.probing.try_write().ok().or_else(|| {
            std::thread::sleep(Duration::from_millis(2));
            None
        })
    };
    let Some(_exclusive) = (0..100).find_map(try_later) else {
        return tracker.facts().gap(WHAT, "the program was destroying pipelines at the time");
    };
    let known = wanted.collected.len();
    for address in addresses {
        let found = tracker.objects().pipeline_at(&address);
        let Some((pipeline, handle, stages)) = found else { continue };
        if wanted.collected.len() >= MOST_CODE_OBJECTS
            || wanted.collected.iter().any(|code| code.pipeline == pipeline)
        {
            continue;
        }
        for stage in stages {
            let fetch = |kind| {
                let (target, flag) =
                    (vk::Pipeline::from_raw(handle.0), vk::ShaderStageFlags::from_raw(stage));
                let ask = |size: &mut usize, data| {
                    // SAFETY: the pipeline cannot be destroyed while `_exclusive` is held, and the buffer is null
                    // or has `size` bytes.
                    unsafe { query(tracker.driver.device, target, flag, kind, size, data) }.result().ok()
                };
                let mut size = 0;
                ask(&mut size, std::ptr::null_mut())?;
                let mut bytes = room::<u8>(size as u64)?;
                ask(&mut size, bytes.as_mut_ptr().cast())?;
                bytes.truncate(size);
                Some(bytes)
            };
            let [mut binary, text] = [vk::ShaderInfoTypeAMD::BINARY, vk::ShaderInfoTypeAMD::DISASSEMBLY]
                .map(|kind| tracker.risk(WHAT, || fetch(kind)).unwrap_or_default());
            if wanted.collected.iter().any(|code| code.pipeline == pipeline && code.binary == binary) {
                binary.clear();
            }
            let disassembly = String::from_utf8_lossy(&text).trim_end_matches('\0').into();
            wanted.collected.push(CodeObject { pipeline, stage, binary, disassembly });
        }
    }
    if wanted.collected.len() > known {
        let mut bytes = Vec::new();
        codec::encode(&wanted.collected, &mut bytes);
        if let Err(error) =
            write_new_file(&tracker.session.folder.code_objects(tracker.mapping.path()), &bytes)
        {
            tracker.facts().gap(WHAT, &format!("they could not be stored: {error}"));
        }
    }
}
