//! The ways in which a log is saved, pasted and damaged.

use super::*;
use std::io::Write;

const ANSWER: &str = "invalid_access 0x800143a27000 write_invalid game4410 4410";

fn fault() -> String {
    page_fault(4410, 0x8001_43a2_7000) + &timeout(4410)
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_prefix_gives_the_fault_and_its_time() {
    for (form, time) in [
        ("[  812.100000] {}\n", "812.100000 s after boot"),
        ("[  812.100000 <    0.000010>] {}\n", "812.100000 s after boot"),
        ("3,77,812100000,-;{}\n SUBSYSTEM=pci\n", "812.100000 s after boot"),
        ("[Nov 3 20:14] usb 1: new\n[  +1.000010] {}\n", "Nov 3 20:14"),
        ("[Di Nov  3 20:14:07 2026] {}\n", "Nov 3 20:14:07 2026"),
        ("Tue 2026-11-03 20:14:07 CET box kernel: {}\n", "2026-11-03 20:14:07"),
        ("1793736847.100000 box kernel: {}\n", "2026-11-03T20:14:07Z"),
        ("/var/log/kern.log:12:Nov  3 20:14:07 box kernel: [  812.100000] {}\n", "Nov 3 20:14:07"),
        ("03.11.26 20:14:07\tkernel\t{}\n", "03.11.26 20:14:07"),
        ("`Nov 03 20:14:07 box kernel: {}`\n", "Nov 03 20:14:07"),
        ("Nov 03 20:14:07 box kernel: {} ", "Nov 03 20:14:07"),
        ("[  812.100000] {} ", "812.100000 s after boot"),
        (
            "__CURSOR=s=1\n__REALTIME_TIMESTAMP=1793736847100000\nMESSAGE={}\n_TRANSPORT=kernel\n\n",
            "2026-11-03T20:14:07Z",
        ),
        (
            "{\n\t\"MESSAGE\" : \"{}\",\n\t\"__REALTIME_TIMESTAMP\" : \"1793736847100000\"\n}\n",
            "2026-11-03T20:14:07Z",
        ),
        ("{\"pri\":3,\"time\":812.1,\"msg\":\"{}\"},", "812.1 s after boot"),
    ] {
        let log = String::from_iter(fault().lines().map(|line| form.replace("{}", line)));
        let report = report(&log);
        assert_eq!((&*answer(&report), report.crashes[0].time.as_deref()), (ANSWER, Some(time)), "{form:?}");
    }
}

#[test]
fn a_message_of_several_lines_survives_json_and_reversal() {
    let message =
        "xe 0000:03:00.0: [drm] GT0: \n\tASID: 8\n\tFaulted Address: 0x0000effe20431000\n\tAccessType: 1";
    let end = "xe 0000:03:00.0: [drm] GT0: Timedout job: seqno=5, flags=0x0 in game [61]";
    let expected = "invalid_access 0xeffe20431000 write_invalid game 61";
    assert_answer(
        format!("{}\n{}", json!({ "MESSAGE": message.as_bytes() }), json!({ "MESSAGE": end })),
        expected,
    );
    assert_answer(
        format!("Nov 03 20:14:09 box kernel: {end}\nNov 03 20:14:07 box kernel: {message}"),
        expected,
    );
}

#[test]
fn a_log_reads_the_same_newest_first() {
    for name in [
        "amd-cascade-fault-then-victim.log",
        "amd-reset-fault-vmid0.log",
        "nv-31-then-13-next-day.log",
        "kgsl-premature-free.log",
        "xe-wedged.log",
    ] {
        let log = field_log(name);
        assert_eq!(
            report(Vec::from_iter(log.lines().rev()).join("\n")).verdict,
            report(&log).verdict,
            "{name}"
        );
    }
}

#[test]
fn lines_wrapped_at_any_width_are_joined() {
    let nvidia = field_log("nv-backticks.log").replace('`', "");
    for log in [at(812, &fault()), at(812, &nvidia)] {
        let expected = answer(&report(&log));
        for width in 60..130 {
            let hard = log
                .lines()
                .flat_map(|line| line.as_bytes().chunks(width))
                .map(|part| str::from_utf8(part).unwrap());
            let by_words = textwrap::Options::new(width).word_splitter(textwrap::WordSplitter::NoHyphenation);
            for wrapped in [
                Vec::from_iter(hard.clone()).join("\n"),
                Vec::from_iter(hard.map(str::trim_end)).join("\r\n"),
                textwrap::fill(&log, by_words),
            ] {
                assert_eq!(answer(&report(&wrapped)), expected, "\n{wrapped}");
            }
        }
    }
}

/// Whatever is left of a fault, each of its values is right or absent.
#[test]
fn a_line_cut_anywhere_gives_no_invented_value() {
    let values = |log: &str| {
        let Ok(dump) = Dump::read(log.as_bytes()) else { return Vec::new() };
        let faults = crate::analyze(&dump, &Options::default()).faults;
        let of_fault = |fault: &crate::report::Fault| {
            let (address, process) = (json!(fault.addresses.first()), json!(fault.process));
            [address["address"].clone(), address["type"].clone(), process["pid"].clone()]
        };
        Vec::from_iter(
            faults.iter().flat_map(of_fault).filter(|value| !value.is_null() && value != "access_invalid"),
        )
    };
    let logs = [
        "nv-backticks.log",
        "kgsl-premature-free.log",
        "v3d.log",
        "asahi.log",
        "proton-radv-gpuvm.log",
        "proton-vkd3d-device-fault.log",
        "i915-fence-only.log",
    ];
    for log in logs
        .map(field_log)
        .into_iter()
        .chain([at(812, &fault()), include_str!("../../../../tests/kernel-logs/intel.log").into()])
    {
        let whole = values(&log);
        for (width, mark) in (20..240).flat_map(|width| ["", ">", "…"].map(|mark| (width, mark))) {
            let cut = |line: &str| {
                line.get(..width)
                    .filter(|_| line.len() > width)
                    .map_or(line.into(), |kept| format!("{kept}{mark}"))
            };
            let cut = Vec::from_iter(log.lines().map(cut)).join("\n");
            assert!(values(&cut).iter().all(|value| whole.contains(value)), "{:?} from\n{cut}", values(&cut));
        }
    }
}

#[test]
fn a_crash_is_found_at_the_end_of_a_long_log() {
    let filler = "812.100:0120:0200:trace:seh:handler in game.exe \n".repeat(100_000);
    let lost =
        "812.200:0120:0200:err:vkd3d-proton:d3d12_command_queue_execute: Failed to submit queue(s), vr -4.\n"
            .repeat(20_000);
    let report = assert_answer(
        filler + &field_log("proton-radv-gpuvm.log") + &lost,
        "invalid_access 0x80003bcd1000 read_invalid",
    );
    assert!(report.kernel_log.unwrap().lines.len() < 100);
}

#[test]
fn a_compressed_log_is_read_as_far_as_it_goes() {
    let log = at(812, &fault());
    let (first, second) = log.split_at(200);
    assert_answer([gzip(first.as_bytes()), gzip(second.as_bytes())].concat(), ANSWER);
    assert_answer(zstd::encode_all(log.as_bytes(), 3).unwrap(), ANSWER);
    let packed = gzip(log.as_bytes());
    let report = assert_answer(&packed[..packed.len() - 6], ANSWER);
    assert_eq!(report.missing[0].what, "the end of the log");
    let refusal = |bytes: &[u8]| Dump::read(bytes).unwrap_err().to_string();
    assert!(refusal(&packed[..11]).contains("cannot be unpacked"));
    assert!(refusal(&gzip(b"Dear developers")).contains("compressed file"));
}

#[test]
fn a_bomb_is_refused_under_a_memory_cap() {
    crate::capped::within(256, || {
        let bomb = [gzip(at(812, &fault()).as_bytes()), gzip(&vec![b'x'; 4 << 20]).repeat(4000)].concat();
        assert!(Dump::read(&bomb[..]).unwrap_err().to_string().contains("to 500 times its size"));
    });
}
