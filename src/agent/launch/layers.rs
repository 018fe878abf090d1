//! Makes the Vulkan loader put the layers into the program and its descendants.

use crate::journal::session::{FOLDER_VARIABLE, Folder};
use crate::os::layer_search::{self, loader_text};
use crate::simulate;
use serde_json::json;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, io};

/// Set to anything, it keeps the layers out of a process.
const DISABLE_VARIABLE: &str = "VKFAULT_DISABLE";

struct Layer {
    /// The end of the layer's name, and the middle of its entry point's.
    name: &'static str,
    description: &'static str,
}

const CAPTURE: Layer = Layer { name: "capture", description: "Records GPU work for vkfault" };
const SIMULATE: Layer = Layer { name: "simulate", description: "Loses the device on cue for vkfault" };

/// Writes the manifests into the session folder, and sets the command's environment to find them.
pub fn enable(
    command: &mut Command,
    session: &Folder,
    library: &Path,
    simulation: Option<&str>,
) -> io::Result<()> {
    let mut folders = vec![CAPTURE.write_manifest(session, library)?];
    command.env_remove(simulate::VARIABLE);
    if let Some(simulation) = simulation {
        folders.push(SIMULATE.write_manifest(session, library)?);
        command.env(simulate::VARIABLE, simulation);
    }
    command.env(FOLDER_VARIABLE, &session.0);
    layer_search::extend(command, folders, env::var_os(FOLDER_VARIABLE).as_deref().map(Path::new))
}

impl Layer {
    /// Gives the folder to add to the search path.
    fn write_manifest(&self, session: &Folder, library: &Path) -> io::Result<PathBuf> {
        let name = self.name;
        let manifest = json!({
            "file_format_version": "1.1.2",
            "layer": {
                "name": format!("VK_LAYER_VKFAULT_{name}"),
                "type": "GLOBAL",
                "library_path": loader_text(library)?,
                // A 32-bit loader then passes over the layer without trying it.
                "library_arch": usize::BITS.to_string(),
                "api_version": "1.4.0",
                "implementation_version": "1",
                "description": self.description,
                "functions": { "vkNegotiateLoaderLayerInterfaceVersion": format!("vkfault_{name}_negotiate") },
                "enable_environment": { FOLDER_VARIABLE: loader_text(&session.0)? },
                "disable_environment": { DISABLE_VARIABLE: "1" },
            },
        });
        let root = session.0.join(name);
        layer_search::write_manifest(&root, &format!("vkfault_{name}.json"), &manifest.to_string())?;
        Ok(root)
    }
}
