//! 32-bit Linux programs, and the layouts of Vulkan's structs in each ABI.

use std::fmt::Write;
use std::fs;

use serde_json::json;

use crate::support::{Driver, EXIT_DEVICE_LOST, HEALTHY_SUM, Program, Report, Sandbox, rig};
use crate::wine::beside_wine;
use crate::{
    GUILTY_LABELS, GUILTY_PIPELINE, assert_blames_the_freed_pool, built, captured, only_report, vkfault,
};

fn testapp(driver: &str, arguments: &str) -> Program {
    beside_wine(driver)
        .args([built("testapp/i686-unknown-linux-gnu/debug/testapp")])
        .args(arguments.split(' '))
        .env("TESTAPP_SHADERS", built("shaders"))
}

#[track_caller]
fn report_on(program: &Program, options: &[&str]) -> Report {
    let sandbox = Sandbox::new();
    sandbox.run(&captured(program, options)).assert_exit(EXIT_DEVICE_LOST);
    only_report(&sandbox)
}

#[test]
fn both_widths_give_the_same_answer() {
    let routes = ["write", "copy", "template", "push", "push-template", "buffer"];
    let scenarios =
        ["fault bug=freed", "fault bug=past-end command=draw shape=secondary submit2", "transfers bug=hang"]
            .map(String::from)
            .into_iter()
            .chain(routes.map(|route| format!("descriptors route={route} bug=freed")));
    let answer = |report: Report| {
        let (verdict, suspect) = (&report["verdict"], &report["suspects"][0]);
        let bindings = suspect["bindings"].as_array().expect("no suspect").iter();
        let bound = Vec::from_iter(bindings.map(|each| json!([each["binding"], each["resource"]["name"]])));
        json!([verdict["kind"], verdict["confidence"], report["signature"], suspect["arguments"], bound])
    };
    for scenario in scenarios {
        let wide = answer(report_on(&Driver::Radv.testapp(&scenario), &[]));
        assert_eq!(answer(report_on(&testapp("radv", &scenario), &[])), wide, "{scenario}");
    }
}

#[test]
fn a_healthy_program_gets_the_same_results() {
    for options in [&[][..], &["--trace-shaders"], &["--call-stacks", "commands"]] {
        let sandbox = Sandbox::new();
        let run = sandbox.run(&captured(&testapp("lavapipe", "transfers small-stack"), options));
        run.assert_exit(0).assert_stdout_has(HEALTHY_SUM).assert_stdout_has("readback 7127");
        assert_eq!((&*run.stderr, sandbox.files()), ("", vec![]));
    }
}

#[test]
fn checkpoints_of_32_bits_find_the_command() {
    report_on(&testapp("radv", "crowd"), &["--simulate", "hang:nvidia@Particles"]).assert_first_suspect(
        "vkCmdDispatch",
        GUILTY_LABELS,
        GUILTY_PIPELINE,
    );
}

#[test]
fn call_stacks_are_named() {
    let report = report_on(&testapp("radv", "fault bug=freed"), &[]);
    assert_blames_the_freed_pool(&report);
    let frames = report.addresses()[0]["resources"][0]["destroyed_at"].as_array().unwrap();
    let in_the_scene =
        |frame: &serde_json::Value| frame["file"].as_str().is_some_and(|file| file.ends_with("scene.rs"));
    assert!(frames.iter().any(in_the_scene), "{frames:?}");
}

#[test]
fn doctor_says_which_layers_a_binary_holds() {
    let sandbox = Sandbox::new();
    let words = |program| sandbox.run(&program).stdout.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(words(vkfault(&["doctor"])).contains("layers for 64-bit and 32-bit programs"));
    assert!(words(Program::vkfault(&["doctor"])).contains("rustup target add i686-unknown-linux-gnu"));
}

#[test]
fn the_generated_layouts_are_those_of_the_c_header() {
    let include = rig().join("windows-loader/root/usr/include");
    let header = fs::read_to_string(include.join("vulkan/vulkan_core.h")).unwrap();
    let is_declared = |name: &str| {
        ["struct", "union"].iter().any(|kind| header.contains(&format!("typedef {kind} {name} {{")))
    };
    let layouts = include_str!("../native/layouts.txt").lines().filter(|line| line.starts_with("Vk"));
    // The header is older than the registry that the tables come from.
    let (known, newer): (Vec<_>, Vec<_>) =
        layouts.partition(|line| is_declared(line.split('=').next().unwrap()));
    assert!(known.len() > 2 * newer.len(), "only {} structs are in the header", known.len());

    let sandbox = Sandbox::new();
    let compilers =
        [("gcc -m64", 0), ("x86_64-w64-mingw32-gcc", 0), ("gcc -m32", 1), ("i686-w64-mingw32-gcc", 2)];
    for (compiler, abi) in compilers {
        let mut source = String::from("#include <stddef.h>\n#include <vulkan/vulkan_core.h>\n");
        for line in &known {
            let name = line.split('=').next().unwrap();
            for (word, values) in line.split(' ').map(|pair| pair.split_once('=').unwrap()) {
                let measure = if word == name {
                    format!("sizeof({name})")
                } else {
                    format!("offsetof({name}, {word})")
                };
                let value = values.split('/').nth(abi).unwrap_or(values);
                writeln!(source, "_Static_assert({measure} == {value}, \"{measure}\");").unwrap();
            }
        }
        fs::write(sandbox.path("layouts.c"), source).unwrap();
        let compile =
            Program::shell(&format!("{compiler} -fsyntax-only -I\"$1\" layouts.c")).args([&include]);
        sandbox.run(&compile).assert_exit(0);
    }
}
