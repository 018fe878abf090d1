//! One dump as one row of a table.

use crate::report::units::{self, version};
use crate::report::{Confidence, Report, Suspect, Trigger, VerdictKind};
use crate::{Dump, Error, Options};
use serde::{Deserialize, Serialize};
use std::fmt;
use std::path::Path;

const MOST_BINDINGS: usize = 4;

/// A line of `--format ndjson`; docs/sharing-dumps.md describes the columns. What a dump lacks is empty or 0
/// and not null, so that a reader infers the same types from every shard. Only `time` has no such value.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Record {
    pub path: String,
    pub signature: String,
    pub simulated: bool,
    pub damaged: bool,
    pub provisional: bool,
    pub time: Option<String>,
    pub trigger: Trigger,
    pub kind: VerdictKind,
    pub confidence: Confidence,
    pub summary: String,
    pub command: String,
    pub labels: String,
    pub pipeline: String,
    pub pipeline_description: String,
    pub binding: String,
    pub resource: String,
    pub gpu: String,
    pub vendor_id: u32,
    pub device_id: u32,
    pub driver: String,
    pub driver_version: String,
    pub app: String,
    pub app_version: String,
    pub engine: String,
    pub system: String,
}

impl Record {
    pub fn read(path: &Path) -> Result<Self, Error> {
        let dump = Dump::open(path)?;
        let report = crate::analyze(&dump, &Options::default());
        let resource = blamed(&report).unwrap_or_default();
        let (suspect, device, capture) = (report.suspects.first(), report.device, report.capture);
        let header = report.vendor_binary.and_then(|binary| binary.header);
        let (device, header) = (device.as_ref(), header.as_ref());
        let app = report.application.as_ref().or(header.map(|header| &header.application));
        let text = |text: Option<&String>| text.cloned().unwrap_or_default();
        let app_name = app.map(|app| &app.name).filter(|name| !name.is_empty());
        Ok(Self {
            path: path.to_string_lossy().into(),
            signature: report.signature,
            simulated: report.simulated,
            damaged: !dump.damage.is_empty(),
            provisional: dump.facts.provisional.is_some(),
            time: capture.as_ref().map(|capture| capture.time.clone()),
            trigger: report.trigger,
            kind: report.verdict.kind,
            confidence: report.verdict.confidence,
            summary: report.verdict.summary,
            command: text(suspect.map(|suspect| &suspect.command)),
            labels: suspect.map(|suspect| suspect.labels.join(" / ")).unwrap_or_default(),
            pipeline: text(suspect.and_then(|suspect| suspect.pipeline.as_ref())),
            pipeline_description: text(suspect.and_then(|suspect| suspect.pipeline_description.as_ref())),
            binding: suspect.map(bindings_at_fault).unwrap_or_default(),
            resource,
            gpu: text(device.map(|device| &device.name)),
            vendor_id: device.map(|d| d.vendor_id).or(header.map(|h| h.vendor_id)).unwrap_or(0),
            device_id: device.map(|d| d.device_id).or(header.map(|h| h.device_id)).unwrap_or(0),
            driver: text(device.map(|device| &device.driver_name)),
            driver_version: text(device.map(|d| &d.driver_version).or(header.map(|h| &h.driver_version))),
            app: text(app_name.or(report.process.as_ref().map(|process| &process.name))),
            app_version: app.map(|app| version(app.version)).unwrap_or_default(),
            engine: text(app.map(|app| &app.engine)),
            system: text(capture.as_ref().map(|capture| &capture.system)),
        })
    }
}

fn bindings_at_fault(suspect: &Suspect) -> String {
    let places = suspect.bindings.iter().filter(|one| one.at_fault).take(MOST_BINDINGS).map(|one| {
        units::binding(one.name.as_deref(), one.set, one.binding, one.in_array.then_some(one.element))
    });
    places.collect::<Vec<_>>().join("; ")
}

/// The debug name of the resource that the verdict blames, or else its description.
fn blamed(report: &Report) -> Option<String> {
    let at_access = report.blamed.as_ref().map(|resource| (&resource.name, &resource.details));
    let bound = || {
        let binding = report.suspects.first()?.bindings.iter().find(|binding| binding.at_fault)?;
        binding.resource.as_ref().map(|resource| (&resource.name, &resource.details))
    };
    let (name, details) = at_access.or_else(bound)?;
    Some(name.as_ref().unwrap_or(&details.description).clone())
}

/// A file or folder that gave no dump.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Unreadable {
    path: String,
    error: String,
}

impl Unreadable {
    pub fn new(path: &Path, error: impl fmt::Display) -> Self {
        Self { path: path.to_string_lossy().into(), error: error.to_string() }
    }
}

impl fmt::Display for Unreadable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.path, self.error)
    }
}
