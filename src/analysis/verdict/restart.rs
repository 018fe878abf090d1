//! Advice on a dump from before a restart. A hung GPU often freezes the machine, and the kernel logs the cause only
//! after the dump was written.

use super::{Advice, Case, Conclusion};
use crate::analysis::input::was_log_added;
use crate::analysis::reconstruct::progress::is_cpu;
use crate::format::model::{Facts, Trigger};
use crate::report::VerdictKind;

const PROVISIONAL: &str = "This dump is provisional: it was written early in the stall, and vkfault removes it when the \
                           work moves on. If the capture is over, then the machine froze or vkfault was killed first.";

impl Case<'_, '_> {
    pub fn add_provisional(&self, verdict: &mut Conclusion) {
        let Some(provisional) = &self.facts.provisional else { return };
        verdict.evidence.insert(0, PROVISIONAL.into());
        if !self.has_added_log() {
            // It goes into a command that the user will paste.
            let is_id = |id: &&String| id.len() == 32 && id.bytes().all(|byte| byte.is_ascii_hexdigit());
            let boot_id = Some(&provisional.boot_id).filter(is_id).cloned();
            verdict.next_steps.insert(0, Advice::AddPreviousBootsLog { boot_id });
        }
    }

    pub fn log_advice(&self, kind: VerdictKind) -> Vec<Advice> {
        let Facts { capture, provisional, .. } = self.facts;
        let by_watchdog = capture.as_ref().is_some_and(|capture| capture.trigger == Trigger::Watchdog);
        let gpu_hung = by_watchdog && kind == VerdictKind::Hang && !is_cpu(self.facts);
        let lacks_log = gpu_hung && provisional.is_none() && !self.has_added_log();
        Vec::from_iter(lacks_log.then_some(Advice::AddPreviousBootsLog { boot_id: None }))
    }

    fn has_added_log(&self) -> bool {
        self.facts.kernel_log.as_ref().is_some_and(was_log_added)
    }
}
