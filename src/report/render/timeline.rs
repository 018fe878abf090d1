//! The timeline for a terminal. Time runs down the page, which leaves room for labels and shows
//! microseconds beside seconds. The wording of a batch is shared with the trace.

use super::page::{Page, join};
use super::text::headline;
use super::tree::state_name;
use crate::report::units::count;
use crate::report::{Batch, BatchKind, Event, EventKind, Lane, Report, SemaphoreWait, Timeline, WorkState};
use anstyle::{AnsiColor, Style};

const TIME_WIDTH: usize = 10;
/// Further queues share the last column.
const MOST_COLUMNS: usize = 6;
/// A run of more finished submissions than this is folded, but for the last few, which led up to what follows.
const LONGEST_RUN: usize = 8;
const KEPT_OF_RUN: usize = 2;

/// Such as `#12 present`.
pub fn batch_name(batch: &Batch) -> String {
    let kind = match batch.kind {
        BatchKind::Commands => "submit",
        BatchKind::SparseBinding => "sparse bind",
        BatchKind::Present => "present",
    };
    format!("#{} {kind}", batch.id)
}

/// Such as `vkCmdDraw in Frame / Sky`.
pub fn suspect_name(report: &Report, batch: &Batch) -> Option<String> {
    let suspect = report.suspects.get(batch.suspect? as usize)?;
    Some(join(" in ", [&suspect.command, &suspect.labels.join(" / ")]))
}

/// Such as `"Upload" = 7 from #3 on queue 1`.
pub fn wait_name(timeline: &Timeline, wait: &SemaphoreWait) -> String {
    let source = match (wait.signaller, wait.host_signal) {
        (Some(id), _) => match timeline.batches().find(|(_, batch)| batch.id == id) {
            Some((lane, _)) => format!("from #{id} on queue {}", lane.queue),
            None => format!("from #{id}, which is not shown"),
        },
        (None, _) if wait.acquired => "from an acquired image".into(),
        (None, Some(_)) => "from the host".into(),
        (None, None) => "(no signal recorded)".into(),
    };
    format!("{} {source}", wait.semaphore)
}

/// Until when the host had to count a batch as pending; `None` if nothing would have told it the end.
pub fn pending_until(batch: &Batch) -> Option<f64> {
    let never_ran = batch.error.is_some() && batch.state == WorkState::NotStarted;
    match batch.seen_complete_host_ms {
        _ if batch.kind == BatchKind::Present || never_ran => None,
        Some(seen) if batch.state == WorkState::Finished => Some(seen),
        _ => Some(batch.submitted_host_ms.max(0.0)),
    }
}

#[derive(Clone, Copy)]
enum Row<'a> {
    Call(usize, &'a Lane, &'a Batch),
    SeenComplete(usize, &'a Batch),
    Event(&'a Event),
}

impl Row<'_> {
    /// It is part of work that went well.
    fn is_routine(&self) -> bool {
        match self {
            Row::Call(.., batch) | Row::SeenComplete(_, batch) => {
                let is_over = batch.state == WorkState::Finished || batch.kind == BatchKind::Present;
                is_over && batch.error.is_none() && batch.suspect.is_none()
            }
            Row::Event(event) => match event.kind {
                EventKind::HostWait => event.end_host_ms.is_some_and(|end| end < 0.0),
                kind => kind == EventKind::HostSignal,
            },
        }
    }
}

fn rows(timeline: &Timeline) -> Vec<(Option<f64>, Row<'_>)> {
    let mut batches = Vec::new();
    for (index, lane) in timeline.lanes.iter().enumerate() {
        batches.extend(lane.batches.iter().map(|batch| (index.min(MOST_COLUMNS - 1), lane, batch)));
    }
    batches.sort_by_key(|(.., batch)| batch.id);
    let mut rows = Vec::new();
    for (column, lane, batch) in batches {
        rows.push((Some(batch.submitted_host_ms), Row::Call(column, lane, batch)));
        rows.extend(batch.seen_complete_host_ms.map(|seen| (Some(seen), Row::SeenComplete(column, batch))));
    }
    rows.extend(timeline.events.iter().map(|event| (event.host_ms, Row::Event(event))));
    let time = |row: &(Option<f64>, Row)| row.0.unwrap_or(f64::NEG_INFINITY);
    rows.sort_by(|a, b| time(a).total_cmp(&time(b)));
    rows
}

