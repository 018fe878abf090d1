//! `VK_KHR_device_fault` and `VK_KHR_shader_abort`.

use super::account::{Account, Text, text};
use super::device::{Device, call};
use super::output::{completeness, fill, hand_out};
use super::process::{lock, profile};
use super::vendor_binary;
use crate::format::model::khr_flag;
use crate::simulate::Scenario;
use crate::simulate::gpu::abort;
use crate::simulate::gpu::fault::Fault;
use crate::simulate::profile::Reports;
use crate::vulkan::chain;
use crate::vulkan::newer::{DeviceFaultDebugInfo, DeviceFaultInfo, ShaderAbortMessageInfo};
use ash::vk::{self, DeviceFaultAddressInfoEXT as Address, TaggedStructure};
use std::collections::VecDeque;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// `maxDeviceFaultCount`.
pub const CAPACITY: usize = 64;
/// What stands in a field whose flag is not set.
const RUBBISH: u64 = 0xbad0_bad0_bad0;

#[derive(Clone, Copy, Default)]
struct Report {
    /// Those that no field stands for.
    flags: u32,
    group: u64,
    description: Option<Text>,
    data: Option<Address>,
    instruction: Option<Address>,
    vendor: Option<vk::DeviceFaultVendorInfoEXT>,
}

impl Report {
    fn write(&self, target: &mut DeviceFaultInfo) {
        let flag = |is_present: bool, flag: u32| if is_present { flag } else { 0 };
        target.flags = self.flags
            | flag(self.data.is_some(), khr_flag::MEMORY_ADDRESS)
            | flag(self.instruction.is_some(), khr_flag::INSTRUCTION_ADDRESS)
            | flag(self.vendor.is_some(), khr_flag::VENDOR);
        target.group_id = self.group;
        target.description = self.description.unwrap_or(text(""));
        let (mut address, mut vendor) = (Address::default(), vk::DeviceFaultVendorInfoEXT::default());
        if profile().khr == Some(Reports::ByTheBook) {
            address = address.address_type(vk::DeviceFaultAddressTypeEXT::READ_INVALID);
            (address.reported_address, vendor.vendor_fault_code) = (RUBBISH, RUBBISH);
        }
        target.fault_address_info = self.data.unwrap_or(address);
        target.instruction_address_info = self.instruction.unwrap_or(address);
        target.vendor_info = self.vendor.unwrap_or(vendor);
    }
}

/// The reports that nobody has read yet.
#[derive(Default)]
pub struct ReportQueue {
    unread: Mutex<Unread>,
    arrived: Condvar,
}

#[derive(Default)]
struct Unread {
    reports: VecDeque<Report>,
    last_group: u64,
    /// None is handed out before this.
    due: Option<Instant>,
}

impl Unread {
    fn has_some(&self) -> bool {
        !self.reports.is_empty() && self.due.is_none_or(|due| due <= Instant::now())
    }
}

impl ReportQueue {
    /// The faults arrive together, so that what overflows does not depend on who is reading.
    pub fn add(&self, faults: impl IntoIterator<Item = Fault>) {
        let Some(style) = profile().khr else { return };
        let mut unread = lock(&self.unread);
        for fault in faults {
            if !fault.scenario.is_masked() {
                unread.due = Some(Instant::now() + profile().report_delay);
            }
            unread.last_group += 1;
            let reports = reports_of(&fault, style, unread.last_group);
            unread.reports.extend(reports);
        }
        if let Some(excess @ 1..) = unread.reports.len().checked_sub(CAPACITY) {
            unread.reports.drain(..excess);
            unread.reports[0].flags |= khr_flag::OVERFLOW;
        }
        self.arrived.notify_all();
    }

