//! The Vulkan stacks that the tests run on. tests/rig/README.md says what each can do.

use std::env;
use std::path::{Path, PathBuf};

use super::{Program, testapp};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Driver {
    Radv,
    Turnip,
    Nvk,
    Lavapipe,
    /// The machine's own loader and lavapipe: 1.3.239 and Mesa 22.3 on Debian 12.
    System,
}

/// The folder that scripts/setup filled.
pub fn rig() -> PathBuf {
    let folder = checkout().join(env::var_os("VKFAULT_RIG").unwrap_or("target/rig".into()));
    assert!(folder.join("amdgpu_fault.so").exists(), "no rig in {}; run scripts/setup", folder.display());
    folder
}

/// A script in tests/tools, run with the rig's Python packages.
pub fn python(script: &str) -> Program {
    Program::new(interpreter()).args([tool_script(script)])
}

fn interpreter() -> PathBuf {
    rig().join("venv/bin/python")
}

fn tool_script(name: &str) -> PathBuf {
    checkout().join("tests/tools").join(name)
}

pub(super) fn checkout() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

impl Driver {
    pub const ALL: [Self; 5] = [Self::Radv, Self::Turnip, Self::Nvk, Self::Lavapipe, Self::System];
    /// Those that really run shaders and really wait.
    pub const LAVAPIPES: [Self; 2] = [Self::Lavapipe, Self::System];

    /// The test program, with arguments separated by spaces.
    pub fn testapp(self, arguments: &str) -> Program {
        self.program(testapp::executable())
            .args(arguments.split_whitespace())
            .env("TESTAPP_SHADERS", testapp::shaders())
    }

    /// One of the stack's own programs, such as `vkcube`.
    pub fn tool(self, name: &str) -> Program {
        self.program(&self.file(&format!("usr/bin/{name}")))
    }

    /// Any executable. vkfault itself stays on the machine's own libraries.
    pub fn program(self, path: &Path) -> Program {
        let name = match self {
            Self::Radv => "radv",
            Self::Turnip => "turnip",
            Self::Nvk => "nvk",
            Self::Lavapipe => "lavapipe",
            Self::System => return Program::new(path).env("VK_DRIVER_FILES", system_lavapipe()),
        };
        Program::new(checkout().join("tests/rig/with-driver")).args([rig().as_path(), name.as_ref(), path])
    }

    /// Turns on the stack's validation layer. It is explicit, so it sits beneath vkfault's layer.
    pub fn validate(self, program: Program) -> Program {
        let manifest = self.file("usr/share/vulkan/explicit_layer.d/VkLayer_khronos_validation.json");
        program
            .env("VK_LAYER_PATH", manifest.parent().unwrap())
            .env("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation")
    }

    /// Makes the validation layer look for hazards too. Each version has its own switch.
    pub fn with_synchronization_validation(self, program: Program) -> Program {
        match self {
            Self::System => {
                program.env("VK_LAYER_ENABLES", "VK_VALIDATION_FEATURE_ENABLE_SYNCHRONIZATION_VALIDATION_EXT")
            }
            _ => program.env("VK_KHRONOS_VALIDATION_VALIDATE_SYNC", "true"),
        }
    }

    /// A script in tests/tools, on this stack.
    pub fn python(self, script: &str) -> Program {
        self.program(&interpreter()).args([tool_script(script)])
    }

    fn file(self, relative: &str) -> PathBuf {
        let root = if self == Self::System { PathBuf::from("/") } else { rig().join("root") };
        let path = root.join(relative);
        assert!(path.exists(), "{} is missing; run scripts/setup", path.display());
        path
    }
}

fn system_lavapipe() -> PathBuf {
    let manifests =
        ["lvp_icd.x86_64.json", "lvp_icd.json"].map(|name| Path::new("/usr/share/vulkan/icd.d").join(name));
    manifests.into_iter().find(|path| path.exists()).expect("lavapipe is not installed; run scripts/setup")
}
