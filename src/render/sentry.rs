//! The Sentry envelope.

use crate::report::Report;

pub fn envelope(_: &Report) -> String {
    String::new()
}
