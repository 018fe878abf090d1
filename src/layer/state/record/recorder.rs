//! One recording, from `vkBeginCommandBuffer` to `vkEndCommandBuffer`.

use super::CommandBuffer;
use super::marking::Marking;
use super::scope::{self, Effect, Scope};
use super::sealed::{Effects, Sealed};
use super::sets::Sets;
use crate::format::model::{MarkerMode, RecordingId, StackId};
use crate::journal::session::CallStacks;
use crate::journal::stream::{LONGEST_RECORD, Summary, Tag, split};
use crate::journal::write::Stream;
use crate::layer::state::tracker::Tracker;
use crate::layer::state::{LONGEST_TEXT, handle, text};
use crate::os::clock;
use ash::vk::{self, Handle};
use std::sync::Arc;

/// A program that opens labels and never closes them must not make the stack grow for ever.
const DEEPEST_LABEL: usize = 64;

/// In a run of draws or dispatches, this many in a row get a marker only at the bottom of the pipe. That one tells which
/// was the first not to finish. The one at the top tells how far the GPU ran ahead, which is mostly to the run's end.
pub const MOST_BOTTOM_MARKERS: u32 = 15;

pub struct Recorder {
    pub stream: Stream,
    pub sets: Sets,
    marking: Option<Marking>,
    /// The scope allows a marker now.
    may_mark: bool,
    /// The next action that may have a marker gets one.
    wants_mark: bool,
    marks_every_action: bool,
    marks_at_stalls: bool,
    /// [`MOST_BOTTOM_MARKERS`], or 0 if every marker needs both halves.
    most_bottom_markers: u32,
    /// How many more draws or dispatches can do with the bottom half. Any other action and any label end the run.
    bottom_markers_left: u32,
    scope: Scope,
    id: RecordingId,
    summary: Summary,
    labels: Labels,
    effects: Effects,
    /// Only if each action gets a call stack. With the last one that was written.
    stacks: Option<(Arc<Tracker>, StackId)>,
}

/// The labels that this recording has opened and not closed.
#[derive(Default)]
struct Labels {
    text: Vec<u8>,
    starts: Vec<usize>,
    too_deep: usize,
}

impl Recorder {
    /// # Safety
    /// `info` is valid for the command buffer, and no other thread is using that.
    pub(super) unsafe fn begin(
        buffer: &CommandBuffer,
        handle: vk::CommandBuffer,
        info: &vk::CommandBufferBeginInfo,
    ) -> Self {
        let usage = info.flags;
        let tracker = &buffer.tracker;
        let id = tracker.next_recording();
        // SAFETY: the caller's promise. A primary's inheritance pointer may be anything.
        let scope = if buffer.secondary { unsafe { Scope::inherited(info) } } else { Scope::default() };
        // SAFETY: the caller's promise.
        let spare = std::mem::take(unsafe { &mut *buffer.spare.get() });
        let marking = buffer.takes_markers.then(|| Marking::new(tracker, handle, id)).flatten();
        let marks_every_action = tracker.marker_mode == MarkerMode::Commands;
        // Runs that share their markers are told apart by comparing the top with the bottom.
        let can_halve = marks_every_action
            && !usage.contains(vk::CommandBufferUsageFlags::SIMULTANEOUS_USE)
            && marking.as_ref().is_some_and(Marking::can_leave_out_the_top);
        let mut recorder = Self {
            stream: Stream::new(spare, tracker.longest_recording),
            sets: Sets::default(),
            marking,
            may_mark: false,
            wants_mark: true,
            marks_every_action,
            most_bottom_markers: if can_halve { MOST_BOTTOM_MARKERS } else { 0 },
            bottom_markers_left: 0,
            marks_at_stalls: tracker.marks_at_stalls,
            scope,
            id,
            summary: Summary {
                command_buffer: handle.as_raw(),
                began: clock::now().0,
                secondary: buffer.secondary,
                usage: usage.as_raw(),
                ..Summary::default()
            },
            labels: Labels::default(),
            effects: Effects::default(),
            stacks: (tracker.session.settings.call_stacks == CallStacks::Commands)
                .then(|| (tracker.clone(), StackId::NONE)),
        };
        recorder.scope_changed();
        recorder
    }

