//! What --trace-shaders must leave as it was, and what it says of the shaders that it leaves alone.

use std::fs;

use crate::support::{Driver, EXIT_DEVICE_LOST, HEALTHY_SUM, Program, Sandbox, Xvfb};
use crate::transparency::{assert_same_output, command_names};
use crate::validation::assert_messages;

const TRACE: &[&str] = &["--trace-shaders"];
/// A header and a count.
const EMPTY_CACHE: usize = 36;

/// Without the driver's own cache on disk, so that a hit comes from what the program kept.
fn keep(driver: Driver, arguments: &str) -> Program {
    driver.testapp(&format!("keep {arguments}")).env("MESA_SHADER_CACHE_DISABLE", "true")
}

#[track_caller]
fn kept(sandbox: &Sandbox, program: &Program, file: &str) -> Vec<u8> {
    sandbox.run(program).assert_exit(0);
    fs::read(sandbox.path(file)).unwrap()
}

/// The gaps in the trace, each as `what: why`, of the dump in the sandbox.
#[track_caller]
fn dumped_gaps(sandbox: &Sandbox) -> Vec<String> {
    let report = sandbox.report("crash.vkfault");
    let lines = (report["missing"].as_array().unwrap().iter())
        .map(|gap| format!("{}: {}", gap["what"].as_str().unwrap(), gap["why"].as_str().unwrap()));
    lines.filter(|line| line.starts_with("the trace of")).collect()
}

/// Those of a simulated hang.
#[track_caller]
fn gaps(sandbox: &Sandbox, program: &Program, pattern: &str) -> Vec<String> {
    _ = fs::remove_file(sandbox.path("crash.vkfault"));
    let options = [&format!("--trace-shaders={pattern}"), "--simulate", "hang"];
    sandbox.run(&program.captured(&options)).assert_exit(EXIT_DEVICE_LOST);
    dumped_gaps(sandbox)
}

#[track_caller]
fn assert_only_gap(gaps: &[String], start: &str, reason: &str) {
    assert!(matches!(gaps, [gap] if gap.starts_with(start) && gap.contains(reason)), "{gaps:?}");
}

#[test]
fn a_pipeline_cache_gets_nothing_rewritten() {
    for driver in [Driver::Radv, Driver::Turnip, Driver::Nvk] {
        let (sandbox, program) = (Sandbox::new(), keep(driver, "what=cache"));
        let plain = kept(&sandbox, &program, "kept.cache");
        let unmatched = kept(&sandbox, &program.captured(&["--trace-shaders=other.comp"]), "kept.cache");
        assert_eq!(unmatched.len(), plain.len());
        let traced = kept(&sandbox, &program.captured(TRACE), "kept.cache");
        assert!(
            traced.len() <= EMPTY_CACHE && plain.len() > EMPTY_CACHE,
            "{} and {} bytes",
            traced.len(),
            plain.len()
        );
        sandbox.run(&keep(driver, "what=cache load")).assert_exit(0).assert_stdout_has("cached false");
    }
}

#[test]
fn what_a_traced_run_kept_works_without_vkfault() {
    for (driver, what) in
        [(Driver::System, "cache"), (Driver::Lavapipe, "cache"), (Driver::Lavapipe, "binary")]
    {
        let sandbox = Sandbox::new();
        sandbox.run(&keep(driver, &format!("what={what}")).captured(TRACE)).assert_stdout_has(HEALTHY_SUM);
        sandbox
            .run(&keep(driver, &format!("what={what} load")))
            .assert_exit(0)
            .assert_stdout_has(HEALTHY_SUM);
    }
}

