//! Makes the Vulkan loader put the layers into the program and its descendants.
//!
//! They are implicit layers, found through `XDG_DATA_DIRS`: the one route that every loader honours and
//! that a program's own `VK_LAYER_PATH` does not hide.

use crate::journal::session::{FOLDER_VARIABLE, Folder};
use crate::simulate;
use serde_json::json;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

const SEARCH_VARIABLE: &str = "XDG_DATA_DIRS";
/// What an unset or empty variable stands for. Without these the drivers would vanish.
const DEFAULT_SEARCH: &str = "/usr/local/share:/usr/share";
/// Set to anything, it keeps the layers out of a process.
const DISABLE_VARIABLE: &str = "VKFAULT_DISABLE";
/// Where each loader looks. Vulkan SC's takes the same manifest: it wants no variant in the version.
const LOADERS: [&str; 2] = ["vulkan", "vulkansc"];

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
    let mut search = inherited_search(env::var_os(SEARCH_VARIABLE), env::var_os(FOLDER_VARIABLE));
    // The loader stacks layers in the order of their folders, but in no set order within one. Coming last
    // puts ours beneath overlays, whose work can fault too.
    search.push(CAPTURE.write_manifest(session, library)?);
    command.env_remove(simulate::VARIABLE);
    if let Some(simulation) = simulation {
        search.push(SIMULATE.write_manifest(session, library)?);
        command.env(simulate::VARIABLE, simulation);
    }
    command.env(SEARCH_VARIABLE, env::join_paths(search).map_err(io::Error::other)?);
    command.env(FOLDER_VARIABLE, &session.0);
    Ok(())
}

/// The search path without the manifests of a capture that this one runs inside.
fn inherited_search(search: Option<OsString>, outer_session: Option<OsString>) -> Vec<PathBuf> {
    let search = search.filter(|search| !search.is_empty()).unwrap_or(DEFAULT_SEARCH.into());
    let outer_session = outer_session.map(PathBuf::from);
    env::split_paths(&search)
        .filter(|folder| outer_session.is_none() || folder.parent() != outer_session.as_deref())
        .collect()
}

/// A path as text for a manifest or a search path. Old loaders do not undo JSON's escapes.
pub fn loader_text(path: &Path) -> io::Result<&str> {
    let is_special = |character: char| character.is_control() || "\"\\:".contains(character);
    path.to_str()
        .filter(|text| !text.contains(is_special))
        .ok_or_else(|| io::Error::other("the Vulkan loader cannot take a character in this path"))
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
        for loader in LOADERS {
            let folder = root.join(loader).join("implicit_layer.d");
            fs::create_dir_all(&folder)?;
            fs::write(folder.join(format!("vkfault_{name}.json")), manifest.to_string())?;
        }
        Ok(root)
    }
}