pub fn timeline(report: &Report, colour: bool) -> String {
    let timeline = &report.timeline;
    let mut page = Page::new(colour);
    page.styled(Style::new().bold(), "", &headline(report));
    page.blank();
    if timeline.lanes.is_empty() {
        page.line("", "The dump holds no submissions.");
    }
    if !timeline.lanes.is_empty() || !timeline.events.is_empty() {
        legend(&mut page, timeline);
        let columns = timeline.lanes.len().min(MOST_COLUMNS);
        let mut chart = Chart { page: &mut page, report, pending: vec![Vec::new(); columns], frame: None };
        chart.header();
        rows(timeline).chunk_by(|a, b| a.1.is_routine() && b.1.is_routine()).for_each(|run| chart.run(run));
    }
    let left_out = [(timeline.more_batches, "submission"), (timeline.more_events, "event")];
    let left_out =
        left_out.map(|(number, noun)| if number > 0 { count(number, noun) } else { String::new() });
    if left_out.iter().any(|text| !text.is_empty()) {
        page.blank();
        page.line("", &format!("Not shown: {}.", join(" and ", [&left_out[0], &left_out[1]])));
    }
    page.finish()
}

fn legend(page: &mut Page, timeline: &Timeline) {
    page.line(
        "",
        "Times are host (CPU) milliseconds from when the failure was seen, and rows are not to scale. \
         Nothing here shows when or for how long the GPU ran.",
    );
    if !timeline.lanes.is_empty() {
        page.blank();
        page.line("  ", "At the failure:  [x] finished  [>] in flight  [ ] not started  [?] unknown");
        page.line("   |   ", "submitted and not yet seen finished, which is not GPU execution");
        page.line("   +   ", "the host saw it complete");
        page.line("   P   ", "a present, whose end nothing tells");
    }
    for lane in timeline.lanes.iter().filter(|lane| lane.name.is_some()) {
        page.line(&format!("  {:5}", format!("q{}", lane.queue)), &lane.title());
    }
    page.blank();
}

fn mark(state: WorkState) -> &'static str {
    match state {
        WorkState::Finished => "[x]",
        WorkState::InFlight => "[>]",
        WorkState::NotStarted => "[ ]",
        WorkState::Unknown => "[?]",
    }
}

fn time_text(time: f64) -> String {
    let fitting = [3, 0].into_iter().map(|digits| format!("{time:.digits$}")).find(|t| t.len() <= TIME_WIDTH);
    fitting.unwrap_or_else(|| format!("{time:.2e}"))
}

struct Chart<'a> {
    page: &'a mut Page,
    report: &'a Report,
    /// By column, the ids of the batches that keep its line going.
    pending: Vec<Vec<u64>>,
    frame: Option<u64>,
}

