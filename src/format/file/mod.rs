//! The container around the facts. The layer is built without it.

mod error;
#[cfg(any(fuzzing, test))]
pub mod forge;
mod header;
mod limits;
mod losses;
mod metered;
mod packer;
mod reader;
mod scanner;
mod sections;
#[cfg(test)]
mod tests;
mod writer;

pub use error::Error;
pub use limits::check_file_size;
pub use reader::{Container, Section, SectionState, read};
pub use writer::write;
