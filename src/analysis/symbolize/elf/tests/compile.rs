//! Makes code objects with LLVM's tools, and asks them about the result. The end-to-end tests use it too.

use md5::{Digest, Md5};
use serde_json::Value;
use std::fs;
use std::path::PathBuf;
use std::process::Command;
use tempfile::TempDir;

pub const EMIT: &str = include_str!("emit.comp");
pub const POOL: &str = include_str!("pool.glsl");

/// What the debug info holds of the source.
#[derive(Clone, Copy, Debug)]
pub enum Debug {
    Dwarf4,
    Checksums,
    Embedded,
}

pub fn program(debug: Debug) -> String {
    let describe = |text: &str| {
        let checksum: String = Md5::digest(text).iter().map(|byte| format!("{byte:02x}")).collect();
        let escaped: String = text.bytes().map(|byte| format!("\\{byte:02x}")).collect();
        match debug {
            Debug::Dwarf4 => String::new(),
            Debug::Checksums => format!(", checksumkind: CSK_MD5, checksum: \"{checksum}\""),
            Debug::Embedded => format!(", source: \"{escaped}\""),
        }
    };
    include_str!("emit.ll")
        .replace("%DWARF%", if matches!(debug, Debug::Dwarf4) { "4" } else { "5" })
        .replace("%EMIT%", &describe(EMIT))
        .replace("%POOL%", &describe(POOL))
}

/// Another constant in one instruction, and the same debug info.
pub fn altered(program: &str) -> String {
    program.replace("i32 7, ptr", "i32 8, ptr")
}

/// A folder of code objects that were all made from one program:
///
/// - `pal.o`, as llc makes it for AMD's Vulkan driver, with `.rel` relocations;
/// - `rela.o`, the same assembly with `.rela`, since LLVM 19's linker and symbolizer read no other;
/// - `linked.so`, linked from that;
/// - `stripped.o` and `stripped.so`.
pub struct Objects(TempDir);

pub struct Instruction {
    pub section: String,
    pub function: String,
    pub address: u64,
    pub text: String,
    pub encoding: String,
}

impl Objects {
    pub fn new(program: &str, options: &str) -> Self {
        let objects = Self(TempDir::new().unwrap());
        fs::write(objects.path("emit.ll"), program).unwrap();
        let llc = format!("llc-19 -mtriple=amdgcn--amdpal -mcpu=gfx1030 {options} emit.ll");
        objects.run(&format!("{llc} -filetype=obj -o pal.o"));
        let assembly = objects.run(&format!("{llc} -o -"));
        let (before, rest) = assembly.split_once(".amdgpu_pal_metadata").unwrap();
        let (_, after) = rest.split_once(".end_amdgpu_pal_metadata").unwrap();
        let lines = before.lines().chain(after.lines()).filter(|line| !line.contains("amdpal"));
        fs::write(objects.path("rela.s"), Vec::from_iter(lines).join("\n")).unwrap();
        objects.run("llvm-mc-19 -triple=amdgcn--amdhsa -mcpu=gfx1030 -filetype=obj rela.s -o rela.o");
        objects.run("ld.lld-19 -shared rela.o -o linked.so");
        objects.run("llvm-strip-19 --strip-all pal.o -o stripped.o");
        objects.run("llvm-strip-19 --strip-all linked.so -o stripped.so");
        objects
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn run(&self, line: &str) -> String {
        let mut words = line.split_whitespace();
        let output = Command::new(words.next().unwrap()).args(words).current_dir(&self.0).output();
        let output = output.unwrap_or_else(|error| panic!("{line}: {error}; run scripts/setup"));
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    pub fn disassembly(&self, name: &str) -> String {
        self.run(&format!("llvm-objdump-19 -d {name}"))
    }

    /// Those of the functions, without the padding after their last instruction.
    pub fn instructions(&self, name: &str) -> Vec<Instruction> {
        let (mut section, mut function, mut found) = (String::new(), None, Vec::new());
        for line in self.disassembly(name).lines() {
            if let Some(name) = line.strip_prefix("Disassembly of section ") {
                section = name.trim_end_matches(':').to_owned();
            } else if let Some((_, name)) = line.strip_suffix(">:").and_then(|line| line.split_once('<')) {
                function = Some(name.to_owned()).filter(|name| *name != section);
            } else if let (Some(name), Some((text, comment))) = (function.clone(), line.split_once("// ")) {
                let (address, rest) = comment.split_once(": ").unwrap();
                function.take_if(|_| text.contains("s_endpgm") || text.contains("s_setpc"));
                found.push(Instruction {
                    section: section.clone(),
                    function: name,
                    address: u64::from_str_radix(address, 16).unwrap(),
                    text: text.trim().to_owned(),
                    encoding: rest.split(" <").next().unwrap().to_owned(),
                });
            }
        }
        found
    }

    /// For each instruction of the file, the frames that llvm-symbolizer gives the same one in `linked.so`.
    pub fn symbolized(&self, name: &str) -> Vec<(Instruction, Vec<Value>)> {
        let (own, linked) = (self.instructions(name), self.instructions("linked.so"));
        let code = |all: &[Instruction]| {
            Vec::from_iter(all.iter().map(|one| [&one.function, &one.encoding].map(String::clone)))
        };
        assert_eq!(code(&own), code(&linked));
        let addresses: String = linked.iter().map(|one| format!(" {:#x}", one.address)).collect();
        let answers = self.run(&format!("llvm-symbolizer-19 --obj=linked.so --output-style=JSON{addresses}"));
        let answers: Vec<Value> = serde_json::from_str(&answers).unwrap();
        assert_eq!(answers.len(), own.len());
        own.into_iter()
            .zip(answers.iter().map(|answer| answer["Symbol"].as_array().unwrap().clone()))
            .collect()
    }

    /// What to add to an instruction's address to get its offset, once the loadable sections are put one
    /// after another; and the size of them all.
    pub fn packed(&self, name: &str, section: &str) -> (u64, u64) {
        let text = self.run(&format!("llvm-readobj-19 --sections --elf-output-style=JSON {name}"));
        let files: Value = serde_json::from_str(&text).unwrap();
        let (mut shift, mut end) = (None, 0_u64);
        for header in files[0]["Sections"].as_array().unwrap().iter().map(|entry| &entry["Section"]) {
            let number = |key: &str| header[key].as_u64().unwrap();
            if header["Flags"].to_string().contains("SHF_ALLOC") {
                let start = end.next_multiple_of(number("AddressAlignment").max(1));
                if header["Name"]["Name"] == section {
                    shift = Some(start.wrapping_sub(number("Address")));
                }
                end = start + number("Size");
            }
        }
        (shift.unwrap(), end)
    }
}
