//! The timeline for a terminal.

use crate::report::Report;

pub fn timeline(_: &Report, _colour: bool) -> String {
    String::new()
}
