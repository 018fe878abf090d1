//! Makes the Vulkan loader put the layer into the program and its descendants.

use super::library::Library;
use crate::journal::session::{FOLDER_VARIABLE, Folder};
use crate::os::layer_search::{self, loader_text};
use crate::simulate;
use serde_json::json;
use std::path::Path;
use std::process::Command;
use std::{env, io};

/// Set to anything, it keeps the layer out of a process.
const DISABLE_VARIABLE: &str = "VKFAULT_DISABLE";
const NAME: &str = "VK_LAYER_VKFAULT_capture";

/// Writes the manifests into the session folder, and sets the command's environment to find them.
pub fn enable(
    command: &mut Command,
    session: &Folder,
    library: &Library,
    simulation: Option<&str>,
) -> io::Result<()> {
    let (root, mut names) = (session.0.join("layers"), Vec::new());
    for (bits, path) in &library.files {
        // An older loader keeps only one layer of a name, even if that is for the other kind of program.
        let name = if *bits == usize::BITS { NAME.into() } else { format!("{NAME}_{bits}") };
        let manifest = json!({
            "file_format_version": "1.1.2",
            "layer": {
                "name": name,
                "type": "GLOBAL",
                "library_path": loader_text(path)?,
                // A loader of the other width then passes over the layer without trying it.
                "library_arch": bits.to_string(),
                "api_version": "1.4.0",
                "implementation_version": "1",
                "description": "Records GPU work for vkfault",
                "functions": { "vkNegotiateLoaderLayerInterfaceVersion": "vkfault_capture_negotiate" },
                "enable_environment": { FOLDER_VARIABLE: loader_text(&session.0)? },
                "disable_environment": { DISABLE_VARIABLE: "1" },
            },
        });
        layer_search::write_manifest(&root, &format!("vkfault_{bits}.json"), &manifest.to_string())?;
        names.push(name);
    }
    command.env_remove(simulate::VARIABLE);
    if let Some(simulation) = simulation {
        command
            .env(simulate::VARIABLE, simulation)
            .env(simulate::MISSED_VARIABLE, session.missed_simulation());
    }
    command.env(FOLDER_VARIABLE, &session.0);
    layer_search::extend(command, &root, &names, env::var_os(FOLDER_VARIABLE).as_deref().map(Path::new))
}
