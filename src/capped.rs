//! Runs a unit test under a cap on memory, as a crash server would run vkfault.

use std::process::Command;

const INSIDE: &str = "VKFAULT_TEST_IS_CAPPED";

/// Repeats the calling test in a process that has `mebibytes` of address space, where a larger allocation aborts.
pub fn within(mebibytes: u64, test: impl FnOnce()) {
    if std::env::var_os(INSIDE).is_some() {
        return test();
    }
    let output = Command::new("sh")
        .args(["-c", &format!("ulimit -v {} && exec \"$0\" \"$@\"", mebibytes << 10)])
        .arg(std::env::current_exe().unwrap())
        .args(["--exact", std::thread::current().name().expect("a test's thread has its name")])
        // glibc would reserve 64 MiB for each thread.
        .envs([(INSIDE, "1"), ("MALLOC_ARENA_MAX", "1")])
        .output()
        .unwrap();
    let [said, complained] = [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    assert!(said.contains("ok. 1 passed"), "{}\n{said}{complained}", output.status);
}