    fn scope_changed(&mut self) {
        self.may_mark = self.marking.as_ref().is_some_and(|marking| marking.is_allowed_in(&self.scope));
    }

    /// # Safety
    /// This thread is recording the command buffer.
    #[inline(always)]
    unsafe fn mark(&mut self, marker: u32) -> bool {
        let Some(marking) = self.marking.as_mut().filter(|_| self.may_mark) else { return false };
        // SAFETY: the caller's promise, and the scope allows it.
        let written = unsafe { marking.write(marker, &mut self.stream) };
        if written {
            self.summary.last_marker = marker;
            self.wants_mark = self.marks_every_action;
        }
        written
    }

    /// Counts an action that is about to be recorded, marks it if that is due, and gives the tag for its record.
    /// `runs_shaders` is true of a draw or a dispatch.
    ///
    /// # Safety
    /// This thread is recording the command buffer.
    #[inline(always)]
    pub unsafe fn action(&mut self, runs_shaders: bool) -> Tag {
        let number = self.summary.action_count.wrapping_add(1);
        self.summary.action_count = number;
        if self.stacks.is_some() {
            self.note_stack();
        }
        if runs_shaders
            && self.bottom_markers_left > 0
            && let Some(marking) = &self.marking
        {
            self.bottom_markers_left -= 1;
            self.summary.last_marker = number;
            // SAFETY: the caller's promise. The last action had a marker, and did not change the scope.
            unsafe { marking.write_bottom(number) };
            return Tag::BottomMarkedCall;
        }
        // SAFETY: the caller's promise.
        let is_marked = self.wants_mark && unsafe { self.mark(number) };
        self.bottom_markers_left = if is_marked && runs_shaders { self.most_bottom_markers } else { 0 };
        if is_marked { Tag::MarkedCall } else { Tag::Call }
    }

    fn note_label(&mut self) {
        (self.wants_mark, self.bottom_markers_left) = (true, 0);
    }

    #[cold]
    #[inline(never)]
    fn note_stack(&mut self) {
        let Some((tracker, last)) = &mut self.stacks else { return };
        let stack = tracker.call_stack();
        if std::mem::replace(last, stack) != stack {
            let [low, high] = split(stack.0);
            self.stream.words(Tag::Stack, 0, &[self.summary.action_count, low, high]);
        }
    }

    /// The same, for an action that has an effect. `write` is given the tag.
    ///
    /// # Safety
    /// As above, and `arguments` are those of a valid call to a command with that effect.
    pub unsafe fn action_with(
        &mut self,
        effect: Effect,
        arguments: &[u64],
        write: impl FnOnce(&mut Stream, Tag),
    ) {
        let known = self.effects.secondaries.len();
        let ids = match effect {
            // SAFETY: such a command lists live command buffers.
            Effect::Execute => unsafe { self.execute(scope::listed(arguments)) },
            _ => Vec::new(),
        };
        if effect == Effect::WaitEvents {
            // SAFETY: such a command lists events.
            let events = unsafe { scope::listed::<vk::Event>(arguments) };
            self.effects.await_events(events.iter().copied().map(handle));
        }
        let executed = self.effects.secondaries[known..].iter();
        let mut with_actions = executed.filter(|secondary| secondary.action_count > 0);
        let suspends = with_actions.clone().next_back().map(|last| last.effects.suspends);
        let resumes = match effect {
            Effect::BeginRendering => {
                // SAFETY: such a command takes a `VkRenderingInfo`.
                Some(unsafe { scope::rendering_flags(arguments) }.contains(vk::RenderingFlags::RESUMING))
            }
            Effect::Execute => with_actions.next().map(|first| first.effects.resumes),
            _ => Some(false),
        };
        // An earlier command buffer may have suspended a pass, and only this command shows it. Secondaries
        // without actions do not even show that.
        self.may_mark &= resumes == Some(false);
        self.effects.resumes |= resumes == Some(true) && self.summary.action_count == 0;

        // SAFETY: this thread is recording the command buffer.
        let tag = unsafe { self.action(false) };
        write(&mut self.stream, tag);
        ids.chunks(LONGEST_RECORD).for_each(|ids| self.stream.words(Tag::Execute, 0, ids));
        // SAFETY: the arguments fit the effect.
        unsafe { self.scope.apply(effect, arguments) };
        suspends.into_iter().for_each(|suspends| self.scope.set_suspended(suspends));
        self.scope_changed();
    }

