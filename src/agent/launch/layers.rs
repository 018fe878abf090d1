//! Makes the Vulkan loader put the layer into the program and its descendants.

use super::library::Library;
use crate::journal::session::{DISABLE_VARIABLE, FOLDER_VARIABLE, Folder};
use crate::os::layer_search::{self, loader_text};
use crate::simulate;
use serde_json::{Value, json};
use std::path::Path;
use std::process::Command;
use std::{env, io};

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
        let mut manifest = manifest(NAME, *bits, path, DISABLE_VARIABLE)?;
        manifest["layer"]["enable_environment"] = json!({ FOLDER_VARIABLE: loader_text(&session.0)? });
        layer_search::write_manifest(&root, &format!("vkfault_{bits}.json"), &manifest.to_string())?;
        names.push(name_for(NAME, *bits));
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

/// An older loader keeps only one layer of a name, even if that is for the other kind of program.
fn name_for(name: &str, bits: u32) -> String {
    if bits == usize::BITS { name.into() } else { format!("{name}_{bits}") }
}

/// For programs of so many `bits`. The loader leaves the layer out wherever the variable `disabled_by` is set.
pub fn manifest(name: &str, bits: u32, library: &Path, disabled_by: &str) -> io::Result<Value> {
    Ok(json!({
        "file_format_version": "1.1.2",
        "layer": {
            "name": name_for(name, bits),
            "type": "GLOBAL",
            "library_path": loader_text(library)?,
            // A loader of the other width then passes over the layer without trying it.
            "library_arch": bits.to_string(),
            "api_version": "1.4.0",
            "implementation_version": "1",
            "description": "Records GPU work for vkfault",
            "functions": { "vkNegotiateLoaderLayerInterfaceVersion": "vkfault_capture_negotiate" },
            "disable_environment": { disabled_by: "1" },
        },
    }))
}
