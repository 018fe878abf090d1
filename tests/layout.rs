//! Holds the direction of imports in `src/`, and keeps the operating system in `src/os/`. Tests are free of both.

use proc_macro2::{Ident, TokenStream, TokenTree};
use std::collections::{BTreeMap, BTreeSet};
use syn::punctuated::Punctuated;
use syn::visit::{self, Visit};
use syn::{Attribute, Item, Meta, Token, UseTree};

/// A folder or file under `src/`, and what it may import besides itself: other rows, or single files of theirs.
/// A file belongs to the longest row that its path starts with.
type Row = (&'static str, &'static [&'static [&'static str]]);

const SHARED: &[&str] = &["format/", "spirv/", "vulkan/", "os/", "journal/"];
const REPORT: &[&str] = &["format/", "report/"];
const RENDER: &[&str] = &["report/render/"];
/// Each stage may import those before it.
const STAGES: &[&str] = &[
    "analysis/symbolize/",
    "analysis/vendor/",
    "analysis/input/",
    "analysis/reconstruct/",
    "analysis/blame/",
    "analysis/verdict/",
    "analysis/locate/",
    "analysis/describe/",
    "analysis/mod.rs",
    "analysis/toolkit/",
];
const SIMULATION_SETTINGS: &[&str] = &["simulate/mod.rs", "simulate/simulation.rs"];

const fn stage(index: usize) -> &'static [&'static str] {
    STAGES.split_at(index).0
}

/// A row imports only from rows above it, so they cannot form a cycle.
const ROWS: &[Row] = &[
    ("format/", &[]),
    ("spirv/", &[&["format/"]]),
    ("vulkan/", &[&["format/"]]),
    ("os/", &[&["format/"]]),
    ("journal/", &[&["format/", "vulkan/", "os/"]]),
    ("simulate/", &[&["format/", "vulkan/", "os/"]]),
    ("layer/state/", &[SHARED]),
    ("layer/setup/", &[SHARED, &["layer/state/"]]),
    // The hooks put the simulator beneath themselves.
    (
        "layer/hooks/",
        &[SHARED, &["layer/state/", "layer/setup/", "simulate/mod.rs", "simulate/layer/mod.rs"]],
    ),
    ("layer/mod.rs", &[]),
    ("report/", &[]),
    ("report/render/", &[&["report/", "format/model/address.rs"]]),
    ("analysis/symbolize/", &[&["spirv/"]]),
    ("analysis/vendor/", &[REPORT, stage(1)]),
    ("analysis/input/", &[REPORT, stage(2)]),
    ("analysis/reconstruct/", &[REPORT, stage(3)]),
    ("analysis/blame/", &[REPORT, stage(4)]),
    ("analysis/verdict/", &[REPORT, stage(5)]),
    ("analysis/locate/", &[REPORT, stage(6)]),
    ("analysis/describe/", &[REPORT, stage(7)]),
    ("analysis/mod.rs", &[REPORT, stage(8)]),
    // Redaction keeps the names that it finds in the command table and among the simulations.
    (
        "analysis/toolkit/",
        &[REPORT, RENDER, stage(9), &["vulkan/generated/commands.rs"], SIMULATION_SETTINGS],
    ),
    ("agent/", &[SHARED, REPORT, RENDER, STAGES, SIMULATION_SETTINGS]),
    ("cli/", &[SHARED, REPORT, RENDER, STAGES, &["simulate/", "agent/"]]),
    ("fuzzing/", &[SHARED, REPORT, RENDER, STAGES]),
    ("lib.rs", &[REPORT, STAGES]),
];

const SYSTEM_ROW: &str = "os/";
const SYSTEM_PATHS: [&[&str]; 5] = [&["libc"], &["rustix"], &["memmap2"], &["windows_sys"], &["std", "os"]];
const SYSTEM_CFGS: [&str; 4] = ["unix", "windows", "target_os", "target_family"];

/// Of following one path.
const MOST_STEPS: usize = 16;

type Path = Vec<String>;

