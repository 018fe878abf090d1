//! Puts the kernel's log into the report.

use crate::format::model::Facts;
use crate::report::Report;

pub fn add(_report: &mut Report, _facts: &Facts) {}
