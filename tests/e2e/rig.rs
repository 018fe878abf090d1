//! The test program and the rig without vkfault. If these fail, the other tests prove nothing.

use crate::support::{Driver, EXIT_DEVICE_LOST, HEALTHY_SUM, Sandbox};

#[test]
fn every_bug_loses_the_device_on_radv() {
    let sandbox = Sandbox::new();
    for bug in ["freed", "past-end", "near-null", "hang"] {
        for command in ["dispatch", "draw"] {
            for shape in ["plain", "secondary", "resubmitted", "simultaneous", "reset"] {
                let run = sandbox
                    .run(&Driver::Radv.testapp(&format!("fault bug={bug} command={command} shape={shape}")));
                run.assert_exit(EXIT_DEVICE_LOST);
                assert!(!run.stderr.contains("rig:"), "a real GPU would not have faulted");
            }
        }
    }
}

#[test]
fn only_the_guilty_device_is_lost() {
    Sandbox::new().run(&Driver::Radv.testapp("devices bug=hang")).assert_exit(EXIT_DEVICE_LOST);
    Sandbox::new().run(&Driver::Radv.testapp("recreate bug=freed")).assert_exit(0);
}

#[test]
fn shaders_really_run_on_lavapipe() {
    for driver in [Driver::Lavapipe, Driver::System] {
        for command in ["dispatch", "draw"] {
            let run = Sandbox::new().run(&driver.testapp(&format!("transfers command={command}")));
            run.assert_exit(0).assert_stdout_has(HEALTHY_SUM).assert_stdout_has("readback 7127");
        }
    }
}
