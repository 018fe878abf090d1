//! A program that reads `VK_KHR_device_fault`'s reports.

use std::ffi::{CStr, c_void};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use ash::prelude::VkResult;
use ash::vk;

use super::{command, number};
use crate::args::Args;
use crate::gpu::{Device, Instance};
use crate::scene::{Plan, Scene};

const TIMEOUT: Duration = Duration::from_millis(100);
/// A driver may repeat a report for ever.
const MOST_REPORTS: usize = 500;
const MEMORY_ADDRESS: u32 = 1 << 1;

/// `VkPhysicalDeviceFaultFeaturesKHR`.
#[repr(C)]
struct Features {
    s_type: i32,
    p_next: usize,
    fault: vk::Bool32,
    vendor_binary: vk::Bool32,
    report_masked: vk::Bool32,
    lost_on_masked: vk::Bool32,
}

/// `VkDeviceFaultInfoKHR`.
#[repr(C)]
#[derive(Clone, Copy)]
struct Report {
    s_type: i32,
    p_next: usize,
    flags: u32,
    group: u64,
    description: [u8; 256],
    data: vk::DeviceFaultAddressInfoEXT,
    instruction: vk::DeviceFaultAddressInfoEXT,
    vendor: vk::DeviceFaultVendorInfoEXT,
}

type Query = unsafe extern "system" fn(vk::Device, u64, *mut u32, *mut Report) -> vk::Result;

#[derive(Clone, Copy)]
struct Reader {
    device: vk::Device,
    query: Query,
}

impl Reader {
    fn count(self, timeout: Duration) -> (vk::Result, u32) {
        let mut count = u32::MAX;
        // SAFETY: a null array asks for the count.
        (
            unsafe { (self.query)(self.device, timeout.as_nanos() as u64, &mut count, std::ptr::null_mut()) },
            count,
        )
    }

    fn fetch(self, room: u32) -> (vk::Result, Vec<Report>) {
        // SAFETY: the struct is all numbers.
        let blank = Report { s_type: 1_000_573_002, ..unsafe { std::mem::zeroed() } };
        let (mut reports, mut count, began) = (vec![blank; room as usize], room, Instant::now());
        // SAFETY: the array has `count` entries.
        let result =
            unsafe { (self.query)(self.device, TIMEOUT.as_nanos() as u64, &mut count, reports.as_mut_ptr()) };
        assert!(result != vk::Result::TIMEOUT || began.elapsed() >= TIMEOUT, "the call gave up early");
        reports.truncate(count as usize);
        (result, reports)
    }

    /// Reads until a call that began after the submission has found nothing.
    fn drain(self, room: u32, submitted: &AtomicBool) -> Vec<(vk::Result, Vec<Report>)> {
        let mut answers = Vec::new();
        while answers.len() < MOST_REPORTS {
            let is_last_chance = submitted.load(Ordering::Acquire);
            match self.fetch(room) {
                (vk::Result::TIMEOUT, _) if is_last_chance => break,
                (vk::Result::TIMEOUT, _) => {}
                answer => answers.push(answer),
            }
        }
        answers
    }
}

fn print(report: &Report) {
    let description = CStr::from_bytes_until_nul(&report.description).unwrap();
    // Only the address's place within its MiB is the same in every run.
    let offset = (report.flags & MEMORY_ADDRESS != 0).then_some(report.data.reported_address % (1 << 20));
    let (group, flags, code) = (report.group, report.flags, report.vendor.vendor_fault_code);
    println!("report group {group} flags {flags:#x} at {offset:x?} code {code:#x} {description:?}");
}

/// Takes `masked`, and `threads=`: readers that already wait at the submission. Without any, it reads late.
pub fn run(args: &mut Args) -> VkResult<()> {
    let (plan, threads) = (Plan::from(args), number(args, "threads", 0));
    let features = Features {
        s_type: 1_000_573_000,
        p_next: 0,
        fault: vk::TRUE,
        vendor_binary: vk::FALSE,
        report_masked: args.flag("masked").into(),
        lost_on_masked: vk::FALSE,
    };
    let instance = Instance::new()?;
    let chain = (&raw const features).cast::<c_void>();
    let device = Device::with_extras(&instance, Default::default(), &[c"VK_KHR_device_fault"], chain)?;
    // SAFETY: that is the command's type.
    let query = unsafe { command(&device, c"vkGetDeviceFaultReportsKHR") };
    let reader = Reader { device: device.raw.handle(), query };
    let (queue, scene) = (device.queue(0)?, Scene::new(&device, plan)?);
    let frame = queue.record(|commands| scene.frame(commands))?;
    println!("before: {:?}, {:?}", reader.count(Duration::ZERO), reader.fetch(1).0);

    let submitted = AtomicBool::new(false);
    let result = thread::scope(|scope| {
        let readers = Vec::from_iter((0..threads).map(|_| scope.spawn(|| reader.drain(1, &submitted))));
        let result = queue.run(&[&frame]);
        submitted.store(true, Ordering::Release);
        let mut all = Vec::new();
        for reader in readers {
            let own = Vec::from_iter(reader.join().unwrap().into_iter().flat_map(|answer| answer.1));
            assert!(own.is_sorted_by_key(|report| report.group), "a thread got its reports out of order");
            all.extend(own);
        }
        all.sort_by_key(|report| (report.group, report.flags));
        all.iter().for_each(print);
        result
    });
    if threads == 0 {
        // Any other reader in the process has had its turn by then.
        thread::sleep(TIMEOUT);
        println!("waiting: {:?}", reader.count(TIMEOUT));
        for (result, reports) in reader.drain(5, &submitted) {
            println!("fetched: {result:?}");
            reports.iter().for_each(print);
        }
    }
    result
}
