//! Tests of the programs that scripts/dist builds, on the systems that they are for. scripts/test-platforms runs them.

#[path = "../support/mod.rs"]
#[expect(dead_code, unused_imports, reason = "the rest serves tests/e2e")]
mod support;

mod arm;
mod containers;
mod downloads;
mod narrow;
mod proton;
mod windows;
mod wine;

use std::env;
use std::path::{Path, PathBuf};

use support::{Program, Report, Sandbox};

const GUILTY_LABELS: &[&str] = &["Frame", "Particles"];
const GUILTY_PIPELINE: &str = "EmitParticles";

fn folder_in(variable: &str) -> PathBuf {
    env::var_os(variable)
        .unwrap_or_else(|| panic!("{variable} is not set; run scripts/test-platforms"))
        .into()
}

/// A file that scripts/dist wrote.
fn download(name: &str) -> PathBuf {
    folder_in("VKFAULT_DIST").join(name)
}

/// A program that scripts/test-platforms built for the tests.
fn built(name: &str) -> PathBuf {
    folder_in("VKFAULT_PLATFORM_PROGRAMS").join(name)
}

fn in_checkout(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(name)
}

/// The download for x86-64 Linux.
fn vkfault(arguments: &[&str]) -> Program {
    Program::new(download("x86_64-linux/vkfault")).args(arguments)
}

fn captured(program: &Program, options: &[&str]) -> Program {
    program.started_by(vkfault(&["capture"]).args(options).args(["--"]))
}

/// The report on `crash.vkfault`, which must be the only dump.
#[track_caller]
fn only_report(sandbox: &Sandbox) -> Report {
    assert_eq!(dumps(sandbox), ["crash.vkfault"]);
    Report::parse(&sandbox.run(&vkfault(&["analyze", "--json", "crash.vkfault"])).assert_exit(0).stdout)
}

fn dumps(sandbox: &Sandbox) -> Vec<String> {
    sandbox.files().into_iter().filter(|name| name.ends_with(".vkfault")).collect()
}

/// What vkfault said, without the program's own lines.
fn messages(stderr: &str) -> Vec<&str> {
    stderr.lines().filter_map(|line| line.strip_prefix("vkfault: ")).collect()
}

#[track_caller]
fn assert_blames_the_freed_pool(report: &Report) {
    report
        .assert_verdict("use_after_free")
        .assert_first_suspect("vkCmdDispatch", GUILTY_LABELS, GUILTY_PIPELINE)
        .assert_first_resource("ParticlePool", "contains", true);
}