#[derive(Default)]
struct Module {
    file: String,
    defined: BTreeSet<String>,
    /// What each `use` calls its path.
    names: BTreeMap<String, Path>,
    globs: Vec<Path>,
    /// Every path in it, with its line.
    paths: Vec<(usize, Path)>,
    /// The lines that ask which system this is.
    system_cfgs: Vec<usize>,
}

type Modules = BTreeMap<Path, Module>;

/// Follows the `mod` lines, and notes what each module names.
struct Reader<'a> {
    source: &'a dyn Fn(&str) -> Option<String>,
    modules: Modules,
    at: Path,
}

impl Reader<'_> {
    fn here(&mut self) -> &mut Module {
        self.modules.entry(self.at.clone()).or_default()
    }

    fn read_file(&mut self, candidates: &[String]) {
        let found = candidates.iter().find_map(|file| Some((file, (self.source)(file)?)));
        let (file, text) = found.unwrap_or_else(|| panic!("src/ has none of {candidates:?}"));
        self.here().file = file.clone();
        self.visit_file(&syn::parse_file(&text).unwrap_or_else(|error| panic!("src/{file}: {error}")));
    }

    fn read_use(&mut self, tree: &UseTree, before: &[String]) {
        let with = |last: &Ident| {
            Path::from_iter(before.iter().cloned().chain((last != "self").then(|| last.to_string())))
        };
        let (span, path) = match tree {
            UseTree::Path(next) => {
                return self.read_use(&next.tree, &[before, &[next.ident.to_string()]].concat());
            }
            UseTree::Group(group) => return group.items.iter().for_each(|tree| self.read_use(tree, before)),
            UseTree::Name(last) => (last.ident.span(), with(&last.ident)),
            UseTree::Rename(last) => (last.ident.span(), with(&last.ident)),
            UseTree::Glob(glob) => (glob.star_token.span, before.to_vec()),
        };
        let module = self.here();
        match tree {
            UseTree::Glob(_) => module.globs.push(path.clone()),
            UseTree::Rename(last) => _ = module.names.insert(last.rename.to_string(), path.clone()),
            _ => module.names.extend(path.last().map(|name| (name.clone(), path.clone()))),
        }
        module.paths.push((span.start().line, path));
    }

    /// `syn` leaves the inside of macros and attributes as tokens.
    fn read_tokens(&mut self, tokens: TokenStream, is_cfg: bool) {
        let (mut colons, mut word) = (0, None::<Ident>);
        for token in tokens {
            match &token {
                TokenTree::Punct(mark) if mark.as_char() == ':' => {
                    colons += 1;
                    continue;
                }
                TokenTree::Group(group) => {
                    let follows_cfg = word.as_ref().is_some_and(is_cfg_name);
                    self.read_tokens(group.stream(), is_cfg || follows_cfg);
                    word = None;
                }
                TokenTree::Ident(name) => {
                    let (line, module) = (name.span().start().line, self.here());
                    if is_cfg && SYSTEM_CFGS.iter().any(|cfg| name == cfg) {
                        module.system_cfgs.push(line);
                    }
                    match module.paths.last_mut().filter(|_| colons == 2 && word.is_some()) {
                        Some((_, path)) => path.push(name.to_string()),
                        None => module.paths.push((line, vec![name.to_string()])),
                    }
                    word = Some(name.clone());
                }
                TokenTree::Punct(mark) if mark.as_char() == '!' => {}
                _ => word = None,
            }
            colons = 0;
        }
    }
}

fn is_cfg_name(name: &Ident) -> bool {
    name == "cfg" || name == "cfg_attr"
}

/// Whether this attribute, or this part of a `cfg`, holds only in a test build.
fn needs_test(meta: &Meta) -> bool {
    let Meta::List(list) = meta else { return meta.path().is_ident("test") };
    let parts = list.parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated);
    (list.path.is_ident("cfg") || list.path.is_ident("all"))
        && parts.is_ok_and(|parts| parts.iter().any(needs_test))
}

