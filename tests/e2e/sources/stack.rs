//! Engines call Vulkan from fibers with small stacks, so the layer may take little of one.
//! These run on the machine's own lavapipe, since the rig's loader and drivers overflow 64 KiB with no layer at all.

use crate::support::{Driver, EXIT_DEVICE_LOST, Sandbox, python};

#[test]
fn a_device_lives_and_is_lost_on_a_small_stack_with_each_source() {
    for (arguments, simulation, exit_code, verdict) in [
        ("fault", "use-after-free:ext", EXIT_DEVICE_LOST, "use_after_free"),
        ("fault shape=secondary", "use-after-free:nvidia", EXIT_DEVICE_LOST, "use_after_free"),
        ("reports", "use-after-free:khr", EXIT_DEVICE_LOST, "use_after_free"),
        ("fault", "shader-abort", EXIT_DEVICE_LOST, "shader_abort"),
        ("fault", "recovered", 0, "use_after_free"),
        ("sc", "api-misuse", EXIT_DEVICE_LOST, "api_misuse"),
    ] {
        let sandbox = Sandbox::new();
        let program = Driver::System.testapp(&format!("{arguments} small-stack"));
        let cued = format!("{simulation}@Particles");
        sandbox.run(&program.captured(&["--simulate", &cued])).assert_exit(exit_code);
        sandbox.only_report().assert_verdict(verdict);
    }
}

#[test]
fn shaders_are_traced_on_a_small_stack() {
    let sandbox = Sandbox::new();
    let options = ["--trace-shaders", "--simulate", "use-after-free:khr@Particles"];
    let program = Driver::System.testapp("fault small-stack");
    sandbox.run(&program.captured(&options)).assert_exit(EXIT_DEVICE_LOST);
    sandbox.only_report().assert_verdict("use_after_free");

    let sandbox = Sandbox::new();
    let program = Driver::System.testapp("bad-pointer small-stack");
    sandbox.run(&program.captured(&["--trace-shaders"])).assert_exit(128 + libc::SIGSEGV);
    assert_eq!(sandbox.only_report()["suspects"][0]["locations"][0]["method"], "shader_trace");
}

#[test]
fn no_chain_of_calls_in_the_built_layer_takes_more_than_8_kib() {
    let check = python("stack_depth.py").args([env!("VKFAULT_EMBEDDED_LAYER"), "8192"]);
    Sandbox::new().run(&check).assert_exit(0);
}
