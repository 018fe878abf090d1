//! Lets a test choose the moment of the program's next step, with lines on standard input.

use std::os::unix::process::CommandExt;
use std::process::{self, Command};
use std::{io, ptr};

use ash::prelude::VkResult;

/// Prints `ready PID`, and obeys until the input ends. `release` is called for that word.
pub fn obey(mut release: impl FnMut() -> VkResult<()>) -> VkResult<()> {
    // Rust's runtime would swallow these when another process sends them.
    for signal in [libc::SIGSEGV, libc::SIGBUS, libc::SIGPIPE] {
        // SAFETY: the default action runs no code.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
    }
    println!("ready {}", process::id());
    for line in io::stdin().lines() {
        let line = line.expect("cannot read standard input");
        match line.as_str() {
            "release" => release()?,
            "exit" => process::exit(7),
            // SAFETY: the process ends here.
            "_exit" => unsafe { libc::_exit(7) },
            "exec" => panic!("{}", Command::new("sh").args(["-c", "sleep 0.5; kill -KILL $$"]).exec()),
            "fork-and-abort" => fork_and_abort(),
            _ => panic!("unknown order: {line}"),
        }
        println!("did {line}");
    }
    Ok(())
}

fn fork_and_abort() {
    // SAFETY: the child calls only `abort`.
    unsafe {
        match libc::fork() {
            0 => libc::abort(),
            child => assert_eq!(libc::waitpid(child, ptr::null_mut(), 0), child),
        }
    }
}