    fn wait(&self, timeout: Duration, spins: bool) -> MutexGuard<'_, Unread> {
        let began = Instant::now();
        while spins && lock(&self.unread).reports.is_empty() && began.elapsed() < timeout {
            std::hint::spin_loop();
        }
        let mut unread = lock(&self.unread);
        while !unread.has_some() && began.elapsed() < timeout {
            let left = timeout.saturating_sub(began.elapsed());
            let until_due = unread.due.and_then(|due| due.checked_duration_since(Instant::now()));
            let pause = until_due.map_or(left, |until_due| until_due.min(left));
            unread = self.arrived.wait_timeout(unread, pause).unwrap_or_else(PoisonError::into_inner).0;
        }
        unread
    }
}

fn reports_of(fault: &Fault, style: Reports, group: u64) -> Vec<Report> {
    let Account { description, data, instructions, vendor } = Account::new(fault, profile());
    let flags = match fault.scenario {
        Scenario::WatchdogTimeout => khr_flag::DEVICE_LOST | khr_flag::WATCHDOG_TIMEOUT,
        scenario if scenario.is_masked() => 0,
        _ => khr_flag::DEVICE_LOST,
    };
    let bare = Report { description, ..Default::default() };
    let page_fault = data.is_some().then_some(Report { data, ..bare });
    match style {
        Reports::ByTheBook => {
            vec![Report {
                flags,
                group,
                description,
                data,
                instruction: instructions.first().copied(),
                vendor,
            }]
        }
        Reports::Piecemeal => page_fault.into_iter().chain([Report { flags, vendor, ..bare }]).collect(),
        Reports::Repeating => page_fault.into_iter().collect(),
    }
}

pub unsafe extern "system" fn reports(
    handle: vk::Device,
    timeout: u64,
    count: *mut u32,
    infos: *mut DeviceFaultInfo,
) -> vk::Result {
    // SAFETY: valid usage.
    unsafe {
        call(handle, |device| {
            let repeats = profile().khr? == Reports::Repeating;
            let mut unread = device.reports.wait(Duration::from_nanos(timeout), repeats);
            if !unread.has_some() {
                *count = 0;
                return Some(vk::Result::TIMEOUT);
            }
            let (result, given) =
                hand_out(count.as_mut()?, infos, unread.reports.iter(), |target, report| {
                    report.write(target)
                });
            if !repeats {
                unread.reports.drain(..given);
            }
            Some(result)
        })
    }
}

pub unsafe extern "system" fn debug_info(handle: vk::Device, info: *mut DeviceFaultDebugInfo) -> vk::Result {
    let answer = |device: &Device| {
        // SAFETY: valid usage, by which it is null or writable.
        let info = unsafe { info.as_mut() }?;
        let binary = if device.enabled.khr_binary { vendor_binary::of(device) } else { Vec::new() };
        let given = match info.p_vendor_binary_data {
            target if target.is_null() => binary.len(),
            // SAFETY: the size is that of the array.
            target => unsafe { vendor_binary::copy(target, info.vendor_binary_size.into(), &binary) },
        };
        info.vendor_binary_size = given as u32;
        let mut is_complete = given == binary.len();

        // SAFETY: valid usage of the chain.
        let link = unsafe { chain::links(info.p_next) }
            .find(|link| link.0 == ShaderAbortMessageInfo::STRUCTURE_TYPE);
        if let Some((_, link)) = link {
            // SAFETY: the link has this type, and is writable since the chain is the call's output.
            let info = unsafe { &mut *link.cast::<ShaderAbortMessageInfo>().cast_mut() };
            let aborted = device.fault.get().is_some_and(|fault| fault.scenario == Scenario::ShaderAbort);
            let messages = if aborted && device.enabled.shader_abort { abort::messages() } else { vec![] };
            let given = match info.p_message_data {
                target if target.is_null() => messages.len(),
                // SAFETY: the size is that of the array.
                target => unsafe { fill(target.cast(), info.message_data_size, &messages) },
            };
            info.message_data_size = given as u64;
            is_complete &= given == messages.len();
        }
        Some(completeness(is_complete))
    };
    // SAFETY: valid usage, by which the device is live.
    unsafe { call(handle, answer) }
}
