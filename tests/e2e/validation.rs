//! The Khronos validation layer, beneath vkfault's, reports the same as it does without it.

use crate::support::{Driver, Finished, Program, Sandbox};

const INVALID_CALL: &str = "VUID-VkSamplerCreateInfo-anisotropyEnable-01070";

/// Valid programs, which every driver of the rig can run.
const PORTABLE_SCENARIOS: &[&str] = &[
    "fault",
    "fault command=draw",
    "fault shape=secondary",
    "fault command=draw shape=secondary",
    "fault shape=resubmitted",
    "fault shape=simultaneous",
    "fault shape=reset",
    "fault submit2",
    "fault naming=none",
    "transfers",
    "threads",
    "devices",
    "labels style=queue",
    "features chain=vulkan12",
    "api-1.0",
];

/// The sorted identifiers in lines such as `Validation Error: [ VUID-... ]`.
fn messages(run: &Finished) -> Vec<String> {
    let lines = run.stdout.lines().chain(run.stderr.lines());
    let identifier =
        |line: &str| Some(line.split_once("Validation ")?.1.split_once(": [ ")?.1.split(' ').next()?.into());
    let mut identifiers: Vec<String> = lines.filter_map(identifier).collect();
    identifiers.sort();
    identifiers
}

/// The loader lists the layers of each new device, from the program down to the driver.
#[track_caller]
fn assert_validation_is_beneath_vkfault(run: &Finished) {
    let (_, stack) = run.stderr.split_once("vkCreateDevice layer callstack").expect("no device was created");
    let stack = stack.split_once("<Device>").expect("the list has no end").0.to_lowercase();
    let position = |name| {
        let is_layer = |line: &str| line.contains("vk_layer_") && line.contains(name);
        stack.lines().position(is_layer).unwrap_or_else(|| panic!("no {name} layer"))
    };
    assert!(position("vkfault") < position("validation"));
}

/// The messages without vkfault and with it.
#[track_caller]
fn validate(driver: Driver, program: Program, options: &[&str]) -> [Vec<String>; 2] {
    // With an explicit action the layer goes on printing when someone registers a messenger.
    let program = driver
        .validate(program)
        .env("VK_KHRONOS_VALIDATION_DEBUG_ACTION", "VK_DBG_LAYER_ACTION_LOG_MSG")
        .env("VK_KHRONOS_VALIDATION_REPORT_FLAGS", "error,warn")
        .env("VK_KHRONOS_VALIDATION_DUPLICATE_MESSAGE_LIMIT", "100000")
        .env("VK_LOADER_DEBUG", "layer");
    let sandbox = Sandbox::new();
    let alone = sandbox.run(&program);
    let captured = sandbox.run(&program.captured(options));
    captured.assert_exit(alone.status.code().expect("the program crashed"));
    assert_validation_is_beneath_vkfault(&captured);
    [messages(&alone), messages(&captured)]
}

/// Checks that the messages are `expected`, both without vkfault and with it.
#[track_caller]
pub fn assert_messages(driver: Driver, program: Program, options: &[&str], expected: &[&str]) {
    let [mut alone, mut captured] = validate(driver, program, options);
    alone.dedup();
    captured.dedup();
    assert_eq!(alone, expected, "without vkfault");
    assert_eq!(captured, expected, "with vkfault");
}

/// Looks for hazards where the markers are fills. Buffer markers overwrite one another, which counts as one.
pub fn strictest(driver: Driver, program: Program) -> Program {
    if Driver::LAVAPIPES.contains(&driver) {
        driver.with_synchronization_validation(program)
    } else {
        program
    }
}

/// For a program with faults of its own: each message comes as often with vkfault as without.
#[track_caller]
pub fn assert_same_messages(driver: Driver, program: Program) {
    let [alone, captured] = validate(driver, strictest(driver, program), &[]);
    assert_eq!(captured, alone);
}

fn assert_clean(driver: Driver, scenarios: &[&str]) {
    for scenario in scenarios {
        assert_messages(driver, driver.testapp(scenario), &[], &[]);
    }
}

#[test]
fn the_comparison_sees_a_real_error() {
    for driver in Driver::ALL {
        assert_messages(driver, driver.testapp("invalid-call"), &[], &[INVALID_CALL]);
    }
}

#[test]
fn the_comparison_sees_a_real_hazard() {
    for driver in Driver::ALL {
        let program = driver.with_synchronization_validation(driver.testapp("hazard"));
        // The manual's advice for drivers with buffer markers.
        let markers = if Driver::LAVAPIPES.contains(&driver) { "commands" } else { "off" };
        assert_messages(driver, program, &["--markers", markers], &["SYNC-HAZARD-READ-AFTER-WRITE"]);
    }
}

/// By default the validation layer prints only while nobody has a messenger, and vkfault needs one.
#[test]
fn capturing_does_not_silence_the_default_output() {
    let program = Driver::Radv.validate(Driver::Radv.testapp("invalid-call"));
    Sandbox::new().run(&program).assert_stdout_has(INVALID_CALL);
    Sandbox::new().run(&program.captured(&[])).assert_stdout_has(INVALID_CALL);
}

#[test]
fn clean_on_radv() {
    assert_clean(Driver::Radv, PORTABLE_SCENARIOS);
}

#[test]
fn clean_on_radv_with_its_own_features() {
    let scenarios = [
        "queues",
        "fault command=draw shader-objects",
        "fault naming=marker",
        "labels style=across",
        "features chain=fault-on",
        "features chain=fault-off",
    ];
    assert_clean(Driver::Radv, &scenarios);
}

#[test]
fn clean_when_the_device_is_lost() {
    let scenarios =
        ["fault bug=freed", "fault bug=hang command=draw shape=secondary", "fault bug=past-end shape=reset"];
    assert_clean(Driver::Radv, &scenarios);
}

#[test]
fn clean_on_turnip() {
    assert_clean(Driver::Turnip, PORTABLE_SCENARIOS);
}

#[test]
fn clean_on_nvk() {
    assert_clean(Driver::Nvk, PORTABLE_SCENARIOS);
}

#[test]
fn clean_on_lavapipe() {
    assert_clean(Driver::Lavapipe, PORTABLE_SCENARIOS);
}

#[test]
fn clean_on_lavapipe_with_synchronization_validation() {
    for scenario in PORTABLE_SCENARIOS {
        let program = Driver::Lavapipe.with_synchronization_validation(Driver::Lavapipe.testapp(scenario));
        assert_messages(Driver::Lavapipe, program, &[], &[]);
    }
}

#[test]
fn clean_on_the_system_stack() {
    assert_clean(Driver::System, PORTABLE_SCENARIOS);
}

#[test]
fn clean_with_fewer_markers() {
    for driver in [Driver::Radv, Driver::Lavapipe] {
        for markers in ["labels", "off"] {
            assert_messages(
                driver,
                driver.testapp("fault command=draw shape=secondary"),
                &["--markers", markers],
                &[],
            );
        }
    }
}

/// The validation layer's complaint shows that the structure reached it.
#[test]
fn an_unknown_structure_is_passed_down() {
    let program = Driver::Radv.testapp("features chain=unknown-first");
    assert_messages(Driver::Radv, program, &[], &["VUID-VkDeviceCreateInfo-pNext-pNext"]);
}