    /// Takes in the secondaries that the next action runs, and gives their ids.
    ///
    /// # Safety
    /// They are live.
    unsafe fn execute(&mut self, secondaries: &[vk::CommandBuffer]) -> Vec<u32> {
        let take = |&buffer: &vk::CommandBuffer| {
            // SAFETY: the caller's promise.
            let Some(recording) = (unsafe { super::sealed(buffer) }) else { return 0 };
            let (effects, id) = (&mut self.effects, recording.id.0);
            effects.await_events(recording.effects.awaited_events.iter().copied());
            effects.secondaries.push(recording);
            id
        };
        secondaries.iter().map(take).collect()
    }

    /// The last action was a barrier or ended a pass, so a marker after it has little left to wait for.
    pub fn note_stall(&mut self) {
        self.wants_mark |= self.marks_at_stalls;
    }

    /// # Safety
    /// `arguments` are those of a valid `vkCmdBindDescriptorBuffersEXT`.
    pub unsafe fn bind_descriptor_buffers(&mut self, arguments: &[u64]) {
        // SAFETY: the caller's promise.
        let infos = unsafe { scope::listed::<vk::DescriptorBufferBindingInfoEXT>(arguments) };
        self.sets.buffers.clear();
        self.sets.buffers.extend(infos.iter().map(|info| info.address));
    }

    pub fn begin_label(&mut self, name: &[u8]) {
        let name = &name[..name.len().min(LONGEST_TEXT)];
        self.stream.bytes(Tag::BeginLabel, [], name);
        self.note_label();
        let labels = &mut self.labels;
        if labels.starts.len() == DEEPEST_LABEL {
            labels.too_deep += 1;
        } else {
            labels.starts.push(labels.text.len());
            labels.text.extend(name);
        }
    }

    pub fn end_label(&mut self) {
        self.stream.words(Tag::EndLabel, 0, &[]);
        self.note_label();
        let labels = &mut self.labels;
        if labels.too_deep > 0 {
            labels.too_deep -= 1;
        } else if let Some(start) = labels.starts.pop() {
            labels.text.truncate(start);
        } else {
            self.effects.closed_labels += 1;
        }
    }

    pub fn insert_label(&mut self, name: &[u8]) {
        self.stream.bytes(Tag::InsertLabel, [], &name[..name.len().min(LONGEST_TEXT)]);
        self.note_label();
    }

    /// # Safety
    /// This thread is recording the command buffer.
    pub unsafe fn end(mut self) -> Sealed {
        // With no marker so far, it may lie between a suspended pass and its resumption.
        if self.summary.last_marker > 0 || self.effects.resumes {
            // SAFETY: the caller's promise.
            unsafe { self.mark(self.summary.action_count.wrapping_add(1)) };
        }
        let Labels { text: names, starts, .. } = self.labels;
        let ends = starts.iter().copied().skip(1).chain([names.len()]);
        let opened_labels = starts.iter().zip(ends).map(|(&start, end)| text(&names[start..end])).collect();
        let words = self.stream.finish(Summary { ended: clock::now().0, ..self.summary });
        Sealed {
            id: self.id,
            action_count: self.summary.action_count,
            last_marker: self.summary.last_marker,
            is_simultaneous: self.summary.usage & vk::CommandBufferUsageFlags::SIMULTANEOUS_USE.as_raw() != 0,
            was_submitted: false.into(),
            effects: Effects { opened_labels, suspends: self.scope.is_suspended(), ..self.effects },
            blocks: self.marking.and_then(|marking| marking.blocks),
            tables: self.sets.tables,
            holders: 0.into(),
            length: words.len(),
            words: words.into(),
        }
    }
}
