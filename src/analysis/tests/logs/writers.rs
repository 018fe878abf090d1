//! What each driver, translator and crash file says. The lines follow the format strings in their source.

use super::*;

#[test]
fn nouveau() {
    let lines = |lines: &[&str]| {
        String::from_iter(lines.iter().map(|line| format!("nouveau 0000:01:00.0: {line}\n")))
    };
    let killed = "My Game[44]: channel 5 killed!";
    for (log, expected) in [
        (
            lines(&[
                "fifo: fault 01 [VIRT_WRITE] at 0000003ffe120000 engine 40 [gr] client 13 [GPC1/PROP_0] reason 02 [PTE] on channel 5 [007f8e0000 My Game[44]]",
                killed,
            ]),
            "invalid_access 0x3ffe120000 write_invalid My Game 44",
        ),
        (
            lines(&[
                "gsp: rc engn:00000001 chid:24 gfid:0 level:2 type:31 scope:1 part:233 fault_addr:0000003ffe120000 fault_type:00000002",
                "gsp: mmu fault queued",
                killed,
            ]),
            "invalid_access 0x3ffe120000 access_invalid My Game 44",
        ),
        (lines(&["gsp: rc engn:00000001 chid:24 type:109 scope:1 part:233", killed]), "hang My Game 44"),
        (lines(&["My Game[44]: job timeout, channel 5 killed!"]), "hang My Game 44"),
        (
            lines(&[
                "gr: TRAP ch 5 [007f8e0000 My Game[44]]",
                "gr: GPC0/TPC0/MP trap: global 00000004 [MULTIPLE_WARP_ERRORS] warp 0009 [ILLEGAL_INSTR_ENCODING]",
            ]),
            "invalid_instruction My Game 44",
        ),
    ] {
        assert_eq!(assert_answer(&log, expected).faults.len(), 1, "{log}");
    }
}

#[test]
fn failures_of_the_machine_name_no_process() {
    for line in [
        "NVRM: Xid (PCI:0000:01:00): 119, pid=7, name=game, Timeout after 6s of waiting for RPC response from GPU0 GSP!",
        "NVRM: Xid (PCI:0000:01:00): 48, pid=7, name=game, An uncorrectable double bit error",
        "amdgpu 0000:0a:00.0: amdgpu: ERROR: GPU over temperature range(SW CTF) detected!",
        "amdgpu 0000:0a:00.0: amdgpu: 2 uncorrectable hardware errors detected in umc block",
        "amdgpu 0000:0a:00.0: GPU reset begin!. Source:  3",
        "[drm:mes_v11_0_submit_pkt_and_poll_completion [amdgpu]] *ERROR* MES failed to response msg=3",
        "xe 0000:03:00.0: [drm] *ERROR* CRITICAL: Xe has declared device 0000:03:00.0 as wedged.",
        "panthor fb000000.gpu: [drm] *ERROR* FW ping timeout, scheduling a reset",
    ] {
        let report = assert_answer(line, "device_failure");
        assert!(!report.verdict.next_steps.concat().contains("capture"), "{report}");
    }
}

#[test]
fn a_reset_of_radeon_is_no_fault_at_address_0() {
    let log = field_log("radeon-lockup.log")
        + &at(812, "radeon 0000:01:00.0:   VM_CONTEXT1_PROTECTION_FAULT_ADDR   0x00000000");
    assert_eq!(assert_answer(log, "hang").faults.len(), 1);
}

#[test]
fn amdgpus_core_dump_has_a_fault_only_if_its_status_says_so() {
    let file = field_log("amd-devcoredump-fault.txt");
    let without = file.replace("0x0000800143a27000", "0x0000000000000000").replace("0x441051", "0x0");
    assert_mentions(&assert_answer(without, "hang skyforge 4410"), "there was none");
    let newer = |vmid| {
        file.replace(
            "process_name: skyforge PID: 4410",
            &format!("vmid: {vmid}\nprocess_name: skyforge TGID: 4410 thread: cs0 PID: 4431"),
        )
    };
    assert_answer(newer(4), "invalid_access 0x800143a27000 write_invalid skyforge 4410");
    assert_answer(newer(5), "hang skyforge 4410");
    // The kernel's log shows that the file's fault is an old one.
    assert_answer(at(812, &timeout(4410).replace("game4410", "skyforge")) + &file, "hang skyforge 4410");
}

#[test]
fn msms_core_dump() {
    let start = "---\nkernel: 6.17.0\nmodule: msm\ntime: 1793736847.100000000\ncomm: game\ncmdline: ./game --secret\nrevision: 630 (6.3.0.2)\n";
    let fault = "fault-info:\n  - ttbr0=0000000112345000\n  - iova=0000000104a30040\n  - dir=WRITE\n  - type=TRANSLATION\n  - source=UCHE\n";
    let buffers = "bos:\n  - iova: 0x0000000100000000\n";
    assert_answer([start, buffers].concat(), "hang game");
    let report =
        assert_answer([start, fault, buffers].concat(), "invalid_access 0x104a30040 write_invalid game");
    assert_eq!(report.crashes[0].time.as_deref(), Some("2026-11-03T20:14:07Z"));
    assert!(!report.to_json().contains("secret"));
}

