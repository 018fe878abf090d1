//! The table of what the first suspect had bound.

use crate::report::render::page::join;
use crate::report::render::{bindings, faults};
use crate::report::units::bytes;
use crate::report::{Attachment, Binding, BoundResource, Suspect};
use serde::Serialize;

#[derive(Serialize)]
pub struct Row {
    /// The binding, or the attachment's role.
    place: String,
    kind: String,
    usage: &'static str,
    resource: String,
    /// The part that is bound, its usage flags and its handle.
    note: String,
    at_fault: bool,
    is_gone: bool,
}

/// Its descriptors, then its attachments.
pub fn rows(suspect: &Suspect) -> Vec<Row> {
    let descriptor = |binding: &Binding| {
        let resource = binding.resource.as_ref();
        let row = Row::new(bindings::place(binding), binding.descriptor_type.replace('_', " "), resource);
        let usage = match (binding.reads, binding.writes, binding.used) {
            (true, true, _) => "reads and writes",
            (true, false, _) => "reads",
            (false, true, _) => "writes",
            (false, false, true) => "uses",
            (false, false, false) => "no use seen",
        };
        let part = binding
            .offset
            .zip(binding.range)
            .map(|(offset, range)| format!("{} at +{offset}", bytes(range.0)));
        let note = join("; ", [&part.unwrap_or_default(), &row.note]);
        Row { usage, note, at_fault: binding.at_fault, ..row }
    };
    let attachment = |one: &Attachment| Row::new(one.role.clone(), "attachment".into(), Some(&one.resource));
    suspect.bindings.iter().map(descriptor).chain(suspect.attachments.iter().map(attachment)).collect()
}

impl Row {
    fn new(place: String, kind: String, resource: Option<&BoundResource>) -> Self {
        let note = |resource: &BoundResource| {
            join("; ", [&resource.details.usage.join(", "), &format!("handle {}", resource.handle)])
        };
        Self {
            place,
            kind,
            usage: "",
            resource: resource.map(faults::bound_resource).unwrap_or_default(),
            note: resource.map(note).unwrap_or_default(),
            at_fault: false,
            is_gone: resource.is_some_and(|resource| resource.destroyed),
        }
    }
}
