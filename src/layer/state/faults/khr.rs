//! `VK_KHR_device_fault`. A driver hands each report out once, so what the layer reads it keeps for the program.

use super::{address, room, save_vendor_binary, vendor};
use crate::format::model::{Fault, FaultOrigin, khr_flag};
use crate::layer::state::tracker::Tracker;
use crate::layer::state::{lock, loss};
use crate::os::clock;
use crate::vulkan::field_text;
use crate::vulkan::newer::{
    DeviceFaultDebugInfo, DeviceFaultInfo, GetDeviceFaultReports, ShaderAbortMessageInfo,
};
use ash::vk;
use std::collections::VecDeque;
use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

const QUERY: &str = "vkGetDeviceFaultReportsKHR";
const BATCH: usize = 32;
/// A storm must not keep a thread in the driver.
const MOST_CALLS: usize = 128;
/// The same answer this many times in a row is one report that the driver never clears.
const MOST_REPEATS: usize = 3;
/// How many reports wait for a program that does not read them.
const LONGEST_BACKLOG: usize = 8192;
/// How often a program's blocking call asks. One driver spins on the CPU if it is given a timeout.
const POLL: Duration = Duration::from_millis(5);
/// How long after a loss its report may take. The program waits meanwhile, since it may end as soon as it hears.
const LONGEST_DELAY: Duration = Duration::from_millis(500);
/// Abort messages have to fit a log record.
const MOST_MESSAGE_BYTES: usize = 48 << 10;

#[derive(Default)]
pub struct Reports {
    /// Held while the driver is asked, which keeps reports in order. It guards the latest answer.
    asking: Mutex<Vec<Fault>>,
    backlog: Mutex<VecDeque<Report>>,
    /// Some report has shown the loss. No thread passes that report on before the crash is saved.
    flagged: AtomicBool,
}

#[derive(Clone, Copy)]
#[repr(transparent)]
struct Report(DeviceFaultInfo);

// SAFETY: its only pointer is `p_next`, which is null.
unsafe impl Send for Report {}

impl Report {
    fn fault(&self) -> Fault {
        let DeviceFaultInfo { flags, group_id, .. } = self.0;
        let addresses = [
            (khr_flag::MEMORY_ADDRESS, &self.0.fault_address_info),
            (khr_flag::INSTRUCTION_ADDRESS, &self.0.instruction_address_info),
        ];
        Fault {
            time: Default::default(),
            origin: FaultOrigin::Khr { flags, group: group_id },
            description: field_text(&self.0.description),
            addresses: addresses
                .iter()
                .filter(|(flag, _)| flags & flag != 0)
                .map(|(_, info)| address(info))
                .collect(),
            vendor: Vec::from_iter((flags & khr_flag::VENDOR != 0).then(|| vendor(&self.0.vendor_info))),
        }
    }
}

/// Takes what the driver has, in order.
#[inline(never)]
fn ask(
    query: GetDeviceFaultReports,
    device: vk::Device,
    latest: &mut Vec<Fault>,
) -> (Vec<Report>, vk::Result) {
    let (mut reports, mut repeated, mut repeats) = (Vec::new(), Vec::new(), 0);
    let mut result = vk::Result::TIMEOUT;
    for _ in 0..MOST_CALLS {
        let (mut batch, mut count) = (vec![Report(DeviceFaultInfo::default()); BATCH], BATCH as u32);
        // SAFETY: the device is live and has the feature, and the array has `count` entries.
        result = unsafe { query(device, 0, &mut count, batch.as_mut_ptr().cast()) };
        // After a failure the count may be untouched, so only entries that were written count.
        let is_answer = matches!(result, vk::Result::SUCCESS | vk::Result::INCOMPLETE);
        batch.truncate(count as usize);
        batch.retain(|report| is_answer || report.0.flags != 0);
        batch.iter_mut().for_each(|report| report.0.p_next = std::ptr::null_mut());
        let faults: Vec<_> = batch.iter().map(Report::fault).collect();
        if batch.is_empty() {
            // It can run dry, so equal reports were separate faults.
            latest.clear();
            reports.append(&mut repeated);
            break;
        } else if faults != *latest || result == vk::Result::INCOMPLETE {
            (*latest, repeats) = (faults, 0);
            reports.append(&mut repeated);
            reports.append(&mut batch);
        } else if repeats < MOST_REPEATS {
            repeats += 1;
            repeated.append(&mut batch);
        } else {
            break;
        }
    }
    (reports, result)
}

/// Saves the reports that have come, and gives the result of the last query.
pub fn drain(tracker: &Tracker) -> Option<vk::Result> {
    let query = tracker.driver.fault_reports.filter(|_| tracker.sources.khr_fault)?;
    let mut latest = lock(&tracker.reports.asking);
    let (reports, result) = ask(query, tracker.driver.device, &mut latest);
    let is_flagged = reports.iter().any(|report| report.0.flags & khr_flag::DEVICE_LOST != 0);
    let is_flagged = tracker.reports.flagged.fetch_or(is_flagged, Relaxed) || is_flagged;
    let is_lost = is_flagged || result == vk::Result::ERROR_DEVICE_LOST;
    let time = clock::now();
    let faults = reports.iter().map(|report| Fault { time, ..report.fault() });
    if is_lost || tracker.loss.has_opened() {
        faults.for_each(|fault| super::save(tracker, &fault));
    } else if !reports.is_empty() {
        let faults: Vec<_> = faults.collect();
        super::code::note(tracker, &faults);
        super::code::collect(tracker);
        super::save_without_loss(tracker, faults.into_iter(), true);
    }
    if tracker.program_reads_reports {
        let mut backlog = lock(&tracker.reports.backlog);
        backlog.extend(&reports);
        if let Some(excess @ 1..) = backlog.len().checked_sub(LONGEST_BACKLOG) {
            backlog.drain(..excess);
            backlog[0].0.flags |= khr_flag::OVERFLOW;
        }
    }
    Some(result)
}

