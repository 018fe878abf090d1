//! Finds the label paths of one submission.

use crate::analysis::describe::tree::combine;
use crate::analysis::reconstruct::objects::clip;
use crate::format::model::*;
use crate::report::{self, LabelPath, NodeKind, WorkState};
use std::collections::{HashMap, HashSet, VecDeque};

const MOST_PATHS: usize = 8;
/// Of the listed paths, how many finished ones come before the first that is not.
const FINISHED_PATHS: usize = 2;
const DEEPEST_LABEL: usize = 32;
/// How many commands of finished work are read in all. One recording may be submitted any number of times.
const BUDGET: usize = 200_000;

/// The paths, and whether there may be more.
type Found = (Vec<LabelPath>, bool);

/// A window that slides over a submission's paths until it reaches unfinished work.
#[derive(Default)]
struct Window<'a> {
    paths: VecDeque<(Vec<&'a str>, WorkState)>,
    /// The last command was under the last of `paths`.
    continues: bool,
    more: bool,
}

impl<'a> Window<'a> {
    /// Takes in a command, and returns whether later ones still matter.
    fn add(&mut self, labels: &[&'a str], state: WorkState) -> bool {
        let labels = &labels[..labels.len().min(DEEPEST_LABEL)];
        match self.paths.back_mut() {
            Some(last) if self.continues && last.0 == labels => last.1 = combine(last.1, state),
            _ if labels.is_empty() => self.continues = false,
            _ => {
                if self.paths.len() == MOST_PATHS {
                    self.more = true;
                    if self.paths.iter().take(FINISHED_PATHS + 1).any(|path| path.1 != WorkState::Finished) {
                        return false;
                    }
                    self.paths.pop_front();
                }
                self.paths.push_back((labels.into(), state));
                self.continues = true;
            }
        }
        true
    }

    fn finish(self) -> Found {
        let path = |(labels, state): (Vec<_>, _)| LabelPath {
            labels: labels.into_iter().map(clip).collect(),
            state,
        };
        (self.paths.into_iter().map(path).collect(), self.more)
    }
}

/// Those of a submission that has a command tree.
pub fn of_tree(submission: &report::Submission) -> Found {
    let mut window = Window::default();
    let mut labels: Vec<&str> = submission.labels.iter().map(String::as_str).collect();
    let mut depths = Vec::new();
    for (index, node) in submission.nodes.iter().enumerate() {
        while depths.pop_if(|depth| *depth >= node.depth).is_some() {
            labels.pop();
        }
        let is_leaf = submission.nodes.get(index + 1).is_none_or(|next| next.depth <= node.depth);
        match node.kind {
            NodeKind::Label => {
                depths.push(node.depth);
                labels.push(&node.name);
            }
            NodeKind::Command if is_leaf && !window.add(&labels, node.state) => break,
            NodeKind::Omitted => window.more = true,
            _ => {}
        }
    }
    window.finish()
}

/// Reads the labels of work that has no tree, and is all in one state.
pub struct Reader<'a> {
    recordings: HashMap<RecordingId, &'a Recording>,
    /// The types of command that are no actions, or whose secondaries stand for them.
    passive: HashSet<u16>,
    budget: usize,
}

impl<'a> Reader<'a> {
    pub fn new(facts: &'a Facts) -> Self {
        let is_passive = |t: &&CommandType| matches!(t.class, CommandClass::Binding | CommandClass::Execute);
        Self {
            recordings: facts.recordings.iter().map(|recording| (recording.id, recording)).collect(),
            passive: facts.command_types.iter().filter(is_passive).map(|t| t.id).collect(),
            budget: BUDGET,
        }
    }

    pub fn of_recordings(&mut self, submission: &'a Submission, state: WorkState) -> Found {
        let names = |labels: &'a [String]| labels.iter().take(DEEPEST_LABEL).map(String::as_str);
        let mut labels: Vec<_> = names(&submission.queue_labels).collect();
        let floor = labels.len();
        let mut window = Window::default();
        if submission.recordings.is_empty() {
            window.add(&labels, state);
        }
        labels.extend(names(&submission.open_labels));
        let mut walk = Walk { window, labels, state };
        walk.window.more |= self.read(&submission.recordings, floor, true, &mut walk).is_none();
        walk.window.finish()
    }

    /// No label below `floor` can be closed. Returns `None` if it stopped early.
    fn read(&mut self, ids: &[RecordingId], floor: usize, primary: bool, walk: &mut Walk<'a>) -> Option<()> {
        for id in ids {
            self.budget = self.budget.checked_sub(1)?;
            let Some(&recording) = self.recordings.get(id) else {
                walk.window.more = true;
                continue;
            };
            for command in &recording.commands {
                self.budget = self.budget.checked_sub(1)?;
                match command {
                    Command::BeginLabel(label) => walk.labels.push(label),
                    Command::EndLabel if walk.labels.len() > floor => drop(walk.labels.pop()),
                    Command::Call { command_type, .. } if !self.passive.contains(command_type) => {
                        walk.window.add(&walk.labels, walk.state).then_some(())?;
                    }
                    Command::Execute(secondaries) if primary => {
                        self.read(secondaries, walk.labels.len(), false, walk)?;
                    }
                    Command::Execute(_) => walk.window.more = true,
                    _ => {}
                }
            }
            if !primary {
                walk.labels.truncate(floor);
            }
        }
        Some(())
    }
}

struct Walk<'a> {
    window: Window<'a>,
    labels: Vec<&'a str>,
    state: WorkState,
}
