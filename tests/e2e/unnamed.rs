//! What a report says of things that have no name: attachments, swapchain images and acquired semaphores.

use serde_json::{Value, json};

use crate::report_on_radv;
use crate::support::{Driver, Program, Report, Sandbox, Xvfb};

fn attachments(report: &Report) -> Value {
    let all = report["suspects"][0]["attachments"].as_array().unwrap();
    all.iter().map(|one| json!([one["role"], one["resource"]["description"]])).collect()
}

#[test]
fn a_draw_has_its_attachments_in_every_kind_of_pass() {
    for scenario in [
        "fault command=draw",
        "fault command=draw shape=secondary",
        "suspended middle=primary",
        "suspended middle=contents",
    ] {
        let report = report_on_radv(&format!("{scenario} bug=hang"));
        assert_eq!(
            attachments(&report),
            json!([["color 0", "32x32 R8G8B8A8_UNORM color image"]]),
            "{scenario}"
        );
    }
}

#[test]
fn vkcube_draws_to_a_swapchain_image_that_it_acquired() {
    let (screen, sandbox) = (Xvfb::start(), Sandbox::new());
    let cube = Driver::Lavapipe.tool("vkcube").args(["--c", "20"]).env("DISPLAY", &screen.display);
    sandbox.run(&cube.captured(&["--simulate", "hang"]));
    let report = sandbox.only_report();
    assert_eq!(
        attachments(&report),
        json!([
            ["color 0", "500x500 B8G8R8A8_UNORM swapchain image"],
            ["depth", "500x500 D16_UNORM depth image"]
        ])
    );
    let timeline = sandbox.run(&Program::vkfault(&["timeline", &sandbox.files()[0]]));
    timeline.assert_exit(0).assert_stdout_has("from an acquired image");
    assert!(!timeline.stdout.contains("no signal recorded"));
}
