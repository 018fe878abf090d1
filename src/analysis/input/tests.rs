//! Imports, from the bytes to the report.

use crate::capped::within;
use crate::report::AddressType::{AccessInvalid, ReadInvalid, WriteInvalid};
use crate::report::render;
use crate::report::*;
use crate::{Dump, Options};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use std::io::{self, Read, Write};

const AMDGPU_6: &str = include_str!("../../../tests/kernel-logs/amdgpu-6.x.log");
const AMDGPU_7: &str = include_str!("../../../tests/kernel-logs/amdgpu-7.x-journal.log");
const INTEL: &str = include_str!("../../../tests/kernel-logs/intel.log");
const MOBILE: &str = include_str!("../../../tests/kernel-logs/mobile.log");
const NVIDIA: &str = include_str!("../../../tests/kernel-logs/nvidia.log");
const SAMPLES: [&str; 5] = [AMDGPU_6, AMDGPU_7, INTEL, MOBILE, NVIDIA];

fn report(input: impl AsRef<[u8]>) -> Report {
    crate::analyze(&Dump::read(input.as_ref()).unwrap(), &Options::default())
}

/// A fault's address, and its process's name and pid, with `""` and 0 for none.
type Row<'a> = (Option<(AddressType, u64)>, &'a str, u32);

#[track_caller]
fn assert_faults(log: &str, kind: VerdictKind, expected: &[Row]) -> Report {
    let report = report(log);
    let rows = report.faults.iter().map(|fault| {
        let process = fault.process.as_ref();
        (
            fault.addresses.first().map(|found| (found.address_type, found.address.0)),
            process.and_then(|process| process.name.as_deref()).unwrap_or_default(),
            process.and_then(|process| process.pid).unwrap_or_default(),
        )
    });
    assert_eq!(rows.collect::<Vec<_>>(), expected);
    assert_eq!((report.trigger, report.verdict.kind), (Trigger::Imported, kind));
    assert!(report.faults.iter().all(|fault| fault.source == FaultSource::Kernel));
    report
}

#[test]
fn amdgpu_6() {
    // The second fault's status register is empty, so it does not say that this was a read.
    let faults = [
        (Some((WriteInvalid, 0x8001_43a2_7000)), "skyforge", 4410),
        (Some((AccessInvalid, 0x8001_43a2_8000)), "skyforge", 4410),
        (None, "skyforge", 4410),
    ];
    let report = assert_faults(AMDGPU_6, VerdictKind::InvalidAccess, &faults);
    assert_eq!(report.faults[0].process.as_ref().unwrap().thread.as_deref(), Some("skyforge:cs0"));
    assert_eq!(report.faults[0].addresses[0].upper, Hex(0x8001_43a2_7fff));
}

#[test]
fn amdgpu_7() {
    let faults = [(Some((ReadInvalid, 0x8001_07f5_2000)), "skyforge", 9120), (None, "", 0)];
    let report = assert_faults(AMDGPU_7, VerdictKind::InvalidAccess, &faults);
    assert!(report.faults[0].meaning.as_ref().unwrap().contains("scalar load"));
}

#[test]
fn intel() {
    let faults = [(None, "skyforge", 3307), (Some((WriteInvalid, 0xeffe_2043_1000)), "", 0), (None, "", 0)];
    assert_faults(INTEL, VerdictKind::InvalidAccess, &faults);
}

#[test]
fn mobile() {
    let faults = [
        (Some((ReadInvalid, 0x7fc4_1b2e_0a40)), "", 2214),
        (Some((WriteInvalid, 0x1_04a3_0040)), "", 0),
        (None, "", 0),
    ];
    assert_faults(MOBILE, VerdictKind::InvalidAccess, &faults);
}

#[test]
fn nvidia() {
    let faults = [
        (Some((WriteInvalid, 0x3_9d41_0000)), "RenderThread", 20871),
        (Some((ReadInvalid, 0)), "", 0),
        (None, "", 0),
    ];
    let report = assert_faults(NVIDIA, VerdictKind::InvalidAccess, &faults);
    assert!(report.faults[2].meaning.as_ref().unwrap().starts_with("Xid 109: work did not yield"));
    assert!(!render::json(&report).contains("444444444444"));
}

