//! All that the agent asks of Linux in particular.

mod files;
mod kernel;
mod life;
mod process;

pub use files::*;
pub use kernel::*;
pub use life::*;
pub use process::*;
