//! Writes a report out. Nothing here draws a conclusion.

mod bindings;
mod faults;
mod html;
mod json;
mod kernel;
mod page;
mod perfetto;
mod sentry;
mod source;
mod stacks;
mod text;
mod timeline;
mod trace;
mod tree;
mod vendor;

pub(crate) use json::{json, json_line};
pub(crate) use page::{Page, escape, is_unsafe, join};
pub(crate) use text::{headline, kind_name, text};
pub(crate) use timeline::timeline;

use crate::report::Report;
use std::fmt;

/// The text report, without colour.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&text(self, false))
    }
}

impl Report {
    /// What `vkfault analyze --json` prints.
    pub fn to_json(&self) -> String {
        json(self)
    }

    /// What `vkfault analyze --format html` prints: one page that needs no other file.
    pub fn to_html(&self) -> String {
        html::html(self)
    }

    /// What `vkfault analyze --format sentry` prints.
    pub fn to_sentry_envelope(&self) -> String {
        sentry::envelope(self)
    }

    /// What `vkfault timeline` prints, without colour.
    pub fn to_timeline(&self) -> String {
        timeline(self, false)
    }

    /// What `vkfault timeline --format perfetto` prints: Trace Event JSON.
    pub fn to_perfetto_trace(&self) -> String {
        perfetto::trace(self)
    }
}
