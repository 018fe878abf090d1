//! Builds the Vulkan layer as a shared library, for the `vkfault` command to embed.
//!
//! Packagers can set `VKFAULT_LAYER_LIBRARY` to a library that they built; docs/architecture.md says how.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if env::var_os("CARGO_FEATURE_CLI").is_none() {
        return;
    }
    println!("cargo::rerun-if-env-changed=VKFAULT_LAYER_LIBRARY");
    let library = match env::var_os("VKFAULT_LAYER_LIBRARY") {
        Some(prebuilt) => {
            let path = std::path::absolute(prebuilt).expect("VKFAULT_LAYER_LIBRARY is not a path");
            println!("cargo::rerun-if-changed={}", path.display());
            path
        }
        None => build_layer(),
    };
    println!("cargo::rustc-env=VKFAULT_EMBEDDED_LAYER={}", library.display());
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_else(|_| panic!("cargo did not set {name}"))
}

fn build_layer() -> PathBuf {
    println!("cargo::rerun-if-changed=Cargo.toml");
    let folder = PathBuf::from(variable("OUT_DIR")).join("layer");
    let target = variable("TARGET");
    let profile = if variable("PROFILE") == "release" { "layer" } else { "layer-dev" };
    let mut flags = variable("CARGO_ENCODED_RUSTFLAGS");
    if !flags.is_empty() {
        flags.push('\x1f');
    }
    flags.push_str("--cfg=vkfault_layer_only");

    let mut cargo = Command::new(variable("CARGO"));
    cargo
        .args(["rustc", "--lib", "--crate-type", "cdylib", "--no-default-features", "--features", "layer"])
        .args(["--profile", profile, "--target", &target, "--manifest-path"])
        .arg(PathBuf::from(variable("CARGO_MANIFEST_DIR")).join("Cargo.toml"))
        // The loader unloads layers with each instance, and the layer's state has to stay.
        .args(["--", "-Clink-arg=-Wl,-z,nodelete"])
        // The outer build holds the lock on its own folders.
        .env("CARGO_TARGET_DIR", &folder)
        .env("CARGO_BUILD_BUILD_DIR", &folder)
        .env("CARGO_ENCODED_RUSTFLAGS", flags)
        // Under clippy this would lint and not build.
        .env_remove("RUSTC_WORKSPACE_WRAPPER");
    // Inherited, they would make the inner build.rs start a third build.
    for (name, _) in env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("CARGO_FEATURE_")) {
        cargo.env_remove(name);
    }
    let status = cargo.status().expect("cannot run cargo to build the layer");
    assert!(status.success(), "building the layer failed");
    let library = folder.join(target).join(profile).join("libvkfault.so");
    for source in sources_of(&library).unwrap_or_else(|| vec!["src".into()]) {
        println!("cargo::rerun-if-changed={source}");
    }
    library
}

/// The files that went into a library. Cargo lists them beside it, as a rule for `make`.
fn sources_of(library: &Path) -> Option<Vec<String>> {
    let rule = fs::read_to_string(library.with_extension("d")).ok()?.replace("\\ ", "\0");
    Some(rule.split_once(": ")?.1.trim_end().split(' ').map(|path| path.replace('\0', " ")).collect())
}
