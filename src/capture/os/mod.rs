//! All that the agent asks of Linux in particular.

mod files;
mod process;

pub use files::*;
pub use process::*;
