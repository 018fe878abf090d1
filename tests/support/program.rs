//! A command line that can be run as it is, or handed to `vkfault capture`.

use std::ffi::{OsStr, OsString};

#[derive(Clone, Debug)]
pub struct Program {
    pub(super) words: Vec<OsString>,
    /// Set for the outermost process, as a user's shell would.
    pub(super) environment: Vec<(String, OsString)>,
}

impl Program {
    pub fn new(path: impl AsRef<OsStr>) -> Self {
        Self { words: vec![path.as_ref().into()], environment: Vec::new() }
    }

    pub fn vkfault(arguments: &[&str]) -> Self {
        Self::new(env!("CARGO_BIN_EXE_vkfault")).args(arguments)
    }

    pub fn shell(script: &str) -> Self {
        Self::new("sh").args(["-c", script, "sh"])
    }

    pub fn args(mut self, arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.words.extend(arguments.into_iter().map(|word| word.as_ref().into()));
        self
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.environment.push((name.into(), value.as_ref().into()));
        self
    }

    /// Has GFXReconstruct save the calls that reach the driver. Its layer is explicit, so it sits beneath vkfault's.
    pub fn recorded_to(self, file: &str) -> Self {
        self.env("VK_INSTANCE_LAYERS", "VK_LAYER_LUNARG_gfxreconstruct")
            .env("GFXRECON_CAPTURE_FILE", file)
            .env("GFXRECON_CAPTURE_FILE_TIMESTAMP", "false")
    }

    /// `vkfault capture OPTIONS -- PROGRAM`.
    pub fn captured(&self, options: &[&str]) -> Self {
        self.started_by(Self::vkfault(&["capture"]).args(options).args(["--"]))
    }

    /// Appends this command line to the launcher's. A shell script finds it in `"$@"`.
    pub fn started_by(&self, mut launcher: Self) -> Self {
        launcher.environment.extend(self.environment.iter().cloned());
        launcher.args(&self.words)
    }
}
