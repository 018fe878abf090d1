//! How the Vulkan loader finds vkfault's layer.
//!
//! It is an implicit layer, found through `XDG_DATA_DIRS`: the one route that every loader honours and
//! that a program's own `VK_LAYER_PATH` does not hide.

use super::files;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

pub const LIBRARY_NAME: &str = "libvkfault.so";

/// The reasons for which a process does not load the layer, one to a line.
pub const USUAL_OBSTACLES: &str = "  \
  - It is setuid, or runs in a sandbox such as Flatpak.
  - A launcher cleared XDG_DATA_DIRS or VKFAULT_SESSION.";

/// How to get a loader.
pub const LOADER_ADVICE: &str =
    "Install libvulkan1 (Debian, Ubuntu), vulkan-loader (Fedora) or vulkan-icd-loader (Arch).";

const SEARCH_VARIABLE: &str = "XDG_DATA_DIRS";
/// What an unset or empty variable stands for. Without these the drivers would vanish.
const DEFAULT_SEARCH: &str = "/usr/local/share:/usr/share";
/// Where each loader looks. Vulkan SC's takes the same manifest: it wants no variant in the version.
const LOADERS: [&str; 2] = ["vulkan", "vulkansc"];

/// Puts a layer's manifest where the loader will look once it is told of `root`.
pub fn write_manifest(root: &Path, name: &str, manifest: &str) -> io::Result<()> {
    LOADERS.into_iter().try_for_each(|loader| {
        let folder = root.join(loader).join("implicit_layer.d");
        fs::create_dir_all(&folder)?;
        fs::write(folder.join(name), manifest)
    })
}

/// Makes every program of this user load a layer. `home` is the folder of vkfault's own files.
pub fn register(_home: &Path, name: &str, manifest: &str) -> io::Result<()> {
    user_folders().try_for_each(|folder| {
        fs::create_dir_all(&folder)?;
        // A program that starts just now must not meet half a manifest.
        let partial = folder.join(name).with_extension("partial");
        fs::write(&partial, manifest).and_then(|()| fs::rename(&partial, folder.join(name)))
    })
}

pub fn is_registered(_home: &Path, name: &str) -> bool {
    user_folders().next().is_some_and(|folder| folder.join(name).exists())
}

/// Undoes [`register`], if that was done.
pub fn unregister(_home: &Path, name: &str) -> io::Result<()> {
    for folder in user_folders().filter(|folder| folder.join(name).exists()) {
        fs::remove_file(folder.join(name))?;
        // Those that hold other layers stay.
        folder.ancestors().take(2).for_each(|folder| drop(fs::remove_dir(folder)));
    }
    Ok(())
}

fn user_folders() -> impl Iterator<Item = PathBuf> {
    files::data_place()
        .into_iter()
        .flat_map(|root| LOADERS.map(|loader| root.join(loader).join("implicit_layer.d")))
}

/// Makes the command load the layers in `root`, and not those of a capture that this one runs inside.
pub fn extend(
    command: &mut Command,
    root: &Path,
    _names: &[String],
    outer_session: Option<&Path>,
) -> io::Result<()> {
    let search =
        env::var_os(SEARCH_VARIABLE).filter(|search| !search.is_empty()).unwrap_or(DEFAULT_SEARCH.into());
    let inherited = env::split_paths(&search)
        .filter(|folder| outer_session.is_none() || folder.parent() != outer_session);
    // The loader stacks layers in the order of their folders, but in no set order within one. Coming last
    // puts ours beneath overlays, whose work can fault too.
    command.env(SEARCH_VARIABLE, env::join_paths(inherited.chain([root.into()])).map_err(io::Error::other)?);
    Ok(())
}

/// A path as text for a manifest or a search path. Old loaders do not undo JSON's escapes.
pub fn loader_text(path: &Path) -> io::Result<&str> {
    let is_special = |character: char| character.is_control() || "\"\\:".contains(character);
    path.to_str()
        .filter(|text| !text.contains(is_special))
        .ok_or_else(|| io::Error::other("the Vulkan loader cannot take a character in this path"))
}

/// Why the loader will ignore the layer in any program that this process starts.
pub fn obstacle() -> Option<&'static str> {
    None
}