#[test]
fn identifiers_and_binaries_are_the_originals() {
    for (driver, what) in [
        (Driver::Radv, "identifier"),
        (Driver::Turnip, "identifier"),
        (Driver::Radv, "binary"),
        (Driver::Nvk, "binary"),
        (Driver::Lavapipe, "binary"),
    ] {
        let (sandbox, file) = (Sandbox::new(), format!("kept.{what}"));
        let program = keep(driver, &format!("what={what}"));
        let plain = kept(&sandbox, &program, &file);
        assert!(
            !plain.is_empty() && kept(&sandbox, &program.captured(TRACE), &file) == plain,
            "{driver:?} {what}"
        );
        sandbox.run(&keep(driver, &format!("what={what} load"))).assert_exit(0);
        assert_eq!(gaps(&sandbox, &program, "*"), [""; 0], "it was not traced");
    }
}

#[test]
fn a_pipeline_is_traced_although_the_original_is_cached() {
    let sandbox = Sandbox::new();
    sandbox.run(&keep(Driver::Radv, "what=cache")).assert_exit(0);
    for arguments in ["what=cache load", "what=cache load wide-flags"] {
        sandbox.run(&keep(Driver::Radv, arguments)).assert_stdout_has("cached true");
        assert_eq!(gaps(&sandbox, &keep(Driver::Radv, arguments), "*"), [""; 0]);
    }
}

#[test]
fn a_shader_without_spirv_is_a_gap() {
    for (what, reason) in [("identifier", "module identifier"), ("binary", "shader binary")] {
        let sandbox = Sandbox::new();
        sandbox.run(&keep(Driver::Radv, &format!("what={what}"))).assert_exit(0);
        let found = gaps(&sandbox, &keep(Driver::Radv, &format!("what={what} load")), "*");
        assert_only_gap(&found, "the trace of entry point main", reason);
    }
}

#[test]
fn a_pipeline_that_is_kept_as_a_binary_is_a_gap() {
    let sandbox = Sandbox::new();
    let found = gaps(&sandbox, &Driver::Radv.testapp("keep what=capture"), "emit.comp");
    assert_only_gap(&found, "the trace of shader ", "pipeline binary");
    let hash = &found[0]["the trace of shader ".len()..][..16];
    assert!(sandbox.report("crash.vkfault")["suspects"].to_string().contains(hash));
}

#[test]
fn the_older_buffer_address_extension_is_a_gap() {
    let found = gaps(&Sandbox::new(), &Driver::Radv.testapp("modest api=1.2 ext-addresses"), "*");
    assert_only_gap(&found, "the trace of shader ", "VK_EXT_buffer_device_address");
}

#[test]
fn a_stage_without_stores_is_a_gap() {
    let found = |arguments| gaps(&Sandbox::new(), &Driver::Radv.testapp(arguments), "modest.*");
    assert_eq!(found("modest api=1.2 fragment"), [""; 0]);
    assert_only_gap(
        &found("modest api=1.2 fragment unknown-first"),
        "the trace of shader ",
        "stores in its stage",
    );
}

#[test]
fn a_deferred_link_of_a_traced_library_is_done_at_once_and_not_cached() {
    let (sandbox, program) = (Sandbox::new(), Driver::Radv.testapp("deferred"));
    assert!(kept(&sandbox, &program, "kept.cache").len() > EMPTY_CACHE);
    let traced = sandbox.run(&program.captured(TRACE));
    traced.assert_exit(0).assert_stdout_has(&"OPERATION_NOT_DEFERRED_KHR\n".repeat(2));
    assert!(fs::read(sandbox.path("kept.cache")).unwrap().len() <= EMPTY_CACHE);
}

#[test]
fn a_pattern_that_matches_nothing_is_a_gap() {
    let found = gaps(&Sandbox::new(), &Driver::Lavapipe.testapp("fault"), "other.comp");
    assert_only_gap(&found, "the trace of any shader", "other.comp");
}

#[test]
fn a_program_that_enables_nothing_is_traced() {
    for driver in Driver::ALL {
        for api in ["1.0", "1.1", "1.2"] {
            let program = driver.testapp(&format!("modest api={api}"));
            assert_eq!(gaps(&Sandbox::new(), &program, "modest.comp"), [""; 0]);
            assert_messages(driver, program, &["--trace-shaders", "--markers", "off"], &[]);
        }
    }
}

