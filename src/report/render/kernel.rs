//! The kernel's log in the text report.

use super::page::Page;
use crate::report::Report;

const MOST_LINES: usize = 8;

pub fn kernel_log(page: &mut Page, report: &Report) {
    let Some(log) = &report.kernel_log else { return };
    page.heading(&format!("Kernel log ({})", log.source));
    if log.faults == 0 {
        page.line("  ", "It holds no GPU fault that vkfault can read.");
    }
    // The faults have been shown. The last lines tell how the recovery went.
    let last = &log.lines[log.lines.len().saturating_sub(MOST_LINES)..];
    last.iter().for_each(|line| page.line("  | ", line));
    page.more(log.lines.len(), MOST_LINES, "earlier line");
    log.core_dumps.iter().take(MOST_LINES).for_each(|path| page.field("Core dump", path));
}
