//! Builds the Vulkan layer as a shared library, for the `vkfault` command to embed.
//!
//! Packagers can set `VKFAULT_LAYER_LIBRARY` and `VKFAULT_LAYER_LIBRARY_32` to libraries that they built;
//! docs/architecture.md says how.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

/// What Linux gives a main thread. Windows would give an eighth of it.
const STACK_SIZE: usize = 8 << 20;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if env::var_os("CARGO_FEATURE_CLI").is_none() {
        return;
    }
    let target = variable("TARGET");
    if target.ends_with("-windows-msvc") {
        println!("cargo::rustc-link-arg-bins=/STACK:{STACK_SIZE}");
    } else if target.contains("-windows-") {
        println!("cargo::rustc-link-arg-bins=-Wl,--stack,{STACK_SIZE}");
    }

    let own = prebuilt("VKFAULT_LAYER_LIBRARY");
    let target_32 = target.strip_prefix("x86_64-").map(|rest| format!("i686-{rest}"));
    // A debug build does without, since every change would build the layer twice.
    let may_build_32 = own.is_none() && variable("PROFILE") == "release";
    let own = own.or_else(|| build_layer(&target)).expect("building the layer failed");
    let narrow = prebuilt("VKFAULT_LAYER_LIBRARY_32")
        .or_else(|| try_32_bit_layer(target_32.as_deref().filter(|_| may_build_32)?))
        .unwrap_or_else(empty_file);
    println!("cargo::rustc-env=VKFAULT_EMBEDDED_LAYER={}", own.display());
    println!("cargo::rustc-env=VKFAULT_EMBEDDED_LAYER_32={}", narrow.display());
    println!("cargo::rustc-env=VKFAULT_TARGET_32={}", target_32.unwrap_or_default());
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_else(|_| panic!("cargo did not set {name}"))
}

fn prebuilt(name: &str) -> Option<PathBuf> {
    println!("cargo::rerun-if-env-changed={name}");
    let path = std::path::absolute(env::var_os(name)?).unwrap_or_else(|_| panic!("{name} is not a path"));
    println!("cargo::rerun-if-changed={}", path.display());
    Some(path)
}

fn empty_file() -> PathBuf {
    let path = PathBuf::from(variable("OUT_DIR")).join("no-layer");
    if !path.exists() {
        fs::write(&path, "").expect("cannot write to OUT_DIR");
    }
    path
}

/// Builds it if Rust has the target. A missing linker must not stop the installation.
fn try_32_bit_layer(target: &str) -> Option<PathBuf> {
    let mut rustc = Command::new(variable("RUSTC"));
    let folder = rustc.args(["--print", "target-libdir", "--target", target]).output().ok()?.stdout;
    if !Path::new(String::from_utf8(folder).ok()?.trim_end()).is_dir() {
        return None;
    }
    let library = build_layer(target);
    if library.is_none() {
        println!(
            "cargo::warning=the layer for {target} could not be built, so 32-bit programs will run unrecorded"
        );
    }
    library
}

fn build_layer(target: &str) -> Option<PathBuf> {
    println!("cargo::rerun-if-changed=Cargo.toml");
    let folder = PathBuf::from(variable("OUT_DIR")).join("layer");
    let profile = if variable("PROFILE") == "release" { "layer" } else { "layer-dev" };
    let mut flags = variable("CARGO_ENCODED_RUSTFLAGS");
    if !flags.is_empty() {
        flags.push('\x1f');
    }
    flags.push_str("--cfg=vkfault_layer_only");
    let is_windows = target.contains("-windows-");

    let mut cargo = Command::new(variable("CARGO"));
    cargo
        .args(["rustc", "--lib", "--crate-type", "cdylib", "--no-default-features", "--features", "layer"])
        .args(["--profile", profile, "--target", target, "--manifest-path"])
        .arg(PathBuf::from(variable("CARGO_MANIFEST_DIR")).join("Cargo.toml"))
        // The outer build holds the lock on its own folders.
        .env("CARGO_TARGET_DIR", &folder)
        .env("CARGO_BUILD_BUILD_DIR", &folder)
        .env("CARGO_ENCODED_RUSTFLAGS", flags)
        // Under clippy this would lint and not build.
        .env_remove("RUSTC_WORKSPACE_WRAPPER");
    // The loader unloads layers with each instance, and the layer's state has to stay. A DLL sees to that itself.
    if !is_windows {
        cargo.args(["--", "-Clink-arg=-Wl,-z,nodelete"]);
    }
    // Inherited, they would make the inner build.rs start a third build.
    for (name, _) in env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("CARGO_FEATURE_")) {
        cargo.env_remove(name);
    }
    if !cargo.status().expect("cannot run cargo to build the layer").success() {
        return None;
    }
    let name = if is_windows { "vkfault.dll" } else { "libvkfault.so" };
    let library = folder.join(target).join(profile).join(name);
    for source in sources_of(&library).unwrap_or_else(|| vec!["src".into()]) {
        println!("cargo::rerun-if-changed={source}");
    }
    Some(library)
}

/// The files that went into a library. Cargo lists them beside it, as a rule for `make`.
fn sources_of(library: &Path) -> Option<Vec<String>> {
    let rule = fs::read_to_string(library.with_extension("d")).ok()?.replace("\\ ", "\0");
    Some(rule.split_once(": ")?.1.trim_end().split(' ').map(|path| path.replace('\0', " ")).collect())
}