#[test]
fn older_amdgpu_generations() {
    let polaris = "\
amdgpu 0000:01:00.0: GPU fault detected: 147 0x0c084801 for process My Game pid 7 thread gl0 pid 8
amdgpu 0000:01:00.0:   VM_CONTEXT1_PROTECTION_FAULT_ADDR   0x00101A2B
amdgpu 0000:01:00.0:   VM_CONTEXT1_PROTECTION_FAULT_STATUS 0x03048001
amdgpu 0000:01:00.0: VM fault (0x01, vmid 1, pasid 32769) at page 1055275, write from 'TC4' (0x54433400) (72)";
    assert_faults(
        polaris,
        VerdictKind::InvalidAccess,
        &[(Some((WriteInvalid, 0x1_01a2_b000)), "My Game", 7)],
    );
    let vega = "\
amdgpu 0000:01:00.0: [gfxhub] VMC page fault (src_id:0 ring:158 vmid:3 pasid:32770, for process game pid 7 thread game pid 7
)
amdgpu 0000:01:00.0:   at address 0x0000000000001000 from 27
amdgpu 0000:01:00.0: VM_L2_PROTECTION_FAULT_STATUS:0x0030113C";
    assert_faults(vega, VerdictKind::NullPointer, &[(Some((ReadInvalid, 0x1000)), "game", 7)]);
}

#[test]
fn panfrost_kgsl_and_msm() {
    let panfrost = "\
panfrost ff9a0000.gpu: Unhandled Page fault in AS0 at VA 0x0000000009801200
Reason: TODO
raw fault status: 0x7C003C3
decoded fault status: SLAVE FAULT
exception type 0xC3: TRANSLATION_FAULT_LEVEL3
access type 0x3: WRITE
panfrost ff9a0000.gpu: gpu sched timeout, js=1, config=0x3300, status=0x8, head=0x1, tail=0x1";
    assert_faults(
        panfrost,
        VerdictKind::InvalidAccess,
        &[(Some((WriteInvalid, 0x980_1200)), "", 0), (None, "", 0)],
    );
    let kgsl = "\
kgsl kgsl-3d0: GPU PAGE FAULT: addr = 4012A0040 pid= 812 name=game drawctxt=9 context pid = 830
kgsl kgsl-3d0: context=gfx3d_user TTBR0=0x1b2c000 (write translation fault)";
    assert_faults(kgsl, VerdictKind::InvalidAccess, &[(Some((WriteInvalid, 0x4_012a_0040)), "game", 812)]);
    let msm = "\
msm_dpu ae01000.display-controller: [drm:hangcheck_handler [msm]] *ERROR* 6.3.5.0: hangcheck detected gpu lockup rb 0!
msm_dpu ae01000.display-controller: [drm:recover_worker [msm]] *ERROR* 6.3.5.0: offending task: game (./game -w)";
    assert_faults(msm, VerdictKind::Hang, &[(None, "game", 0)]);
}

#[test]
fn xe_names_the_process_only_when_it_times_out() {
    let fault = &INTEL[INTEL.find("xe ").unwrap()..];
    let log =
        format!("{fault}xe 0000:03:00.0: [drm] GT0: Timedout job: seqno=5, guc_id=7, flags=0x0 in game [61]");
    let faults =
        [(Some((WriteInvalid, 0xeffe_2043_1000)), "game", 61), (None, "game", 61), (None, "game", 61)];
    assert_faults(&log, VerdictKind::InvalidAccess, &faults);
}

#[test]
fn the_verdict_is_about_the_last_process_named() {
    let report = report(format!("{AMDGPU_6}{AMDGPU_7}"));
    assert!(report.verdict.summary.contains("read from 0x800107f52000"), "{}", report.verdict.summary);
    assert_eq!(
        report.faults.iter().map(|fault| fault.foreign).collect::<Vec<_>>(),
        [true, true, true, false, false]
    );
}

#[test]
fn a_failing_gpu_is_not_called_a_hang() {
    let verdict = report("NVRM: Xid (PCI:0000:01:00): 79, pid=0, GPU has fallen off the bus.").verdict;
    assert_eq!(verdict.kind, VerdictKind::DeviceFailure);
    assert!(verdict.summary.contains("fell off the bus"));
}

