//! Keeps a storm of recovered faults from filling the disk or taking a core.

use crate::agent::tell;
use std::time::{Duration, Instant};

pub const MOST_DUMPS: u32 = 5;
/// Each later pause is four times as long.
const FIRST_PAUSE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Ration {
    taken: u32,
    paused_until: Option<Instant>,
    refused: bool,
}

impl Ration {
    /// Whether a dump may be made now. One that cannot wait skips the pause.
    pub fn take(&mut self, now: Instant, cannot_wait: bool) -> bool {
        if self.taken == MOST_DUMPS {
            if !std::mem::replace(&mut self.refused, true) {
                tell(&format!("further recovered faults get no dump: a run has at most {MOST_DUMPS}"));
            }
            return false;
        }
        if !cannot_wait && self.paused_until.is_some_and(|end| now < end) {
            return false;
        }
        self.paused_until = Some(now + FIRST_PAUSE * 4u32.pow(self.taken));
        self.taken += 1;
        true
    }
}
