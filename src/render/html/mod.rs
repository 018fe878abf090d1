//! The HTML report.

use crate::report::Report;

pub fn html(_: &Report) -> String {
    String::new()
}
