//! All that the agent asks of Linux in particular.

mod files;
mod life;
mod process;

pub use files::*;
pub use life::*;
pub use process::*;