#[test]
fn code_is_traced_by_every_route() {
    for from in ["module", "chain", "library", "ray-tracing"] {
        assert_eq!(
            gaps(&Sandbox::new(), &Driver::Radv.testapp(&format!("origin from={from}")), "emit.*"),
            [""; 0]
        );
    }
}

/// RADV imports no file, so the layer has to copy the trail.
#[test]
fn the_trail_is_copied_at_a_real_loss() {
    let sandbox = Sandbox::new();
    sandbox.run(&Driver::Radv.testapp("fault bug=freed").captured(TRACE)).assert_exit(EXIT_DEVICE_LOST);
    sandbox.only_report().assert_verdict("use_after_free");
    assert_eq!(dumped_gaps(&sandbox), [""; 0]);
}

/// A limit on the size of files leaves no room for the trail's, so the layer has to copy it here too.
#[test]
fn the_trail_is_copied_during_a_stall() {
    let sandbox = Sandbox::new();
    let program =
        Driver::System.testapp("endless").started_by(Program::shell(r#"ulimit -f 16384; exec "$@""#));
    let options = ["--trace-shaders", "--watchdog", "5", "--journal-size", "4"];
    let mut running = sandbox.start(&program.captured(&options));
    running.wait_until_ready();
    running.wait_until("the watchdog fired", |running| {
        running.stderr().matches("has not advanced").count() > running.stderr().matches("after all").count()
    });
    assert!(sandbox.only_report().to_string().contains("shader_trace"));
    assert_eq!(dumped_gaps(&sandbox), [""; 0]);
}

#[test]
fn validation_has_nothing_new_to_say() {
    for driver in Driver::ALL {
        for scenario in ["fault command=draw", "features chain=vulkan12", "keep what=cache"] {
            assert_messages(driver, driver.testapp(scenario), TRACE, &[]);
        }
    }
    for scenario in
        ["deferred", "fault command=draw shader-objects", "keep what=binary", "keep what=identifier"]
    {
        assert_messages(Driver::Radv, Driver::Radv.testapp(scenario), TRACE, &[]);
    }
}

#[test]
fn the_same_extensions_and_commands_are_offered() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("commands"), command_names()).unwrap();
    for driver in Driver::ALL {
        for api in ["1.0", "1.3"] {
            let program = driver.testapp(&format!("observe api={api} commands=commands"));
            assert!(
                assert_same_output(&sandbox, &program, TRACE).contains("vkGetBufferDeviceAddressKHR is null")
            );
        }
    }
}

fn last_picture(driver: Driver, frames: &str, is_traced: bool) -> Vec<u8> {
    let sandbox = Sandbox::new();
    let screen = Xvfb::with_options(&["-fbdir", sandbox.path(".").to_str().unwrap()]);
    let _cover = screen.keep_last_picture();
    let vkcube = driver.tool("vkcube").args(["--c", frames]).env("DISPLAY", &screen.display);
    sandbox.run(&if is_traced { vkcube.captured(TRACE) } else { vkcube }).assert_exit(0);
    let file = fs::read(sandbox.path("Xvfb_screen0")).unwrap();
    file[file.len() - 640 * 640 * 4..].to_vec()
}

#[test]
fn vkcube_draws_the_same_picture() {
    for driver in Driver::LAVAPIPES {
        let traced = last_picture(driver, "20", true);
        // With or without vkfault, the window may close before it has shown the last frame.
        let mut neighbours = ["20", "19", "21", "18"].into_iter().cycle().take(24);
        assert!(neighbours.any(|frames| last_picture(driver, frames, false) == traced));
        assert!(last_picture(driver, "10", false) != traced, "the screen does not show the cube");
    }
}
