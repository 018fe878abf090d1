//! Damaged and crafted files.

use super::compile::{Debug, EMIT, Objects, program};
use super::{Code, objects, parse};
use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};

const ROUNDS: usize = 1500;

fn mutate(original: &[u8], random: &mut TestRng) -> Vec<u8> {
    let mut bytes = original.to_vec();
    for _ in 0..=random.next_u32() % 4 {
        let at = random.next_u32() as usize % bytes.len();
        let (value, width) = match random.next_u32() % 4 {
            0 => (0, 4),
            1 => (u64::MAX, 8),
            2 => (u64::from(bytes[at]) + 1, 1),
            _ => (random.next_u64(), 1),
        };
        bytes[at..].iter_mut().zip(value.to_le_bytes()).take(width).for_each(|(byte, new)| *byte = new);
    }
    bytes
}

#[test]
fn mutated_files_and_listings_cause_no_panic() {
    let random = &mut TestRng::from_seed(RngAlgorithm::ChaCha, &[7; 32]);
    let (mut refused, mut without_lines, mut mapped) = (0, 0, 0);
    for (debug, options, name) in [
        (Debug::Dwarf4, "-function-sections", "pal.o"),
        (Debug::Embedded, "", "rela.o"),
        (Debug::Checksums, "", "linked.so"),
    ] {
        let objects = Objects::new(&program(debug), options);
        let (original, listing) = (objects.bytes(name), objects.disassembly(name));
        let (size, mut sound) = (objects.packed(name, ".text").1, parse(&objects, name));
        for _ in 0..ROUNDS {
            let (bytes, listing) = (mutate(&original, random), mutate(listing.as_bytes(), random));
            if sound.adopt(&bytes) {
                let _ = sound.places(0..=u64::MAX, size);
            }
            let Ok(mut code) = Code::parse(&bytes, &String::from_utf8_lossy(&listing)) else {
                refused += 1;
                continue;
            };
            code.offer_source(EMIT.as_bytes());
            without_lines += usize::from(code.lacks_lines());
            mapped += usize::from(code.places(0..=u64::MAX, size).is_ok());
        }
    }
    assert!(refused.min(without_lines).min(mapped) > 100, "{refused} {without_lines} {mapped}");
}

/// `linked.so` with other DWARF: one unit that has the file's first line table, and `entries` in it.
/// Abbreviation 2 is a function that covers all code, 3 an inlined call, and 4 one that is named by the
/// first string.
fn crafted(objects: &Objects, entries: &[u8], strings: &[u8]) -> Code {
    let abbreviations: [&[u8]; 5] = [
        &[1, 0x11, 1, 0x10, 0x17, 0, 0],
        &[2, 0x2e, 1, 0x11, 0x01, 0x12, 0x06, 0, 0],
        &[3, 0x1d, 1, 0, 0],
        &[4, 0x1d, 0, 0x03, 0x0e, 0, 0],
        &[0],
    ];
    let function = [&[2][..], &8_u64.to_le_bytes(), &u32::MAX.to_le_bytes()].concat();
    let unit = [&[4, 0, 0, 0, 0, 0, 8, 1, 0, 0, 0, 0][..], &function, entries, &[0, 0]].concat();
    let info = [&(unit.len() as u32).to_le_bytes()[..], &unit].concat();
    let mut command = String::from("llvm-objcopy-19 linked.so crafted.so");
    for (name, bytes) in [("abbrev", &abbreviations.concat()[..]), ("info", &info), ("str", strings)] {
        std::fs::write(objects.path(name), bytes).unwrap();
        command += &format!(" --update-section .debug_{name}={name}");
    }
    objects.run(&command);
    parse(objects, "crafted.so")
}

#[test]
fn endless_nesting_does_not_overflow_the_stack() {
    let objects = objects(Debug::Dwarf4);
    let nested = |depth| crafted(&objects, &[vec![3; depth], vec![0; depth]].concat(), b"\0");
    let (_, size) = objects.packed("linked.so", ".text");
    let (deep, endless) = (nested(120), nested(200_000));
    assert!(!deep.lacks_lines() && endless.lacks_lines());
    assert!([deep, endless].iter().all(|code| code.places(0..=size, size).is_ok()));
}

#[test]
fn a_long_string_is_not_read_again_for_every_entry() {
    let objects = objects(Debug::Dwarf4);
    let string = [vec![b'a'; 1 << 20], vec![0]].concat();
    let (_, size) = objects.packed("linked.so", ".text");
    let has_a_line = |count| {
        let places = crafted(&objects, &[4, 0, 0, 0, 0].repeat(count), &string).places(0..=size, size);
        places.unwrap().iter().any(|place| place.frames[0].line.is_some())
    };
    assert!(has_a_line(2) && !has_a_line(100_000));
}
