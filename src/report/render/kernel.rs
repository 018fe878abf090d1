//! A log and its crashes in the text report.

use super::page::{Page, join};
use super::text::kind_name;
use crate::report::{Crash, Report};

const MOST_LINES: usize = 8;
const MOST_CRASHES: usize = 10;

pub fn kernel_log(page: &mut Page, report: &Report) {
    let Some(log) = &report.kernel_log else { return };
    page.heading(&log.title());
    if log.faults == 0 {
        page.line("  ", "It holds no GPU fault that vkfault can read.");
    }
    // The faults have been shown. The last lines tell how the recovery went.
    let lines = &log.lines[log.around_crash.clone()];
    lines[lines.len().saturating_sub(MOST_LINES)..].iter().for_each(|line| page.line("  | ", line));
    page.more(lines.len(), MOST_LINES, "earlier line");
    log.core_dumps.iter().take(MOST_LINES).for_each(|path| page.field("Core dump", path));
}

pub fn crashes(page: &mut Page, report: &Report) {
    let all = &report.crashes;
    if all.len() < 2 {
        return;
    }
    page.heading("Crashes in this log");
    let is_shown = |crash: &&Crash| crash.chosen || crash.number as usize + MOST_CRASHES > all.len();
    for crash in all.iter().filter(is_shown) {
        let process = crash.process.as_ref();
        let name = process.and_then(|process| process.name.as_deref()).unwrap_or_default();
        let pid = process.and_then(|process| process.pid).map(|pid| format!("pid {pid}")).unwrap_or_default();
        let text = join(", ", [crash.time.as_deref().unwrap_or_default(), kind_name(crash.kind), name, &pid]);
        page.line(
            &format!("  {}. ", crash.number),
            &join("  ", [&text, if crash.chosen { "<- this report" } else { "" }]),
        );
    }
    page.more(all.len(), all.iter().filter(is_shown).count(), "earlier one");
    page.line("  ", "To explain another, add --crash NUMBER or --process NAME.");
}
