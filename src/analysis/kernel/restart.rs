//! Advice on a dump from before a restart. A hung GPU often freezes the machine, and the kernel logs the cause only
//! after the dump was written.

use crate::analysis::input::was_log_added;
use crate::analysis::progress::is_cpu;
use crate::format::model::Facts;
use crate::report::{Report, Trigger, VerdictKind};

const PROVISIONAL: &str = "This dump is provisional: it was written early in the stall, and vkfault removes it when the \
                           work moves on. If the capture is over, then the machine froze or vkfault was killed first.";

pub fn advise(report: &mut Report, facts: &Facts) {
    let verdict = &mut report.verdict;
    let provisional = facts.provisional.as_ref();
    if provisional.is_some() {
        verdict.evidence.insert(0, PROVISIONAL.into());
    }
    let gpu_hung = report.trigger == Trigger::Watchdog && verdict.kind == VerdictKind::Hang && !is_cpu(facts);
    if (provisional.is_none() && !gpu_hung) || facts.kernel_log.as_ref().is_some_and(was_log_added) {
        return;
    }
    let mut step = String::from(
        "Run `journalctl -k -b -1 | vkfault analyze DUMP --kernel-log -` to add the previous boot's kernel log. \
         If the machine was not restarted, leave out -b -1.",
    );
    // It goes into a command that the user will paste.
    let is_id = |id: &&String| id.len() == 32 && id.bytes().all(|byte| byte.is_ascii_hexdigit());
    if let Some(id) = provisional.map(|provisional| &provisional.boot_id).filter(is_id) {
        step += &format!(" After several restarts, use -b {id}.");
    }
    verdict.next_steps.insert(if provisional.is_some() { 0 } else { verdict.next_steps.len() }, step);
}