impl Visit<'_> for Reader<'_> {
    fn visit_item(&mut self, item: &Item) {
        let (attributes, name): (&[Attribute], _) = match item {
            Item::Const(item) => (&item.attrs, Some(&item.ident)),
            Item::Enum(item) => (&item.attrs, Some(&item.ident)),
            Item::Fn(item) => (&item.attrs, Some(&item.sig.ident)),
            Item::Static(item) => (&item.attrs, Some(&item.ident)),
            Item::Struct(item) => (&item.attrs, Some(&item.ident)),
            Item::Trait(item) => (&item.attrs, Some(&item.ident)),
            Item::Type(item) => (&item.attrs, Some(&item.ident)),
            Item::Impl(item) => (&item.attrs, None),
            Item::Mod(item) => (&item.attrs, None),
            Item::Use(item) => (&item.attrs, None),
            _ => (&[], None),
        };
        if !attributes.iter().any(|attribute| needs_test(&attribute.meta)) {
            self.here().defined.extend(name.map(Ident::to_string));
            visit::visit_item(self, item);
        }
    }

    fn visit_item_mod(&mut self, item: &syn::ItemMod) {
        item.attrs.iter().for_each(|attribute| self.visit_attribute(attribute));
        let outer_file = self.here().file.clone();
        self.at.push(item.ident.to_string());
        if let Some((_, items)) = &item.content {
            self.here().file = outer_file;
            items.iter().for_each(|item| self.visit_item(item));
        } else {
            self.read_file(&[".rs", "/mod.rs"].map(|ending| self.at.join("/") + ending));
        }
        self.at.pop();
    }

    fn visit_use_tree(&mut self, tree: &UseTree) {
        self.read_use(tree, &[]);
    }

    /// `pub(super)` imports nothing.
    fn visit_visibility(&mut self, _: &syn::Visibility) {}

    fn visit_path(&mut self, path: &syn::Path) {
        let line = path.segments[0].ident.span().start().line;
        self.here().paths.push((line, path.segments.iter().map(|part| part.ident.to_string()).collect()));
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.visit_path(&call.path);
        self.read_tokens(call.tokens.clone(), call.path.is_ident("cfg"));
    }

    fn visit_meta_list(&mut self, list: &syn::MetaList) {
        self.read_tokens(list.tokens.clone(), list.path.get_ident().is_some_and(is_cfg_name));
    }
}

/// The module that defines what `path` means in `from`, through any `use`; `None` outside the crate.
fn home(modules: &Modules, from: &[String], path: &[String], depth: usize) -> Option<Path> {
    let Some((first, rest)) = path.split_first() else { return Some(from.to_vec()) };
    // Globs can lead in a circle.
    let depth = depth.checked_sub(1)?;
    let child = [from, std::slice::from_ref(first)].concat();
    let next = match first.as_str() {
        "crate" => Vec::new(),
        "self" => from.to_vec(),
        "super" => from.split_last()?.1.to_vec(),
        _ if modules.contains_key(&child) => child,
        _ if modules[from].defined.contains(first) => return Some(from.to_vec()),
        _ => {
            let module = &modules[from];
            return match module.names.get(first) {
                Some(full) => home(modules, from, &[full, rest].concat(), depth),
                None => module.globs.iter().filter(|glob| glob[0] != *first).find_map(|glob| {
                    let source = home(modules, from, glob, depth).filter(|source| source != from)?;
                    home(modules, &source, path, depth)
                }),
            };
        }
    };
    home(modules, &next, rest, depth).or(Some(next))
}

fn row_of(file: &str) -> Option<&'static Row> {
    ROWS.iter().filter(|row| file.starts_with(row.0)).max_by_key(|row| row.0.len())
}