#[test]
fn every_way_of_pasting_gives_the_same_faults() {
    let forms = [
        "[  812.000001] {}\n",
        "<3>[  812.000001][ T4410] {}\r\n",
        "[Mon Dec 21 12:00:01 2026] {}\r",
        "kern  :err   : [Dec21 12:00] {}\n",
        "2026-12-21T12:00:01,000001+00:00 {}\n",
        "Dez 21 12:00:01 amdgpu kernel: {}\nDez 21 12:00:01 amdgpu systemd[1]: Started a job, pid: 9\n",
        "2026-12-21T12:00:01+0000 host kernel: [  812.000001] {}\n",
        "[  812.000001] host kernel: {}\n",
        "\x1b[32m[  812.000001] \x1b[0m\x1b[31m{}\x1b[0m\n",
        "> {}  \n\n",
    ];
    for sample in [INTEL, MOBILE, NVIDIA] {
        let expected = report(sample).faults;
        assert_eq!(report(sample.replace(' ', "\u{a0}")).faults, expected);
        for form in forms {
            let log: String = sample.lines().map(|line| form.replace("{}", line)).collect();
            assert_eq!(report(log).faults, expected, "{form:?}");
        }
    }
}

#[test]
fn every_encoding_gives_the_same_report() {
    for text in [MOBILE.into(), format!("\u{feff}{MOBILE}")] {
        let utf_16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
        for bytes in [utf_16(u16::to_le_bytes), utf_16(u16::to_be_bytes), text.clone().into_bytes()] {
            assert_eq!(report(bytes), report(MOBILE));
        }
    }
}

#[test]
fn a_log_with_no_fault_says_so_and_prose_is_refused() {
    let report = assert_faults(AMDGPU_6.lines().next().unwrap(), VerdictKind::Unknown, &[]);
    assert_eq!(report.verdict.summary, "The log holds no GPU fault.");
    for text in ["amdgpu crashed again", "I think the kernel: it is broken", "pid: 7\nReason: none"] {
        assert_eq!(Dump::read(text.as_bytes()).unwrap_err().to_string(), "not a vkfault dump");
    }
}

#[test]
fn a_file_past_its_limit_is_refused_under_a_memory_cap() {
    within(256, || {
        let vendor_header = [56, 1, 0x1002].map(u32::to_le_bytes);
        for (start, size, limit) in [
            (super::DUMP_MAGIC, 1 << 30, "the limit of 1073741824 bytes in a file"),
            (vendor_header.as_flattened(), 512 << 20, "a vendor binary may have 512 MiB at most"),
            (INTEL.as_bytes(), 64 << 30, "a log may have 64 GiB at most"),
        ] {
            let mut sparse = tempfile::NamedTempFile::new().unwrap();
            sparse.write_all(start).unwrap();
            sparse.as_file().set_len(size + 1).unwrap();
            let message = Dump::open(sparse.path()).unwrap_err().to_string();
            assert!(message.ends_with(limit), "{message}");
        }
    });
}

#[test]
fn an_endless_stream_is_refused_under_a_memory_cap() {
    within(256, || {
        assert_eq!(Dump::read(io::repeat(0xff)).unwrap_err().to_string(), "not a vkfault dump");
        let log = || INTEL.as_bytes().chain(io::repeat(b'x'));
        let mut dump = Dump::read(INTEL.as_bytes()).unwrap();
        for error in [Dump::read(log()).unwrap_err(), dump.add_kernel_log(log()).unwrap_err()] {
            assert!(error.to_string().ends_with("a line of a log may have 256 MiB at most"), "{error}");
        }
    });
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 300, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_mutated_log_is_refused_or_shown_safely(
        sample in 0..SAMPLES.len(),
        edits in prop::collection::vec((any::<usize>(), 0..4, any::<usize>()), 1..24),
    ) {
        let pieces = ["\n", "\x1b[", "\0", "é", "ffffffffffffffffff", " pid ", "[", "\\x0a", "\u{202e}", "99999999999"];
        let (all, mut bytes) = (SAMPLES.concat().into_bytes(), SAMPLES[sample].as_bytes().to_vec());
        for (at, kind, value) in edits {
            let at = at % (bytes.len() + 1);
            let (length, new) = match kind {
                0 => (1, vec![value as u8]),
                1 => (value % 40, Vec::new()),
                2 => (0, pieces[value % pieces.len()].into()),
                _ => (0, all.iter().copied().skip(value % all.len()).take(120).collect()),
            };
            bytes.splice(at..bytes.len().min(at + length), new);
        }
        match Dump::read(bytes.as_slice()) {
            Ok(dump) => {
                let text = render::text(&crate::analyze(&dump, &Options::default()), false);
                let is_unsafe = |c: char| (c.is_control() && c != '\n') || c == '\u{202e}';
                prop_assert!(!text.contains(is_unsafe));
            }
            Err(error) => prop_assert!(error.to_string().starts_with("not a vkfault dump")),
        }
    }
}
