//! `vkfault completions`.

use super::files;
use clap::CommandFactory;
use clap_complete::Shell;
use std::process::ExitCode;

/// Print the script that completes vkfault's commands in a shell
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  vkfault completions bash > ~/.local/share/bash-completion/completions/vkfault")]
pub struct Arguments {
    /// The shell
    shell: Shell,
}

pub fn run(arguments: Arguments) -> ExitCode {
    files::exit_code(files::print(&script(arguments.shell)))
}

pub fn script(shell: Shell) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut super::Arguments::command(), "vkfault", &mut script);
    String::from_utf8_lossy(&script).into_owned()
}
