//! The labels of the last submissions.

use super::{name, sentence};
use crate::report::*;
use serde::Serialize;
use std::time::UNIX_EPOCH;

/// As many as Sentry's own clients keep.
const MOST_BREADCRUMBS: usize = 100;

#[derive(Serialize)]
pub struct Breadcrumb {
    /// That of the submission on the host. It is as exact as the dump's time, which is to the second.
    timestamp: Option<f64>,
    category: &'static str,
    level: &'static str,
    message: String,
    data: Data,
}

#[derive(Serialize)]
struct Data {
    state: WorkState,
    queue: String,
    frame: u64,
    submission: u64,
}

/// Oldest first.
pub fn breadcrumbs(report: &Report) -> Vec<Breadcrumb> {
    let time = report.capture.as_ref().and_then(|capture| humantime::parse_rfc3339(&capture.time).ok());
    let failure = time.and_then(|time| time.duration_since(UNIX_EPOCH).ok());
    let mut paths: Vec<_> = (report.timeline.batches())
        .flat_map(|(lane, batch)| batch.label_paths.iter().map(move |path| (lane, batch, path)))
        .collect();
    paths.sort_by_key(|(_, batch, _)| batch.id);
    // Work that never started must not crowd out that which led to the failure.
    let started =
        paths.iter().rposition(|(.., path)| path.state != WorkState::NotStarted).map_or(0, |last| last + 1);
    let recent = paths.into_iter().skip(started.saturating_sub(MOST_BREADCRUMBS)).take(MOST_BREADCRUMBS);
    let breadcrumb = |(lane, batch, path): (&Lane, &Batch, &LabelPath)| Breadcrumb {
        timestamp: failure.map(|time| (time.as_secs_f64() + batch.submitted_host_ms / 1e3).max(0.0)),
        category: "gpu.label",
        level: if path.state == WorkState::InFlight { "warning" } else { "info" },
        message: sentence(&path.labels.join(" / ")),
        data: Data {
            state: path.state,
            queue: name(&lane.title()),
            frame: batch.frame,
            submission: batch.id,
        },
    };
    recent.map(breadcrumb).collect()
}
