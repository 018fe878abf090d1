//! What the signature is made of, and what it ignores.

use super::aborts::message;
use super::builder::*;
use crate::format::model::*;
use crate::{Dump, Options};
use std::collections::BTreeSet;

fn hash(lines: &str) -> String {
    format!("{:016x}", xxhash_rust::xxh3::xxh3_64(lines.as_bytes()))
}

fn freed(resource: &str) -> Facts {
    let mut facts = crash();
    facts.buffer(resource, POOL, MIB).destroy(96);
    facts.fault(WRITE, POOL, 0x1000);
    let bound = bind(1, facts.pipeline("Emit"));
    facts.run(vec![label("Frame 12"), label("Particles"), bound, push(POOL), dispatch(1)], u32::MAX, 1);
    facts
}

fn imported(log: &str) -> String {
    crate::analyze(&Dump::read(log.as_bytes()).unwrap(), &Options::default()).signature
}

#[track_caller]
fn assert_all_differ<const N: usize>(signatures: [String; N]) {
    assert_eq!(BTreeSet::from_iter(&signatures).len(), N, "{signatures:?}");
}

/// Released signatures are stored on crash servers. A failure here is no reason to change this test.
#[test]
fn the_signature_is_the_hash_of_the_documented_lines() {
    let shader = ShaderHash::of(b"Emit");
    let lines = format!(
        "kind=use_after_free\ncommand=vkCmdDispatch\npipeline=Emit\nshader={shader}\n\
         label=Frame#\nlabel=Particles\nresource=Pool\n"
    );
    assert_eq!(freed("Pool").report().signature, hash(&lines));
    let logs = [
        (
            include_str!("../../../tests/kernel-logs/nvidia.log"),
            "kind=invalid_access\nprogram=RenderThread\naccess=write_invalid\nkernel=Xid 31\n",
        ),
        (
            "amdgpu 0000:03:00.0: ring gfx_0.0.0 timeout, but soft recovered",
            "kind=hang\nkernel=workonringgfx_#timedout\n",
        ),
    ];
    for (log, lines) in logs {
        assert_eq!(imported(log), hash(lines), "{lines}");
    }
}

/// A fault without a code counts by the words for it, so rewording one changes signatures.
#[test]
fn the_words_for_logged_faults_keep_their_signatures() {
    let lines = [
        "amdgpu 0000:03:00.0: Illegal opcode in command stream",
        "amdgpu 0000:03:00.0: Illegal register access in command stream",
        "amdgpu 0000:03:00.0: Not enough memory for command submission",
        "amdgpu 0000:03:00.0: [gfxhub] page fault (src_id:0 ring:24 vmid:2 pasid:61)",
        include_str!("../../../tests/kernel-logs/amdgpu-6.x.log"),
        include_str!("../../../tests/kernel-logs/intel.log"),
        include_str!("../../../tests/kernel-logs/mobile.log").split("***").next().unwrap(),
    ];
    assert_all_differ(lines.map(imported));
    insta::assert_snapshot!(lines.map(imported).join("\n"));
}

#[test]
fn the_machine_and_the_way_of_capture_change_nothing() {
    let changes: [fn(&mut Facts); 4] = [
        |facts| (facts.gpu().vendor_id, facts.gpu().driver_version) = (0x10de, 7),
        |facts| facts.gpu().application.version += 1,
        |facts| facts.gpu().marker_mode = MarkerMode::Labels,
        |facts| {
            let log = "amdgpu 0000:03:00.0: ring gfx_0.0.0 timeout, signaled seq=1, emitted seq=2";
            crate::analysis::input::add_kernel_log(facts, log.as_bytes()).unwrap();
        },
    ];
    for change in changes {
        for mut facts in [freed("Pool"), Facts { submissions: Vec::new(), ..freed("Pool") }] {
            let before = facts.report().signature;
            change(&mut facts);
            assert_eq!(facts.report().signature, before);
        }
    }
}

#[test]
fn each_freed_resource_is_a_bug_of_its_own() {
    let alone = |resource| Facts { submissions: Vec::new(), ..freed(resource) };
    let all = [freed("Pool"), freed("Lights"), alone("Pool"), alone("Lights")];
    assert_all_differ(all.map(|facts| facts.report().signature));
    assert_eq!(freed("Pool 3").report().signature, freed("Pool 44").report().signature);
}

#[test]
fn a_vendor_code_counts_and_its_data_does_not() {
    let coded = |code, data| {
        let mut facts = crash();
        facts.faults[0].vendor.push(VendorFault { code, data, ..Default::default() });
        facts.report().signature
    };
    assert_all_differ([coded(1, 0), coded(2, 0), crash().report().signature]);
    assert_eq!(coded(1, 5), coded(1, 6));
}

#[test]
fn logs_differ_by_xid_and_by_program() {
    let xid = |xid: u32, name: &str, run: u32| {
        imported(&format!("NVRM: Xid (PCI:0000:0{run}:00): {xid}, pid={run}00, name={name}, Ch 0000001{run}"))
    };
    assert_all_differ([xid(48, "game", 1), xid(94, "game", 1), xid(32, "game", 1), xid(32, "editor", 1)]);
    assert_eq!(xid(32, "game", 1), xid(32, "game", 2));
    // A failure of the GPU is no program's.
    assert_eq!(xid(79, "game", 1), xid(79, "editor", 2));
}

#[test]
fn an_aborts_format_counts_and_its_values_do_not() {
    let abort = |format, value: u32| {
        let mut facts = crash();
        facts.run(dispatches(1), 1, 1);
        facts
            .add_fault(LOST, FaultOrigin::ShaderAbort { messages: message(format, &[&value.to_le_bytes()]) });
        facts.report().signature
    };
    assert_eq!(abort("bad index %x", 0xab), abort("bad index %x", 7));
    assert_ne!(abort("bad index %x", 7), abort("bad weight %x", 7));
}
