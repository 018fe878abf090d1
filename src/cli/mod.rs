//! The `vkfault` command: one file for each subcommand.

use clap::{Parser, Subcommand};
use std::process::ExitCode;

/// Captures and explains Vulkan device losses
#[derive(Parser)]
#[command(name = "vkfault", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {}

/// Runs the command line of this process.
pub fn main() -> ExitCode {
    match Arguments::parse().command {}
}