/// Drains the reports of a lost device up to the one flagged as the loss, which is the last. Says whether it came.
pub fn await_last(tracker: &Tracker) -> bool {
    let start = Instant::now();
    loop {
        // Read before the drain, which waits for any thread that is still saving that report.
        let is_over = tracker.reports.flagged.load(Relaxed) || start.elapsed() >= LONGEST_DELAY;
        drain(tracker);
        let has_come = tracker.reports.flagged.load(Relaxed);
        if is_over {
            return has_come;
        } else if !has_come {
            std::thread::sleep(POLL);
        }
    }
}

/// Drains the reports, and saves the crash if they show one.
pub fn poll(tracker: &Tracker) -> Option<vk::Result> {
    let result = drain(tracker)?;
    loss::notice_error(tracker, QUERY, result);
    heed_flag(tracker);
    Some(result)
}

fn heed_flag(tracker: &Tracker) {
    if tracker.reports.flagged.load(Relaxed) {
        loss::save_once(tracker, QUERY, vk::Result::SUCCESS);
    }
}

/// Gets the abort messages and, if `wants_binary`, the vendor binary. The device must be lost.
pub fn collect_debug_info(tracker: &Tracker, wants_binary: bool) {
    const WHAT: &str = "the vendor binary and shader abort messages (vkGetDeviceFaultDebugInfoKHR)";
    let is_useful = tracker.sources.khr_fault && (wants_binary || tracker.has_shader_abort);
    let Some(query) = tracker.driver.fault_debug_info.filter(|_| is_useful) else { return };
    let ask = |mut info: DeviceFaultDebugInfo, mut messages: ShaderAbortMessageInfo| {
        if tracker.has_shader_abort {
            info.p_next = (&raw mut messages).cast();
        }
        // SAFETY: the device is lost, and each buffer is null or as long as its size. Whatever the result,
        // what was written is kept.
        let _ = tracker.risk(WHAT, || unsafe { query(tracker.driver.device, &mut info) });
        (info.vendor_binary_size, messages.message_data_size)
    };
    let (binary_size, messages_size) = ask(Default::default(), Default::default());
    if binary_size == 0 && messages_size == 0 {
        return;
    }
    let (Some(mut binary), Some(mut messages)) =
        (room::<u8>(binary_size.into()), room::<u64>(messages_size.div_ceil(8)))
    else {
        return tracker.facts().gap(WHAT, "the driver asked for more memory than there is");
    };
    let written = ask(
        DeviceFaultDebugInfo {
            vendor_binary_size: binary_size,
            p_vendor_binary_data: binary.as_mut_ptr().cast(),
            ..Default::default()
        },
        ShaderAbortMessageInfo {
            message_data_size: messages_size,
            p_message_data: messages.as_mut_ptr().cast(),
            ..Default::default()
        },
    );
    let length = written.1.min(messages_size) as usize;
    if length > MOST_MESSAGE_BYTES {
        tracker.facts().gap("the later shader abort messages", "there were too many; the first are kept");
    }
    let messages: Vec<u8> =
        messages.iter().flat_map(|word| word.to_ne_bytes()).take(length.min(MOST_MESSAGE_BYTES)).collect();
    if messages.iter().any(|&byte| byte != 0) {
        super::save(tracker, &super::bare(FaultOrigin::ShaderAbort { messages }));
    }
    if wants_binary {
        save_vendor_binary(tracker, &binary[..written.0.min(binary_size) as usize]);
    }
}

/// Answers from the backlog as the driver would, or gives `None` if that is empty.
///
/// # Safety
/// `infos` is null or has `count` entries.
unsafe fn replay(tracker: &Tracker, count: &mut u32, infos: *mut DeviceFaultInfo) -> Option<vk::Result> {
    let mut backlog = lock(&tracker.reports.backlog);
    let available = u32::try_from(backlog.len()).ok().filter(|&available| available > 0)?;
    if infos.is_null() {
        *count = available;
        return Some(vk::Result::SUCCESS);
    }
    *count = available.min(*count);
    for (index, report) in backlog.drain(..*count as usize).enumerate() {
        // SAFETY: the caller's promise.
        unsafe { *infos.add(index) = DeviceFaultInfo { p_next: (*infos.add(index)).p_next, ..report.0 } };
    }
    Some(if *count < available { vk::Result::INCOMPLETE } else { vk::Result::SUCCESS })
}

/// Answers the program's own query, waiting as the driver would.
///
/// # Safety
/// `infos` is null or has `count` entries.
pub unsafe fn answer(
    tracker: &Tracker,
    timeout: Duration,
    count: &mut u32,
    infos: *mut DeviceFaultInfo,
) -> vk::Result {
    let start = Instant::now();
    loop {
        let polled = poll(tracker);
        // SAFETY: the caller's promise.
        if let Some(result) = unsafe { replay(tracker, count, infos) } {
            // Another thread may have just taken the report of the loss from the driver.
            heed_flag(tracker);
            return result;
        }
        if let Some(error) = polled.filter(|result| result.as_raw() < 0) {
            return error;
        }
        let Some(left) = timeout.checked_sub(start.elapsed()).filter(|left| !left.is_zero()) else {
            *count = 0;
            return vk::Result::TIMEOUT;
        };
        std::thread::sleep(left.min(POLL));
    }
}