/// `source` gives the text of a file under `src/`.
fn breaches(source: &dyn Fn(&str) -> Option<String>) -> Vec<String> {
    let mut reader = Reader { source, modules: Modules::new(), at: Path::new() };
    reader.read_file(&["lib.rs".into()]);
    let modules = reader.modules;
    let mut found = BTreeSet::new();
    for (name, module) in &modules {
        let mut breach = |line: usize, what: String| _ = found.insert((&module.file, line, what));
        let Some(&(row, allowed)) = row_of(&module.file) else {
            breach(1, "no row in tests/layout.rs holds this file".into());
            continue;
        };
        for &line in module.system_cfgs.iter().filter(|_| row != SYSTEM_ROW) {
            breach(line, format!("only {SYSTEM_ROW} may ask which system this is"));
        }
        // A lone word is a variable, or a name whose `use` is checked.
        for (line, path) in module.paths.iter().filter(|(_, path)| path.len() > 1) {
            let is_system = SYSTEM_PATHS.iter().any(|start| path.iter().take(start.len()).eq(*start));
            if is_system && row != SYSTEM_ROW {
                breach(*line, format!("only {SYSTEM_ROW} may use {}", path.join("::")));
            }
            let Some(file) = home(&modules, name, path, MOST_STEPS).map(|home| modules[&home].file.as_str())
            else {
                continue;
            };
            let Some(&(other, _)) = row_of(file) else { continue };
            if other != row && !allowed.concat().iter().any(|&entry| entry == other || entry == file) {
                breach(*line, format!("{row} may not import {file}"));
            }
        }
    }
    found.into_iter().map(|(file, line, what)| format!("src/{file}:{line}: {what}")).collect()
}

#[test]
fn the_source_keeps_to_its_layout() {
    let found =
        breaches(&|file| std::fs::read_to_string(format!("{}/src/{file}", env!("CARGO_MANIFEST_DIR"))).ok());
    assert!(found.is_empty(), "\n{}", found.join("\n"));
}

#[test]
fn a_row_imports_only_from_rows_above_it() {
    for (index, (row, allowed)) in ROWS.iter().enumerate() {
        assert!(
            std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(row).exists(),
            "{row} is gone"
        );
        for entry in allowed.concat() {
            assert!(
                row_of(entry).is_some_and(|other| ROWS[..index].contains(other)),
                "{row} imports {entry}"
            );
        }
    }
}

/// The breaches in a small crate whose `format/mod.rs` has this text.
fn breaches_in_format(text: &str) -> Vec<String> {
    let files = BTreeMap::from([
        ("lib.rs", "mod format; mod os; mod report; pub use report::Report;"),
        ("format/mod.rs", text),
        ("os/mod.rs", "use crate::format::Time; #[cfg(unix)] pub fn now() -> Time { libc::time() }"),
        ("report/mod.rs", "pub struct Report;"),
    ]);
    breaches(&|file| files.get(file).map(|text| text.to_string()))
}

#[test]
fn a_forbidden_import_is_caught_however_it_is_written() {
    for text in [
        "use crate::report::Report;",
        "use crate::{format, report::{self as r}};",
        "use super::report::*;",
        "use crate::Report;",
        "fn f(_: Vec<super::Report>) {}",
        "mod inner { type T = super::super::report::Report; }",
        "fn f() { println!(\"{:?}\", [crate::report::Report]); }",
        "#[cfg(any(test, fuzzing))] use crate::report;",
    ] {
        let found = breaches_in_format(&format!("\n{text}"));
        assert_eq!(found, ["src/format/mod.rs:2: format/ may not import report/mod.rs"], "{text}");
    }
}

#[test]
fn a_system_call_outside_os_is_caught() {
    for (text, what) in [
        ("fn f() { unsafe { libc::getpid() }; }", "use libc::getpid"),
        ("use rustix::fs;", "use rustix::fs"),
        ("use std::{io, os::fd};", "use std::os::fd"),
        ("#[cfg(not(target_os = \"linux\"))] fn f() {}", "ask which system this is"),
        ("fn f() { assert!(cfg!(windows)); }", "ask which system this is"),
    ] {
        assert_eq!(breaches_in_format(text), [format!("src/format/mod.rs:1: only os/ may {what}")]);
    }
}

#[test]
fn a_folder_with_no_row_is_caught() {
    let files = BTreeMap::from([
        ("lib.rs", "mod layer;"),
        ("layer/mod.rs", "mod extras;"),
        ("layer/extras/mod.rs", ""),
    ]);
    let found = breaches(&|file| files.get(file).map(|text| text.to_string()));
    assert_eq!(found, ["src/layer/extras/mod.rs:1: no row in tests/layout.rs holds this file"]);
}

#[test]
fn tests_may_import_anything() {
    let text = "#[cfg(all(test, unix))] mod tests { use crate::Report; } #[test] fn t() { libc::getpid(); }";
    assert_eq!(breaches_in_format(text), [""; 0]);
}
