#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| drop(vkfault::fuzzing::log_records(input)));
