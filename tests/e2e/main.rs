//! Tests of the `vkfault` command on real loaders and drivers. They are one binary to save linking.

#[path = "../support/mod.rs"]
mod support;

mod agent;
mod always_on;
mod analyze;
mod blame;
mod bulk;
mod call_stacks;
mod code_objects;
mod conventions;
mod death;
mod demo;
mod descriptors;
mod faults;
mod html;
mod kernel;
mod markers;
mod on_dump;
mod own_faults;
mod programs;
mod radv;
mod recording;
mod rig;
mod rules;
mod sentry;
mod shaders;
mod simulate;
mod sources;
mod sweep;
mod timeline;
mod toolkit;
mod trace;
mod trace_harmless;
mod transparency;
mod triage;
mod unnamed;
mod usage;
mod validation;
mod watchdog;
mod wrapping;

use support::{Driver, EXIT_DEVICE_LOST, Program, Report, Sandbox};

/// Where the test program's guilty command is, unless a scenario says otherwise.
const GUILTY_LABELS: &[&str] = &["Frame", "Particles"];
const GUILTY_PIPELINE: &str = "EmitParticles";

/// Captures a run of the test program that loses one device, and analyses the dump.
#[track_caller]
fn report_on(program: &Program, options: &[&str]) -> Report {
    let sandbox = Sandbox::new();
    sandbox.run(&program.captured(options)).assert_exit(EXIT_DEVICE_LOST);
    sandbox.only_report()
}

#[track_caller]
fn report_on_radv(arguments: &str) -> Report {
    report_on(&Driver::Radv.testapp(arguments), &[])
}

/// For any scenario that was given `bug=freed`.
#[track_caller]
fn assert_blames_the_freed_pool(report: &Report) {
    report
        .assert_verdict("use_after_free")
        .assert_first_suspect("vkCmdDispatch", GUILTY_LABELS, GUILTY_PIPELINE)
        .assert_first_resource("ParticlePool", "contains", true);
}
