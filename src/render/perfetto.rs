//! The timeline as Trace Event JSON.

use crate::report::Report;

pub fn trace(_: &Report) -> String {
    String::new()
}
