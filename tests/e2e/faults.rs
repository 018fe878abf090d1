//! Each bug gets the right verdict and suspect on RADV, however the guilty command was submitted.

use serde_json::Value;

use crate::support::{Driver, EXIT_DEVICE_LOST, Program, Sandbox};
use crate::{GUILTY_LABELS, GUILTY_PIPELINE, report_on_radv};

fn check(bug: &str, command: &str, shape: &str) {
    let sandbox = Sandbox::new();
    let program = Driver::Radv.testapp(&format!("fault bug={bug} command={command} shape={shape}"));
    let run = sandbox.run(&program.captured(&[]));
    if bug == "none" {
        run.assert_exit(0);
        return assert_eq!(sandbox.files(), [""; 0]);
    }
    run.assert_exit(EXIT_DEVICE_LOST);

    let report = sandbox.only_report();
    assert_eq!(report["trigger"], "device_lost");
    assert_eq!(report["simulated"], false);
    let name = if command == "draw" { "vkCmdDraw" } else { "vkCmdDispatch" };
    report.assert_first_suspect(name, GUILTY_LABELS, GUILTY_PIPELINE);
    match bug {
        "freed" => {
            report.assert_verdict("use_after_free").assert_first_resource("ParticlePool", "contains", true)
        }
        "past-end" => {
            report.assert_verdict("out_of_bounds").assert_first_resource("ParticlePool", "before", false)
        }
        "near-null" => report.assert_verdict("null_pointer"),
        _ => report.assert_verdict("hang"),
    };
    for suspect in report["suspects"].as_array().unwrap() {
        let label = &suspect["labels"][1];
        assert!(label != "Before" && label != "Sky", "finished work is a suspect: {suspect}");
    }

    match run.stdout.lines().find_map(|line| line.strip_prefix("fault address ")) {
        None => assert_eq!(report.addresses(), [&Value::Null; 0]),
        Some(address) => {
            let page = gpu_address(address) & !0xfff;
            let reported = report.addresses()[0];
            let range = ["lower", "upper"].map(|key| gpu_address(reported[key].as_str().unwrap()));
            assert_eq!(range, [page, page + 0xfff]);
            assert_eq!(report["faults"][0]["source"], "ext");
        }
    }
}

/// RADV sign-extends its 48-bit addresses.
fn gpu_address(text: &str) -> u64 {
    u64::from_str_radix(text.strip_prefix("0x").unwrap(), 16).unwrap() & 0xffff_ffff_ffff
}

/// Makes a test named `BUG::COMMAND::SHAPE` for every combination.
macro_rules! matrix {
    ($($module:ident = $bug:literal),*) => {$(
        mod $module {
            matrix!(@command $bug, dispatch);
            matrix!(@command $bug, draw);
        }
    )*};
    (@command $bug:literal, $command:ident) => {
        mod $command {
            matrix!(@shapes $bug, $command, plain secondary resubmitted simultaneous reset);
        }
    };
    (@shapes $bug:literal, $command:ident, $($shape:ident)*) => {$(
        #[test]
        fn $shape() {
            crate::faults::check($bug, stringify!($command), stringify!($shape));
        }
    )*};
}

matrix!(freed = "freed", past_end = "past-end", near_null = "near-null", hang = "hang", none = "none");

#[test]
fn the_text_report_leads_with_the_answer() {
    let sandbox = Sandbox::new();
    sandbox.run(&Driver::Radv.testapp("fault bug=freed").captured(&[])).assert_exit(EXIT_DEVICE_LOST);
    let text = sandbox.run(&Program::vkfault(&["analyze", "crash.vkfault"]));
    text.assert_exit(0);
    assert!(text.stdout.starts_with("Use after free"));
    let first_screen = text.stdout.lines().take(24).collect::<Vec<_>>().join("\n");
    for fact in ["ParticlePool", "+0x3000", "vkCmdDispatch(4242, 1, 1)", "Frame / Particles", GUILTY_PIPELINE]
    {
        assert!(first_screen.contains(fact), "the first screen lacks {fact}");
    }
    assert!(!text.stdout.contains('\x1b'), "colour outside a terminal");
    // A command to copy is never wrapped.
    assert_eq!(
        text.stdout.lines().find(|line| line.chars().count() > 80 && !line.contains("vkfault capture")),
        None
    );
}

#[test]
fn the_signature_follows_the_bug_and_not_the_run() {
    let signature = |arguments| report_on_radv(arguments)["signature"].as_str().unwrap().to_owned();
    let freed = signature("fault bug=freed");
    assert_eq!(freed, signature("fault bug=freed shape=resubmitted"));
    assert_ne!(freed, signature("fault bug=hang"));
}
