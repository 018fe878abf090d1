//! The layer at the edges of the specification and of the process's life.

use crate::code_objects::faulting_store;
use crate::support::{Driver, EXIT_DEVICE_LOST, Sandbox};
use crate::transparency::assert_same_output;
use crate::{GUILTY_PIPELINE, report_on};

#[test]
fn code_that_pipeline_binaries_replace_is_not_read() {
    for options in [&[][..], &["--trace-shaders"]] {
        assert_same_output(&Sandbox::new(), &Driver::Radv.testapp("ignored-code"), options);
    }
}

#[test]
fn a_signal_handler_can_exit_from_inside_a_hook() {
    Sandbox::new().run(&Driver::Lavapipe.testapp("exit-in-handler").captured(&[])).assert_exit(7);
}

#[test]
fn no_thread_outlives_the_instance_of_a_device_that_is_never_destroyed() {
    let sandbox = Sandbox::new();
    let run = sandbox.run(&Driver::Radv.testapp("leave-device").captured(&[]));
    run.assert_exit(0).assert_stdout_has("before vkfault\n");
    assert!(!run.stdout.contains("after vkfault\n"), "{}", run.stdout);
    assert_eq!(sandbox.files(), [""; 0]);
}

#[test]
fn a_loss_counts_from_a_call_for_which_the_registry_lists_none() {
    let report = report_on(&Driver::Lavapipe.testapp("signal-zero"), &[]);
    assert_eq!(report["loss"]["call"], "vkSignalSemaphore");
}

#[test]
fn an_imprecise_address_past_a_pipeline_is_mapped_into_it() {
    let (_objects, program) = faulting_store();
    // The precision counts as 1 MiB, which starts with the pipeline. The reported value is in its second half.
    let program =
        program.env("VKFAULT_SIMULATE_OFFSET", "0xfffff").env("VKFAULT_SIMULATE_PRECISION", "0x80001");
    let sandbox = Sandbox::new();
    sandbox
        .run(&program.captured(&["--simulate", "use-after-free:ext@Particles"]))
        .assert_exit(EXIT_DEVICE_LOST);
    let site = &sandbox.only_report()["instructions"][0];
    assert_eq!(site["pipeline"], GUILTY_PIPELINE, "{site}");
    assert!(site["locations"].to_string().contains("emit.comp"), "{site}");
}