#[test]
fn a_named_crash_file_gets_a_command_that_is_safe_to_paste() {
    for (path, command) in [
        ("/sys/class/drm/card1/error", "sudo cat /sys/class/drm/card1/error > "),
        ("/sys/class/drm/card1/error;reboot", "sudo cat /sys/class/devcoredump/devcd*/data > "),
    ] {
        let log = format!(
            "i915 0000:00:02.0: [drm] GPU HANG: ecode 9:1:85dffffb, in game [7]\n[drm] GPU crash dump saved to {path}"
        );
        assert_mentions(&assert_answer(log, "hang game 7"), command);
    }
}

fn vkd3d(function: &str, lines: &[&str]) -> String {
    lines.iter().map(|line| format!("812.100:0120:0200:err:vkd3d-proton:{function}: {line}\n")).collect()
}

#[test]
fn vkd3d_protons_fault_report() {
    let entry = |line: &str, result: &str| {
        let address = &line[13..29];
        vkd3d("d3d12_device_report_fault", &[line])
            + &vkd3d(
                "vkd3d_address_binding_tracker_check_va",
                &[&format!("Received fault in address {address} @ 1.0 s."), result],
            )
    };
    let unmapped = "Fault address is currently unmapped. This is very likely use-after-free.";
    let shader = entry("Address [0]: 0000000200100040 (granularity 10), type UnknownPC", unmapped);
    let data = "Address [1]: 0000000312345000 (granularity 1000), type WriteInvalid";
    assert_answer(&shader, "unknown");
    assert_answer(
        shader.clone() + &entry(data, "Found no candidate VA entries."),
        "invalid_access 0x312345000 write_invalid",
    );
    assert_answer(
        format!("info:  Game: game.exe\n{shader}{}", entry(data, unmapped)),
        "use_after_free 0x312345000 write_invalid game.exe",
    );
    assert_answer(entry("Address [0]: 0000000000000000 (granularity 0), type N/A", unmapped), "unknown");
}

#[test]
fn vkd3d_protons_breadcrumbs_name_the_shader_of_the_crash_region() {
    let list = |lines: &[&str]| vkd3d("vkd3d_breadcrumb_tracer_report_command_list", lines);
    let dispatch = |hash: u64| {
        list(&[
            " Command: set_shader_hash",
            &format!("   hash: {hash:016x}, stage: 20"),
            " Set arg: 0 (#0)",
            " Command: dispatch",
        ])
    };
    let log = [
        String::from_iter((1..3000).map(dispatch)),
        list(&[" ===== Potential crash region BEGIN (make sure) ====="]),
        dispatch(0xabcd_0000),
        list(&[" ===== Potential crash region END ====="]),
        String::from_iter((1..3000).map(dispatch)),
    ];
    assert_mentions(
        &assert_answer(log.concat(), "unknown"),
        "put the crash at dispatch with shader 00000000abcd0000.",
    );
}

#[test]
fn dxvks_report() {
    let start = "err:   DXVK: Hang detected:\nerr:   Device fault 0:\n";
    let fault = "err:   - Memory address: 0x800143a27000 (type 2)\n";
    let region = "err:       11: Draw\nerr:   !!! Potential hang region BEGIN !!!\nerr:       12: Dispatch CS_12ab\n\
                  err:   !!! Potential hang region END !!!\nerr:       13: Draw\n";
    assert_answer([start, region].concat(), "unknown");
    let report =
        assert_answer([start, fault, region].concat(), "invalid_access 0x800143a27000 write_invalid");
    assert_mentions(&report, "put the crash at \"Dispatch CS_12ab\".");
}

#[test]
fn a_programs_lines_in_the_journal_join_the_kernels() {
    let journal = |writer: &str, lines: &str| {
        String::from_iter(lines.lines().map(|line| format!("Nov 03 20:14:07 box {writer}: {line}\n")))
    };
    let radv = field_log("proton-radv-gpuvm.log");
    let fault = "invalid_access 0x80003bcd1000 read_invalid";
    assert_answer(journal("game7[7]", &radv), &format!("{fault} game7 7"));
    assert_answer(journal("steam[5]", &radv), fault);
    let bystander = journal(
        "firefox[9]",
        "amdgpu: The CS has cancelled because the context is lost. This context is innocent.",
    );
    let report = assert_answer(
        journal("kernel", &timeout(7)) + &bystander + &journal("steam[5]", &radv),
        &format!("{fault} game7 7"),
    );
    assert_eq!(report.crashes.len(), 1);
}

#[test]
fn a_bare_loss_leads_to_the_kernels_log() {
    for line in [
        "thread 'main' panicked at 'Error in Queue::submit: Parent device is lost', src/main.rs:1:1",
        "[2026.11.03-20.14.07:100][  7]LogVulkanRHI: Error: Result failed, VkResult=-4",
        "MESA: error: zink: DEVICE LOST!",
        "radv/amdgpu: The CS has been cancelled because the context is lost. This context is innocent.",
    ] {
        let report = assert_answer(line, "unknown");
        assert_mentions(&report, "sudo dmesg | vkfault analyze -");
        assert_mentions(&report, "journalctl -k -b -1 | vkfault analyze -");
    }
    for line in [
        "err:vkd3d-proton:f: Failed, vr -42.",
        "err: VUID-x-1: must not return VK_ERROR_DEVICE_LOST",
        "[ 1.000000] usb 1-1: Device lost",
    ] {
        assert_eq!(report(line).faults, [], "{line}");
    }
}