impl Chart<'_> {
    fn is_shared(&self, column: usize) -> bool {
        column == MOST_COLUMNS - 1 && self.report.timeline.lanes.len() > MOST_COLUMNS
    }

    fn header(&mut self) {
        let name = |(column, lane): (usize, &Lane)| match lane.queue {
            queue if queue < 100 && !self.is_shared(column) => format!(" {:<3}", format!("q{queue}")),
            _ => " q..".into(),
        };
        let names: String =
            self.report.timeline.lanes.iter().take(MOST_COLUMNS).enumerate().map(name).collect();
        self.page.unwrapped("", format!("{:>TIME_WIDTH$} {names}", "host ms").trim_end());
    }

    /// The time and the lanes, with `cell` in one column.
    fn margin(&self, time: &str, cell: Option<(usize, &str)>) -> String {
        let lane = |(column, pending): (usize, &Vec<u64>)| match cell {
            Some((own, text)) if own == column => text,
            _ if pending.is_empty() => "   ",
            _ => " | ",
        };
        let lanes: String = self.pending.iter().enumerate().map(lane).flat_map(|text| [text, " "]).collect();
        format!("{time:>TIME_WIDTH$}  {lanes}")
    }

    fn line(&mut self, style: Style, time: &str, cell: Option<(usize, &str)>, text: &str) {
        let (first, rest) = (self.margin(time, cell), self.margin("", None) + "  ");
        self.page.hanging(style, [&first, &rest], text);
    }

    fn detail(&mut self, style: Style, text: &str) {
        let margin = self.margin("", None) + "  ";
        self.page.hanging(style, [&margin, &format!("{margin}    ")], text);
    }

    /// Routine rows, or one other.
    fn run(&mut self, rows: &[(Option<f64>, Row)]) {
        let is_submission = |&place: &usize| matches!(rows[place].1, Row::Call(.., batch) if batch.kind != BatchKind::Present);
        let submissions: Vec<_> = (0..rows.len()).filter(is_submission).collect();
        let hidden = if submissions.len() > LONGEST_RUN { submissions.len() - KEPT_OF_RUN } else { 0 };
        let (folded, shown) = rows.split_at(if hidden > 0 { submissions[hidden] } else { 0 });
        let mut ids = Vec::new();
        for &(_, row) in folded {
            match row {
                Row::Call(column, _, batch) => {
                    ids.push(batch.id);
                    self.pending[column].extend(pending_until(batch).map(|_| batch.id));
                }
                Row::SeenComplete(column, batch) => self.pending[column].retain(|&id| id != batch.id),
                Row::Event(_) => {}
            }
        }
        if let Some((first, last)) = ids.iter().min().zip(ids.iter().max()) {
            let text =
                format!("#{first} to #{last}: {hidden} finished submissions, which analyze --json lists");
            self.line(Style::new().dimmed(), &folded[0].0.map(time_text).unwrap_or_default(), None, &text);
        }
        for &(time, row) in shown {
            match row {
                Row::SeenComplete(column, batch) if ids.contains(&batch.id) => {
                    self.pending[column].retain(|&id| id != batch.id)
                }
                _ => self.row(time, row),
            }
        }
    }

    fn row(&mut self, time: Option<f64>, row: Row) {
        let time = time.map_or_else(|| "unknown".into(), time_text);
        match row {
            Row::Call(column, lane, batch) => self.call(&time, column, lane, batch),
            Row::SeenComplete(column, batch) if batch.state == WorkState::Finished => {
                self.pending[column].retain(|&id| id != batch.id);
                self.line(
                    Style::new(),
                    &time,
                    Some((column, " + ")),
                    &format!("#{} seen complete", batch.id),
                );
            }
            Row::SeenComplete(column, batch) => {
                let text = match self.report.loss {
                    Some(_) => format!("#{} seen signalled; a reset signals too", batch.id),
                    None => {
                        self.pending[column].retain(|&id| id != batch.id);
                        format!("#{} seen signalled", batch.id)
                    }
                };
                self.line(Style::new(), &time, Some((column, " + ")), &text);
            }
            Row::Event(event) => self.event(&time, event),
        }
    }

    fn call(&mut self, time: &str, column: usize, lane: &Lane, batch: &Batch) {
        if self.frame.replace(batch.frame) != Some(batch.frame) {
            self.line(Style::new().bold(), "", None, &format!("-- frame {} --", batch.frame));
        }
        if pending_until(batch).is_some() {
            self.pending[column].push(batch.id);
        }
        let is_present = batch.kind == BatchKind::Present;
        let queue = if self.is_shared(column) { lane.title() } else { String::new() };
        let state = if is_present { "" } else { state_name(batch.state) };
        let error = batch.error.as_ref().map(|error| format!("returned {error}")).unwrap_or_default();
        let cell = if is_present { " P " } else { mark(batch.state) };
        let text = join(", ", [&batch_name(batch), &queue, state, &error]);
        self.line(Style::new(), time, Some((column, cell)), &text);

        for wait in &batch.waits {
            self.detail(Style::new(), &format!("waits for {}", wait_name(&self.report.timeline, wait)));
        }
        for path in &batch.label_paths {
            let mark = if is_present { "" } else { mark(path.state) };
            self.detail(Style::new(), &join(" ", [mark, &path.labels.join(" / ")]));
        }
        if batch.more_label_paths {
            self.detail(Style::new(), "(labels may be left out)");
        }
        if let Some((place, name)) = batch.suspect.zip(suspect_name(self.report, batch)) {
            self.detail(Style::new().bold(), &format!("suspect {}: {name}", place + 1));
        }
        for signal in &batch.signals {
            self.detail(Style::new(), &format!("signals {signal}"));
        }
    }

    fn event(&mut self, time: &str, event: &Event) {
        use EventKind::*;
        let thread = event.thread.map(|thread| format!("thread {thread}: ")).unwrap_or_default();
        let (style, text) = match (event.kind, event.end_host_ms) {
            (HostWait, Some(end)) if end != 0.0 => {
                (Style::new(), format!("{thread}{}, until {}", event.text, time_text(end)))
            }
            (HostWait | HostSignal, _) => (Style::new(), format!("{thread}{}", event.text)),
            (Created | Destroyed | Snapshot, _) => (Style::new(), event.text.clone()),
            (RecoveredFault | Fault | Kernel | Stall | Loss | Death, _) => {
                (AnsiColor::Red.on_default(), format!("!! {}", event.text))
            }
        };
        self.line(style, time, None, &text);
    }
}
