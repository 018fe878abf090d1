//! The `vkfault` command.

fn main() {}
