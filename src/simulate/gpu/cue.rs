//! Decides which command is guilty.

use std::collections::BTreeSet;

/// The frames that a program presents undisturbed, so that the loss does not fall into its set-up.
const QUIET_FRAMES: u64 = 2;
/// After this many submissions to no swapchain, or this many frames, any work will do.
const PATIENCE: u64 = 16;
/// The same for a program that has a swapchain, which may upload a great deal before its first frame.
const LOADING_PATIENCE: u64 = 1000;
/// How many labels are remembered for the user who named a wrong one.
const REMEMBERED_LABELS: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Work {
    /// Copies, clears, acceleration structure builds and the like.
    Fixed,
    /// Draws, dispatches and ray tracing.
    Shader,
}

/// How far a device's program has come.
#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    pub has_swapchain: bool,
    pub frames: u64,
    pub submissions: u64,
}

impl Progress {
    /// The least work that may be guilty now, if the user named no label.
    pub fn due(self) -> Option<Work> {
        let patience = if self.has_swapchain { LOADING_PATIENCE } else { PATIENCE };
        if self.submissions >= patience || self.frames >= PATIENCE {
            Some(Work::Fixed)
        } else {
            (!self.has_swapchain || self.frames >= QUIET_FRAMES).then_some(Work::Shader)
        }
    }
}

/// A process has one cue, so a device that the program creates after the loss stays healthy.
pub struct Cue {
    label: Option<String>,
    came: bool,
    labels_with_work: BTreeSet<String>,
}

impl Cue {
    pub fn new(label: Option<String>) -> Self {
        Self { label, came: false, labels_with_work: BTreeSet::new() }
    }

    /// Whether this work, inside these labels, is the guilty one. It is true only once.
    pub fn strikes<'a>(
        &mut self,
        work: Work,
        due: Option<Work>,
        mut labels: impl Iterator<Item = &'a String>,
    ) -> bool {
        if self.came {
            return false;
        }
        self.came = match &self.label {
            None => due.is_some_and(|least| work >= least),
            Some(wanted) => labels.any(|label| {
                if self.labels_with_work.len() < REMEMBERED_LABELS {
                    self.labels_with_work.insert(label.clone());
                }
                label == wanted
            }),
        };
        self.came
    }

    /// Why no device was lost, if none was.
    pub fn why_missed(&self) -> Option<String> {
        let labels: Vec<_> = self.labels_with_work.iter().map(|label| format!("{label:?}")).collect();
        (!self.came).then(|| match &self.label {
            None => "the program submitted no draw or dispatch after its set-up. \
                     Let it run longer, or name a label with SCENARIO@LABEL"
                .into(),
            Some(wanted) if labels.is_empty() => {
                format!("the program submitted no work inside the label {wanted:?}, or any other")
            }
            Some(wanted) => format!(
                "the program submitted no work inside the label {wanted:?}. Its labels include {}",
                labels.join(", ")
            ),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn set_up_is_spared_but_no_program_is_spared_for_ever() {
        let due = |has_swapchain, frames, submissions| Progress { has_swapchain, frames, submissions }.due();
        assert_eq!(due(false, 0, 0), Some(Work::Shader));
        assert_eq!(due(false, 0, 16), Some(Work::Fixed));
        assert_eq!(due(true, 1, 500), None);
        assert_eq!(due(true, 2, 500), Some(Work::Shader));
        assert_eq!(due(true, 16, 16), Some(Work::Fixed));
        assert_eq!(due(true, 0, 1000), Some(Work::Fixed));
    }

    #[test]
    fn a_missed_label_is_answered_with_the_real_ones_as_plain_text() {
        let mut cue = Cue::new(Some("Shadows".into()));
        assert!(!cue.strikes(Work::Shader, Some(Work::Fixed), ["Sky\x1b[2J".to_owned()].iter()));
        assert!(cue.why_missed().unwrap().ends_with(r#"include "Sky\u{1b}[2J""#));
        assert!(cue.strikes(Work::Fixed, None, ["Shadows".to_owned()].iter()));
        assert!(!cue.strikes(Work::Fixed, None, ["Shadows".to_owned()].iter()));
        assert_eq!(cue.why_missed(), None);
    }
}
