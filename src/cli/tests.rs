//! What is made from the command line's definition: the help, completions/ and man/.

use super::{Arguments, completions};
use clap::CommandFactory;
use clap_complete::{Generator, Shell};
use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

fn commands() -> Vec<clap::Command> {
    let mut root = Arguments::command().disable_help_subcommand(true);
    root.build();
    [root.clone()].into_iter().chain(root.get_subcommands().cloned()).collect()
}

/// Checks that the folder holds these files and no others.
fn assert_current(folder: &str, wanted: BTreeMap<String, String>) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder);
    if std::env::var_os("UPDATE_GENERATED").is_some() {
        let _ = fs::remove_dir_all(&folder);
        fs::create_dir(&folder).unwrap();
        wanted.iter().for_each(|(name, text)| fs::write(folder.join(name), text).unwrap());
    }
    let read = |file: fs::DirEntry| {
        (file.file_name().into_string().unwrap(), fs::read_to_string(file.path()).unwrap())
    };
    let found: BTreeMap<_, _> = fs::read_dir(&folder).unwrap().flatten().map(read).collect();
    assert!(found == wanted, "{} is stale; run scripts/regenerate", folder.display());
}

#[test]
fn the_generated_completions_are_current() {
    let shells = [Shell::Bash, Shell::Zsh, Shell::Fish, Shell::PowerShell];
    assert_current(
        "completions",
        shells.map(|shell| (shell.file_name("vkfault"), completions::script(shell))).into(),
    );
}

#[test]
fn the_generated_manual_is_current() {
    let page = |command: clap::Command| {
        let examples = command.get_after_help().unwrap().to_string();
        let manual = clap_mangen::Man::new(command.after_help(None::<&str>)).source("vkfault");
        let mut text = Vec::new();
        manual.render(&mut text).unwrap();
        // clap_mangen would fill the examples' lines into one paragraph.
        let examples = examples.replace('\\', "\\e").replace('-', "\\-").replace('\'', "\\(aq");
        (
            manual.get_filename(),
            format!("{}.SH USE\n.nf\n{examples}\n.fi\n", String::from_utf8(text).unwrap()),
        )
    };
    assert_current("man", commands().into_iter().map(page).collect());
}

#[test]
fn each_help_has_an_example_that_parses() {
    for command in commands() {
        let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
        let stages =
            help.lines().filter(|line| line.starts_with("  ")).flat_map(|line| line.split(['|', '>', '<']));
        let calls: Vec<_> = stages.filter(|stage| stage.trim_start().starts_with("vkfault ")).collect();
        assert!(
            calls.iter().any(|call| call.contains(command.get_name())),
            "{} has no example",
            command.get_name()
        );
        for call in calls {
            Arguments::command().try_get_matches_from(shlex::split(call).unwrap()).unwrap();
        }
    }
}
