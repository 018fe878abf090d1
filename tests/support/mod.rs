//! The harness of the end-to-end tests. tests/README.md shows how the parts fit together.

mod browser;
mod driver;
mod program;
mod report;
mod sandbox;
mod testapp;
mod xvfb;

pub use browser::Browser;
pub use driver::{Driver, python, rig};
pub use program::Program;
pub use report::Report;
pub use sandbox::{Finished, Running, Sandbox};
pub use testapp::{EXIT_DEVICE_LOST, HEALTHY_SUM};
pub use xvfb::Xvfb;
