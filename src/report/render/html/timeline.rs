//! The lanes, bars and arrows that timeline.js draws.

use crate::report::render::escape;
use crate::report::render::page::join;
use crate::report::render::timeline::{pending_until, wait_name};
use crate::report::render::tree::state_name;
use crate::report::units::duration;
use crate::report::*;
use serde::Serialize;
use std::collections::HashMap;

#[derive(Default, Serialize)]
pub struct Chart {
    lanes: Vec<String>,
    items: Vec<Item>,
    /// From a signal to its wait, as indices into `items`.
    arrows: Vec<(usize, usize)>,
}

#[derive(Serialize)]
struct Item {
    lane: usize,
    /// Both are host times, and the same for a moment.
    start: f64,
    end: f64,
    /// Its classes in figures.css.
    look: Look,
    is_suspect: bool,
    text: String,
    detail: String,
}

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum Look {
    Present,
    Created,
    Destroyed,
    Host,
    Alarm,
    #[serde(untagged)]
    Work(WorkState),
}

impl Chart {
    pub fn new(timeline: &Timeline) -> Self {
        let mut chart = Self::default();
        let mut batches = HashMap::new();
        for (lane, batch) in timeline.batches() {
            batches.insert(batch.id, chart.items.len());
            let lane = chart.lane(&lane.title());
            chart.items.push(Item::batch(lane, batch, timeline));
        }
        let mut events = HashMap::new();
        for (event, index) in timeline.events.iter().zip(0..) {
            let Some(start) = event.host_ms else { continue };
            let (lane, look) = match event.kind {
                EventKind::Created => ("objects", Look::Created),
                EventKind::Destroyed => ("objects", Look::Destroyed),
                EventKind::HostWait | EventKind::HostSignal => ("host calls", Look::Host),
                EventKind::Snapshot => ("events", Look::Host),
                _ => ("events", Look::Alarm),
            };
            events.insert(index, chart.items.len());
            let lane = chart.lane(lane);
            chart.items.push(Item::event(lane, look, start, event));
        }
        for (_, batch) in timeline.batches() {
            let signals = batch.waits.iter().filter_map(|wait| match wait.host_signal {
                Some(event) => events.get(&event),
                None => batches.get(&wait.signaller?),
            });
            chart.arrows.extend(signals.map(|&signal| (signal, batches[&batch.id])));
        }
        chart
    }

    fn lane(&mut self, title: &str) -> usize {
        let title = escape(title);
        self.lanes.iter().rposition(|known| *known == title).unwrap_or_else(|| {
            self.lanes.push(title);
            self.lanes.len() - 1
        })
    }
}

impl Item {
    fn batch(lane: usize, batch: &Batch, timeline: &Timeline) -> Self {
        let start = batch.submitted_host_ms;
        let until = pending_until(batch).unwrap_or(start).max(start);
        let (noun, look, end, state) = match batch.kind {
            BatchKind::Present => ("Present", Look::Present, start, ""),
            BatchKind::SparseBinding => {
                ("Sparse binding", Look::Work(batch.state), until, state_name(batch.state))
            }
            BatchKind::Commands => ("Submission", Look::Work(batch.state), until, state_name(batch.state)),
        };
        let name = format!("{noun} {}", batch.id);
        let paths = &batch.label_paths;
        let telling = paths.iter().find(|path| path.state != WorkState::Finished).or(paths.first());
        let telling = telling.map(|path| path.labels.join(" / ")).unwrap_or_default();

        let suspect = batch.suspect.map(|place| format!("holds suspect {}", place + 1)).unwrap_or_default();
        let mut facts = vec![
            join(", ", [&name, &format!("frame {}", batch.frame), state, &suspect]),
            format!("called {}", moment(start)),
        ];
        facts.extend(batch.error.iter().map(|error| format!("returned {error}")));
        let caveat = if batch.state == WorkState::Finished {
            ""
        } else {
            " (a driver also signals work that it resets)"
        };
        facts.extend(
            batch.seen_complete_host_ms.map(|time| format!("seen complete {}{caveat}", moment(time))),
        );
        facts.extend(batch.waits.iter().map(|wait| format!("waits for {}", wait_name(timeline, wait))));
        facts.extend(batch.signals.iter().map(|semaphore| format!("signals {semaphore}")));
        facts.extend(
            paths.iter().map(|path| format!("{}: {}", path.labels.join(" / "), state_name(path.state))),
        );
        facts.extend(batch.more_label_paths.then(|| "further labels are not listed".into()));
        let (text, detail) = (escape(&join(": ", [&name, &telling])), escape(&facts.join(" · ")));
        Self { lane, start, end, look, is_suspect: batch.suspect == Some(0), text, detail }
    }

    fn event(lane: usize, look: Look, start: f64, event: &Event) -> Self {
        let end = event.end_host_ms.unwrap_or(start).max(start);
        let thread = event.thread.map(|thread| format!("thread {thread}")).unwrap_or_default();
        let length = event.end_host_ms.map(|_| format!("for {}", duration(end - start))).unwrap_or_default();
        let detail = escape(&join(" · ", [&event.text, &thread, &moment(start), &length]));
        Self { lane, start, end, look, is_suspect: false, text: escape(&event.text), detail }
    }
}

fn moment(host_ms: f64) -> String {
    match host_ms {
        0.0 => "at time 0".into(),
        ..0.0 => format!("at −{} of host time", duration(host_ms)),
        _ => format!("at +{} of host time", duration(host_ms)),
    }
}
