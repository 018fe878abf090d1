//! The kernel's log in the text report.

use super::page::Page;
use crate::report::Report;

pub fn kernel_log(_page: &mut Page, _report: &Report) {}
