//! A program that we did not write, presenting to a real window, on the old loader and the new one.

use crate::support::{Driver, Finished, Sandbox, Xvfb};

fn capture(driver: Driver, options: &[&str]) -> (Sandbox, Finished) {
    let (screen, sandbox) = (Xvfb::start(), Sandbox::new());
    let vkcube = driver.tool("vkcube").args(["--c", "300"]).env("DISPLAY", &screen.display);
    let run = sandbox.run(&vkcube.captured(options));
    (sandbox, run)
}

fn writes_nothing(driver: Driver) {
    let (sandbox, run) = capture(driver, &[]);
    run.assert_exit(0);
    assert!(!run.stderr.to_lowercase().contains("no process loaded"));
    assert_eq!(sandbox.files(), [""; 0]);
}

/// vkcube asserts that nothing fails, so its exit status depends on how it was built.
fn a_simulated_hang_names_its_draw(driver: Driver) {
    let (sandbox, _) = capture(driver, &["--simulate", "hang"]);
    let report = sandbox.only_report();
    report.assert_verdict("hang");
    assert_eq!(report["simulated"], true);
    assert_eq!(report["suspects"][0]["command"], "vkCmdDraw");
}

#[test]
fn writes_nothing_on_the_new_loader() {
    writes_nothing(Driver::Lavapipe);
}

#[test]
fn writes_nothing_on_the_old_loader() {
    writes_nothing(Driver::System);
}

#[test]
fn a_simulated_hang_names_its_draw_on_the_new_loader() {
    a_simulated_hang_names_its_draw(Driver::Lavapipe);
}

#[test]
fn a_simulated_hang_names_its_draw_on_the_old_loader() {
    a_simulated_hang_names_its_draw(Driver::System);
}
