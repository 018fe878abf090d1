//! The download for 64-bit Arm, under qemu-user.

use std::fs;
use std::path::Path;

use crate::support::{Program, Report, Sandbox, Xvfb, rig};
use crate::{download, only_report};

fn emulated(program: &Path) -> Program {
    Program::new("qemu-aarch64").args(["-L".as_ref(), rig().join("arm/root").as_path(), program])
}

#[test]
fn it_captures_vkcube_on_lavapipe_and_explains_the_dump() {
    let (sandbox, screen, root) = (Sandbox::new(), Xvfb::start(), rig().join("arm/root"));
    let vkfault = emulated(&download("aarch64-linux/vkfault"));
    let manifests =
        fs::read_dir(root.join("usr/share/vulkan/icd.d")).unwrap().map(|entry| entry.unwrap().path());
    let lavapipe = manifests.into_iter().find(|path| path.to_string_lossy().contains("lvp_icd")).unwrap();
    let cube = emulated(&root.join("usr/bin/vkcube"))
        .args(["--c", "3"])
        .env("DISPLAY", &screen.display)
        .env("VK_DRIVER_FILES", lavapipe);
    sandbox.run(&cube.started_by(vkfault.clone().args(["capture", "--simulate", "hang", "--"])));

    let report = only_report(&sandbox);
    assert_eq!(report.assert_verdict("hang")["suspects"][0]["command"], "vkCmdDraw");
    let own = sandbox.run(&vkfault.args(["analyze", "--json", "crash.vkfault"]));
    assert_eq!(*Report::parse(&own.assert_exit(0).stdout), *report);
}
