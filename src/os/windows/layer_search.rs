//! How the Vulkan loader finds vkfault's layer. Only `vkfault enable` touches the registry.
//!
//! A capture uses the environment, and offers the layer twice. As an implicit layer it survives a program that sets `VK_LAYER_PATH`, but only loaders from
//! 1.3.296 on look for those in the environment. As an explicit one it reaches the older loaders too.

use super::security::TokenSid;
use super::wide;
use std::ffi::OsString;
use std::path::Path;
use std::process::Command;
use std::ptr::null_mut;
use std::{env, fs, io};
use windows_sys::Win32::Security::{GetSidSubAuthority, GetSidSubAuthorityCount, TokenIntegrityLevel};
use windows_sys::Win32::System::Registry::*;
use windows_sys::Win32::System::SystemServices::SECURITY_MANDATORY_HIGH_RID;

pub const LIBRARY_NAME: &str = "vkfault.dll";

/// Programs of either width see the same key.
const LAYERS_KEY: &str = r"SOFTWARE\Khronos\Vulkan\ImplicitLayers";

/// The reasons for which a process does not load the layer, one to a line.
pub const USUAL_OBSTACLES: &str = "  \
  - It runs as administrator, and the Vulkan loader then ignores the layer.
  - A launcher cleared the environment.";

/// How to get a loader.
pub const LOADER_ADVICE: &str = "Install or update your GPU's driver, which brings vulkan-1.dll.";

/// Puts a layer's manifest where the loader will look once it is told of `root`.
pub fn write_manifest(root: &Path, name: &str, manifest: &str) -> io::Result<()> {
    fs::create_dir_all(root)?;
    fs::write(root.join(name), manifest)
}

/// Makes every program of this user load a layer. `home` is the folder of vkfault's own files.
pub fn register(home: &Path, name: &str, manifest: &str) -> io::Result<()> {
    write_manifest(home, name, manifest)?;
    let (key, value, is_off) = (wide(LAYERS_KEY), wide(home.join(name)), 0u32);
    // SAFETY: the texts are terminated, and the data has that size.
    from_registry(unsafe {
        RegSetKeyValueW(
            HKEY_CURRENT_USER,
            key.as_ptr(),
            value.as_ptr(),
            REG_DWORD,
            (&raw const is_off).cast(),
            4,
        )
    })
}

pub fn is_registered(home: &Path, name: &str) -> bool {
    let (key, value) = (wide(LAYERS_KEY), wide(home.join(name)));
    // SAFETY: the texts are terminated, and no data is asked for.
    let status = unsafe {
        RegGetValueW(
            HKEY_CURRENT_USER,
            key.as_ptr(),
            value.as_ptr(),
            RRF_RT_ANY,
            null_mut(),
            null_mut(),
            null_mut(),
        )
    };
    from_registry(status).is_ok()
}

/// Undoes [`register`], if that was done. The key is the loader's, and stays.
pub fn unregister(home: &Path, name: &str) -> io::Result<()> {
    if !is_registered(home, name) {
        return Ok(());
    }
    let (key, value) = (wide(LAYERS_KEY), wide(home.join(name)));
    // SAFETY: the texts are terminated.
    from_registry(unsafe { RegDeleteKeyValueW(HKEY_CURRENT_USER, key.as_ptr(), value.as_ptr()) })
}

fn from_registry(status: u32) -> io::Result<()> {
    if status == 0 { Ok(()) } else { Err(io::Error::from_raw_os_error(status as i32)) }
}

/// Makes the command load the layers in `root`, and not those of a capture that this one runs inside.
pub fn extend(
    command: &mut Command,
    root: &Path,
    names: &[String],
    outer_session: Option<&Path>,
) -> io::Result<()> {
    // The loader can open a file by any name, but it searches only a folder whose name is ASCII.
    let manifests = fs::read_dir(root)?.map(|file| Ok(file?.path())).collect::<io::Result<Vec<_>>>()?;
    for kind in ["LAYER_PATH", "IMPLICIT_LAYER_PATH"] {
        // The first overrides the second.
        let [only, added] = [format!("VK_{kind}"), format!("VK_ADD_{kind}")];
        let variable = if env::var_os(&only).is_some() { only } else { added };
        let own = env::var_os(&variable).unwrap_or_default();
        let inherited = env::split_paths(&own)
            .filter(|folder| !folder.as_os_str().is_empty())
            .filter(|folder| outer_session.is_none_or(|outer| !folder.starts_with(outer)));
        command.env(variable, env::join_paths(inherited.chain(manifests.clone())).map_err(io::Error::other)?);
    }
    let mut layers = OsString::from(names.join(";"));
    if let Some(own) = env::var_os("VK_INSTANCE_LAYERS").filter(|own| !own.is_empty()) {
        layers.extend([";".into(), own]);
    }
    command.env("VK_INSTANCE_LAYERS", layers);
    Ok(())
}

/// A path as text for a manifest or a search path.
pub fn loader_text(path: &Path) -> io::Result<&str> {
    path.to_str()
        .filter(|text| !text.contains(';'))
        .ok_or_else(|| io::Error::other("the Vulkan loader cannot take a character in this path"))
}

/// Why the loader will ignore the layer in any program that this process starts.
pub fn obstacle() -> Option<&'static str> {
    let level = TokenSid::of(TokenIntegrityLevel).ok()?;
    // SAFETY: the SID is valid, and an integrity level is its last part.
    let level =
        unsafe { *GetSidSubAuthority(level.raw(), u32::from(*GetSidSubAuthorityCount(level.raw())) - 1) };
    (level >= SECURITY_MANDATORY_HIGH_RID as u32).then_some(
        "vkfault is running as administrator, and the Vulkan loader ignores the layer in a program that does. \
         Run vkfault from a terminal that is not elevated.",
    )
}
