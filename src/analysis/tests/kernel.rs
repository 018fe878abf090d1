//! How the kernel's faults join the driver's.

use super::builder::*;
use crate::format::model::*;
use crate::report::{Confidence::*, FaultSource, VerdictKind::*};

const TIMEOUT: &str = "amdgpu 0000:03:00.0: ring gfx_0.0.0 timeout, signaled seq=1, emitted seq=2";
const OWN_PID: u32 = 4711;

/// A write into the pool, as the kernel prints it: in 48 bits.
fn page_fault(pid: u32) -> String {
    format!(
        "amdgpu 0000:03:00.0: [gfxhub] page fault (src_id:0 ring:24 vmid:2 pasid:61)\n\
         amdgpu 0000:03:00.0:  in process game pid {pid} thread game pid {pid}\n\
         amdgpu 0000:03:00.0:   in page starting at address {:#018x} from client 10\n\
         amdgpu 0000:03:00.0: GCVM_L2_PROTECTION_FAULT_STATUS:0x00241051\n",
        (POOL + 0x3000) & 0xffff_ffff_ffff
    )
}

/// The driver has named no address.
fn lost_with(log: &str) -> Facts {
    let mut facts = crash();
    facts.run(vec![push(POOL), dispatch(1)], u32::MAX, 1);
    facts.buffer("Pool", POOL, MIB).destroy(96);
    crate::analysis::input::add_kernel_log(&mut facts, log.as_bytes()).unwrap();
    facts
}

#[test]
fn the_kernels_address_drives_the_verdict() {
    let report = lost_with(&(page_fault(OWN_PID) + TIMEOUT)).report();
    assert_eq!(report.conclusion(), (UseAfterFree, High));
    report.assert_says("wrote to \"Pool\" +0x3000");
    report.assert_says("The kernel's log has an invalid write");
    assert_eq!(report.faults[1].source, FaultSource::Kernel);
    assert_eq!(report.faults[1].addresses[0].resources[0].name.as_deref(), Some("Pool"));
}

#[test]
fn a_fault_that_both_saw_is_listed_once() {
    let mut facts = lost_with(&page_fault(OWN_PID));
    facts.fault(WRITE, POOL + 0x3000, 0x1000);
    let [fault] = &facts.report().faults[..] else { panic!("not one fault") };
    assert_eq!(
        (fault.source, fault.also_from, fault.count),
        (FaultSource::Ext, Some(FaultSource::Kernel), 1)
    );
    assert_eq!(fault.process.as_ref().unwrap().pid, Some(OWN_PID));
}

#[test]
fn another_processs_fault_and_its_timeout_are_not_blamed_on_this_one() {
    let report = lost_with(&(page_fault(OWN_PID + 1) + TIMEOUT)).report();
    assert_eq!(report.conclusion(), (Hang, Medium));
    report.assert_says("2 faults of another process");
    assert!(report.faults[1..].iter().all(|fault| fault.foreign && !fault.relevant));
    assert_eq!(report.faults[1].addresses[0].resources, []);
}

#[test]
fn a_timeout_points_to_a_hang_on_its_own_gpu_only() {
    let named =
        format!("{TIMEOUT}\namdgpu 0000:03:00.0:  Process game pid {OWN_PID} thread game pid {OWN_PID}");
    let elsewhere = "NVRM: Xid (PCI:0000:01:00): 8, Channel 1";
    for (log, conclusion) in [(&*named, (Hang, High)), (TIMEOUT, (Hang, Medium)), (elsewhere, (Unknown, Low))]
    {
        let mut facts = lost_with(log);
        facts.faults.clear();
        assert_eq!(facts.report().conclusion(), conclusion, "{log}");
    }
}

#[test]
fn an_added_log_does_not_repeat_the_captured_one() {
    let mut facts = lost_with(&page_fault(OWN_PID));
    facts.kernel_log.as_mut().unwrap().lines.iter_mut().for_each(|line| line.time = Some(ms(LOST)));
    crate::analysis::input::add_kernel_log(&mut facts, page_fault(OWN_PID).as_bytes()).unwrap();
    assert_eq!(facts.report().faults.iter().map(|fault| fault.count).collect::<Vec<_>>(), [1, 1]);
}

#[test]
fn a_fault_cut_off_before_its_address_does_not_repeat_the_summary() {
    let whole = page_fault(OWN_PID);
    let log = format!("{whole}{}\n", whole.lines().next().unwrap());
    let report = crate::analyze(&crate::Dump::read(log.as_bytes()).unwrap(), &Default::default());
    assert_eq!((report.verdict.kind, report.faults.len()), (InvalidAccess, 2));
    assert!(!report.verdict.evidence.concat().contains("also says"), "{report}");
}
