//! The `vkfault` command.

fn main() -> std::process::ExitCode {
    vkfault::cli::main()
}
