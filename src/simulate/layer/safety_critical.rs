//! Vulkan SC's fault handling, on top of an ordinary Vulkan driver.

use super::device::call;
use super::output::hand_out;
use super::process::{lock, profile};
use crate::simulate::Scenario;
use crate::vulkan::chain;
use crate::vulkan::newer::{FAULT_LEVEL_CRITICAL, FaultCallback, FaultData};
use ash::vk;
use std::sync::Mutex;

/// Vulkan SC 1.0.
pub const API_VERSION: u32 = vk::make_api_version(1, 1, 0, 0);
/// `maxCallbackFaultCount`.
pub const CALLBACK_CAPACITY: usize = 4;

/// Unassigned, warning and recoverable.
const LESSER_LEVELS: [i32; 3] = [0, 3, 2];
const TYPES: std::ops::RangeInclusive<i32> = 0..=6;
const TYPE_INVALID_API_USAGE: i32 = 6;
const TYPE_PHYSICAL_DEVICE: i32 = 4;

/// A level and a type.
type Kind = (i32, i32);

/// The driver's own struct for the chain of a `VkFaultData`.
#[repr(C)]
struct Detail {
    link: vk::BaseOutStructure<'static>,
    /// 100 times the fault's level, plus its type.
    code: i32,
}
const DETAIL: vk::StructureType = vk::StructureType::from_raw(2_000_000_000);

pub struct FaultStore {
    callback: Option<FaultCallback>,
    stored: Mutex<Stored>,
}

#[derive(Default)]
struct Stored {
    faults: Vec<Kind>,
    unrecorded: bool,
}

impl FaultStore {
    pub fn new(callback: Option<FaultCallback>) -> Self {
        Self { callback, stored: Mutex::default() }
    }

    /// Stores the scenario's faults while there is room, and tells the callback.
    pub fn raise(&self, scenario: Scenario) {
        let Some(capacity) = profile().sc else { return };
        let levels = LESSER_LEVELS.into_iter().filter(|_| scenario == Scenario::ScFaults);
        let lesser = levels.flat_map(|level| TYPES.map(move |fault_type| (level, fault_type)));
        let cause =
            if scenario == Scenario::ApiMisuse { TYPE_INVALID_API_USAGE } else { TYPE_PHYSICAL_DEVICE };
        let mut faults = Vec::from_iter(lesser.chain([(FAULT_LEVEL_CRITICAL, cause)]));

        let mut stored = lock(&self.stored);
        if profile().sc_splits_faults {
            stored.faults.extend(faults.extract_if(.., |fault| fault.0 != FAULT_LEVEL_CRITICAL));
        } else {
            stored.faults.extend(&faults);
        }
        stored.unrecorded |= stored.faults.len() > capacity as usize;
        stored.faults.truncate(capacity as usize);
        let dropped = stored.unrecorded && profile().sc_drops_faults;
        drop(stored);

        if dropped {
            faults.truncate(capacity as usize);
        }
        let Some(callback) = self.callback else { return };
        for batch in faults.chunks(CALLBACK_CAPACITY) {
            let data =
                |&(fault_level, fault_type)| FaultData { fault_level, fault_type, ..Default::default() };
            let batch = Vec::from_iter(batch.iter().map(data));
            // SAFETY: the program gave this function for the purpose, and is inside a Vulkan call.
            unsafe { callback(dropped.into(), batch.len() as u32, batch.as_ptr()) };
        }
    }
}

pub unsafe extern "system" fn fault_data(
    handle: vk::Device,
    _behavior: i32,
    unrecorded: *mut vk::Bool32,
    count: *mut u32,
    faults: *mut FaultData,
) -> vk::Result {
    // SAFETY: valid usage.
    unsafe {
        call(handle, |device| {
            let mut stored = lock(&device.sc_faults.stored);
            *unrecorded = stored.unrecorded.into();
            let (result, _) = hand_out(count.as_mut()?, faults, stored.faults.iter(), |target, &kind| {
                (target.fault_level, target.fault_type) = kind;
                if let Some((_, link)) = chain::links(target.p_next).find(|link| link.0 == DETAIL) {
                    (*link.cast::<Detail>().cast_mut()).code = 100 * kind.0 + kind.1;
                }
            });
            // An incomplete answer clears nothing.
            if !faults.is_null() && result == vk::Result::SUCCESS {
                *stored = Stored::default();
            }
            Some(result)
        })
    }
}
