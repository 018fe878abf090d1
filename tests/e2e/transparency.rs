//! A program sees and computes the same with vkfault as without it.

use std::collections::BTreeSet;
use std::fs;

use crate::support::{Driver, HEALTHY_SUM, Program, Sandbox, rig};

/// Returns the output that both runs gave.
#[track_caller]
pub fn assert_same_output(sandbox: &Sandbox, program: &Program, options: &[&str]) -> String {
    let (alone, captured) = (sandbox.run(program), sandbox.run(&program.captured(options)));
    alone.assert_exit(0);
    captured.assert_exit(0);
    assert!(!captured.stderr.to_lowercase().contains("no process loaded"));
    for (alone, captured) in alone.stdout.lines().zip(captured.stdout.lines()) {
        assert_eq!(captured, alone);
    }
    assert_eq!(captured.stdout.len(), alone.stdout.len());
    alone.stdout
}

/// Every command that the rig's loader knows, taken from the strings in it, one on each line.
///
/// It leaves out those of `VK_EXT_debug_utils`. The layer needs that extension for address bindings, and
/// the loader then offers its commands to the program too.
pub fn command_names() -> String {
    let loader = fs::read(rig().join("root/usr/lib/x86_64-linux-gnu/libvulkan.so.1")).unwrap();
    let is_name = |text: &&[u8]| text.starts_with(b"vk") && text.iter().all(u8::is_ascii_alphanumeric);
    let names: BTreeSet<_> = loader.split(|&byte| byte == 0).filter(is_name).collect();
    let lines = names.into_iter().map(|name| String::from_utf8_lossy(name) + "\n");
    lines.filter(|line| !line.contains("DebugUtils")).collect()
}

#[test]
fn the_same_extensions_and_commands_are_offered() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("commands"), command_names()).unwrap();
    for driver in Driver::ALL {
        for api in ["1.0", "1.3"] {
            let seen = assert_same_output(
                &sandbox,
                &driver.testapp(&format!("observe api={api} commands=commands")),
                &[],
            );
            for line in [
                "vkCmdDraw is present",
                "vkGetDeviceFaultInfoEXT is null",
                "vkCmdWriteBufferMarkerAMD is null",
            ] {
                assert!(seen.contains(line), "the program did not print {line:?}");
            }
        }
    }
}

#[test]
fn shaders_and_copies_give_the_same_results() {
    let sandbox = Sandbox::new();
    for driver in [Driver::Lavapipe, Driver::System] {
        for markers in ["commands", "labels", "off"] {
            for scenario in ["transfers", "fault command=draw shape=secondary", "fault shape=simultaneous"] {
                let output = assert_same_output(&sandbox, &driver.testapp(scenario), &["--markers", markers]);
                assert!(output.contains(HEALTHY_SUM));
            }
        }
    }
    assert_eq!(sandbox.files(), [""; 0]);
}

#[test]
fn a_messenger_of_the_programs_works_on_every_loader() {
    for driver in Driver::ALL {
        let output = assert_same_output(&Sandbox::new(), &driver.testapp("messenger"), &[]);
        assert!(output.contains("heard \"hello\""));
    }
}

#[test]
fn threads_and_repeated_instances_work_on_every_driver() {
    let sandbox = Sandbox::new();
    for driver in Driver::ALL {
        for scenario in ["threads", "instances"] {
            assert_same_output(&sandbox, &driver.testapp(scenario), &[]);
        }
    }
    assert_eq!(sandbox.files(), [""; 0]);
}
