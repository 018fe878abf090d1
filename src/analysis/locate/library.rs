//! The modules and code objects that a report needs, with whatever `--symbols` adds to them.

use crate::analysis::symbolize::folders::{self, Kind};
use crate::analysis::symbolize::{elf, spirv};
use crate::format::model::{Facts, ObjectId, ShaderHash, Stage};
use crate::report::{Location, Missing};
use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

pub struct Library {
    modules: BTreeMap<ShaderHash, Result<spirv::Module, String>>,
    code: BTreeMap<ObjectId, Result<elf::Code, String>>,
    has_symbols: bool,
}

impl Library {
    pub fn open(
        facts: &Facts,
        shaders: impl Iterator<Item = ShaderHash>,
        pipelines: BTreeSet<ObjectId>,
        symbols: &[PathBuf],
    ) -> Self {
        let mut wanted: BTreeSet<_> = shaders.collect();
        let stored = facts.shaders.iter().filter(|shader| wanted.remove(&shader.hash));
        let mut library = Self {
            modules: stored
                .map(|shader| {
                    (shader.hash, spirv::Module::parse(&shader.code).map_err(|error| error.to_string()))
                })
                .collect(),
            code: pipelines.into_iter().map(|pipeline| (pipeline, read_code(facts, pipeline))).collect(),
            has_symbols: !symbols.is_empty(),
        };
        library.modules.extend(crate::analysis::reconstruct::redacted::removed_modules(wanted, symbols));
        library.search(symbols);
        library
    }

    fn search(&mut self, symbols: &[PathBuf]) {
        let mut modules: Vec<_> = self.modules.values_mut().flatten().collect();
        let mut code: Vec<_> = self.code.values_mut().flatten().collect();
        modules.retain(|module| module.lacks_lines() || module.lacks_source());
        code.retain(|code| code.lacks_lines() || code.lacks_source());
        if !modules.is_empty() {
            for twin in
                folders::files(symbols, Kind::Spirv).filter_map(|bytes| spirv::Module::parse(&bytes).ok())
            {
                modules.iter_mut().for_each(|module| {
                    _ = (module.lacks_lines() || module.lacks_source()) && module.adopt(&twin)
                });
            }
        }
        if !code.is_empty() {
            for twin in folders::files(symbols, Kind::Elf) {
                code.iter_mut().for_each(|code| _ = code.lacks_lines() && code.adopt(&twin));
            }
        }
        // Only debug info names the sources to look for.
        modules.retain(|module| !module.lacks_lines() && module.lacks_source());
        code.retain(|code| !code.lacks_lines() && code.lacks_source());
        if !modules.is_empty() || !code.is_empty() {
            for bytes in folders::files(symbols, Kind::Text) {
                let text = encoding_rs::UTF_8.decode(&bytes).0;
                modules.iter_mut().for_each(|module| _ = module.offer_source(&text));
                code.iter_mut().for_each(|code| _ = code.offer_source(&bytes));
            }
        }
    }

    pub fn module(&self, stage: &Stage) -> Option<&spirv::Module> {
        self.by_hash(stage.shader?)
    }

    pub fn by_hash(&self, hash: ShaderHash) -> Option<&spirv::Module> {
        self.modules.get(&hash)?.as_ref().ok()
    }

    pub fn is_innocent(&self, location: &Location, suspicion: spirv::Suspicion) -> bool {
        let module = self.modules.iter().find(|(hash, _)| location.shader == Some(hash.to_string()));
        let found = module.and_then(|(_, module)| module.as_ref().ok()).zip(location.spirv_offset);
        found.is_some_and(|(module, offset)| module.is_innocent(offset, suspicion))
    }

    /// The error says why there is none.
    pub fn code(&self, pipeline: ObjectId) -> Result<&elf::Code, String> {
        self.code.get(&pipeline).map_or(Err(NO_CODE.into()), |code| code.as_ref().map_err(String::clone))
    }

    /// What keeps the first suspect's locations from showing their source, and the modules that could not be read.
    pub fn shortcomings(&self, locations: &[Location]) -> Vec<Missing> {
        let unmatched = if self.has_symbols { "nothing under --symbols matches; " } else { "" };
        let mut missing = Vec::new();
        for (hash, module) in &self.modules {
            let name = hash.to_string();
            let is_bare =
                |location: &Location| location.shader.as_ref() == Some(&name) && location.excerpt.is_empty();
            match module {
                Err(error) => missing.push(Missing::new(format!("the code of shader {name:.16}"), error)),
                Ok(module) if locations.iter().any(is_bare) => {
                    missing.extend(module.advice().map(|advice| {
                        let what = if module.lacks_lines() { "source lines" } else { "the source text" };
                        Missing::new(format!("{what} of shader {name:.16}"), format!("{unmatched}{advice}"))
                    }))
                }
                Ok(_) => {}
            }
        }
        if self.code.values().flatten().any(elf::Code::lacks_lines) {
            let why = format!("{unmatched}it has no DWARF; give an unstripped copy with --symbols");
            missing.push(Missing::new("source lines of the driver's code object", why));
        }
        missing
    }
}

const NO_CODE: &str = "the driver gave no code object for it";

fn read_code(facts: &Facts, pipeline: ObjectId) -> Result<elf::Code, String> {
    let stages: Vec<_> = facts.code_objects.iter().filter(|code| code.pipeline == pipeline).collect();
    let binaries: Vec<_> =
        stages.iter().map(|code| &code.binary).filter(|binary| !binary.is_empty()).collect();
    let listings: BTreeSet<&str> = stages.iter().map(|code| code.disassembly.as_str()).collect();
    match binaries[..] {
        [] => Err(NO_CODE.into()),
        [binary] => elf::Code::parse(binary, &Vec::from_iter(listings).join("\n"))
            .map_err(|error| format!("its code object cannot be read: {error}")),
        _ => Err("it has several code objects, and nothing says where each was loaded".into()),
    }
}
