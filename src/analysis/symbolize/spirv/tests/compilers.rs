//! Runs the rig's shader compilers and SPIR-V tools.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use naga::back::spv;
use naga::valid::{Capabilities, ValidationFlags, Validator};

fn checkout() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn rig() -> PathBuf {
    checkout().join(std::env::var_os("VKFAULT_RIG").unwrap_or("target/rig".into()))
}

fn shaders() -> PathBuf {
    checkout().join("src/analysis/symbolize/spirv/tests/shaders")
}

/// The text of a shader, by any path that a compiler gives it.
pub fn source(name: &str) -> String {
    fs::read_to_string(shaders().join(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
}

fn run(command: &mut Command) -> Vec<u8> {
    let output = command.current_dir(shaders()).output();
    let output = output.unwrap_or_else(|error| panic!("{command:?}: {error}; run scripts/setup"));
    let said = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success(), "{command:?}: {}: {}{}", output.status, said[0], said[1]);
    output.stdout
}

fn in_rig(name: &str) -> Command {
    let mut command = Command::new(checkout().join("tests/rig/with-driver"));
    command.arg(rig()).arg("lavapipe").arg(rig().join("root/usr/bin").join(name));
    command
}

/// Panics with spirv-val's message if the module is not valid in an environment such as `vulkan1.2`.
#[cfg(any(feature = "cli", feature = "layer"))]
pub fn validate(code: &[u8], environment: &str) {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(file.path(), code).unwrap();
    run(in_rig("spirv-val").args(["--target-env", environment]).arg(file.path()));
}

/// What `TOOL OPTIONS INPUT -o OUTPUT` writes.
fn tool(name: &str, options: &str, input: &Path) -> Vec<u8> {
    let output = tempfile::NamedTempFile::new().unwrap();
    run(in_rig(name).args(options.split_whitespace()).arg(input).arg("-o").arg(output.path()));
    fs::read(output.path()).unwrap()
}

/// The same for an input that is not in a file.
pub fn filter(name: &str, options: &str, input: &[u8]) -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(file.path(), input).unwrap();
    tool(name, options, file.path())
}

pub fn glslang(name: &str, options: &str) -> Vec<u8> {
    let language = if name.ends_with(".hlsl") { "-D -e main" } else { "" };
    tool("glslang", &format!("-V -S comp {language} {options}"), Path::new(name))
}

pub fn glslang_text(text: &str, options: &str) -> Vec<u8> {
    filter("glslang", &format!("-V -S comp -I. {options}"), text.as_bytes())
}

pub fn optimised(code: &[u8]) -> Vec<u8> {
    filter("spirv-opt", "-O", code)
}

/// Only for modules with `OpLine`. spirv-opt 2025.1 crashes when it strips non-semantic debug info.
pub fn stripped(code: &[u8]) -> Vec<u8> {
    filter("spirv-opt", "--strip-debug", code)
}

pub fn slang(options: &str) -> Vec<u8> {
    slang_file("particles.slang", options)
}

pub fn slang_file(name: &str, options: &str) -> Vec<u8> {
    let mut command = Command::new(rig().join("venv/bin/python"));
    command.arg(checkout().join("scripts/compile_slang.py"));
    run(command.arg(name).args("-target spirv -entry main".split(' ')).args(options.split_whitespace()))
}

pub fn naga(has_debug_info: bool) -> Vec<u8> {
    let (file_name, text) = ("particles.wgsl", source("particles.wgsl"));
    let module = naga::front::wgsl::parse_str(&text).unwrap();
    let info = Validator::new(ValidationFlags::all(), Capabilities::all()).validate(&module).unwrap();
    let debug_info = spv::DebugInfo { source_code: &text, file_name, language: spv::SourceLanguage::WGSL };
    let mut options = spv::Options { debug_info: has_debug_info.then_some(debug_info), ..Default::default() };
    options.flags.set(spv::WriterFlags::DEBUG, has_debug_info);
    spv::write_vec(&module, &info, &options, None).unwrap().into_iter().flat_map(u32::to_le_bytes).collect()
}
