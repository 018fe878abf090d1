//! Lays out the addresses around a fault as a table: a row between each two boundaries, and a box for each resource.
//!
//! It is not to scale, since one byte and a gap of gigabytes must both be seen.

use crate::format::model::ADDRESS_MASK;
use crate::report::render::faults;
use crate::report::units::bytes;
use crate::report::{AddressType, Hex, Report, Resource};
use serde::Serialize;
use std::ops::Range;

const MOST_MAPS: usize = 4;

#[derive(Serialize)]
pub struct AddressMap {
    title: String,
    /// What the resources' lives are relative to.
    anchor: &'static str,
    columns: usize,
    rows: Vec<Row>,
    /// The address after the last row; none at the top of the address space.
    end: Option<Hex>,
}

#[derive(Serialize)]
struct Row {
    start: Hex,
    size: String,
    is_fault: bool,
    /// A box from a row above takes no cell, and `None` is an empty one.
    cells: Vec<Option<Cell>>,
}

#[derive(Serialize)]
struct Cell {
    rows: usize,
    destroyed: bool,
    /// Its name, its size, where the address lies and its life.
    words: [String; 4],
}

impl AddressMap {
    /// For the data accesses that the verdict may rest on.
    pub fn all(report: &Report) -> Vec<Self> {
        use AddressType::*;
        let anchor = faults::anchor(report);
        let steps = report.shader_trace.iter().flat_map(|trace| &trace.steps).filter(|step| step.guilty);
        let traced = steps.filter_map(|step| {
            let address = step.address?;
            Some((format!("Traced: {} {address}", step.kind.phrase()), address, address, &step.resources))
        });
        let reported = (report.faults.iter().filter(|fault| fault.relevant))
            .flat_map(|fault| &fault.addresses)
            .filter(|found| {
                matches!(found.address_type, ReadInvalid | WriteInvalid | AccessInvalid | ExecuteInvalid)
            })
            .filter_map(|found| Some((faults::access(found)?, found.lower, found.upper, &found.resources)));
        let map = |(title, lower, upper, resources): (_, _, _, &Vec<_>)| {
            Self::new(title, anchor, lower, upper, resources)
        };
        traced.chain(reported).take(MOST_MAPS).map(map).collect()
    }

    fn new(title: String, anchor: &'static str, lower: Hex, upper: Hex, resources: &[Resource]) -> Self {
        let fault = lower.0 & ADDRESS_MASK..(upper.0 & ADDRESS_MASK) + 1;
        let extent = |resource: &Resource| {
            let start = resource.address.0 & ADDRESS_MASK;
            start..start.saturating_add(resource.size.0)
        };
        let mut bounds: Vec<u64> = resources
            .iter()
            .map(extent)
            .chain([fault.clone()])
            .flat_map(|range| [range.start, range.end])
            .collect();
        bounds.sort_unstable();
        bounds.dedup();

        // Resources that overlap stand side by side.
        let mut columns: Vec<Vec<(Range<usize>, &Resource)>> = Vec::new();
        for resource in resources {
            let row = |address| bounds.partition_point(|&bound| bound < address);
            let rows = row(extent(resource).start)..row(extent(resource).end);
            let is_clear =
                |(taken, _): &(Range<usize>, _)| taken.end <= rows.start || rows.end <= taken.start;
            match columns.iter_mut().find(|column| column.iter().all(is_clear)) {
                Some(column) => column.push((rows, resource)),
                None => columns.push(vec![(rows, resource)]),
            }
        }

        // With the fault's own sign extension.
        let shown = |address: u64| (lower.0 & !ADDRESS_MASK).checked_add(address).map(Hex);
        let row = |(index, pair): (usize, &[u64])| {
            let cell = |column: &Vec<(Range<usize>, &Resource)>| match column
                .iter()
                .find(|(rows, _)| rows.contains(&index))
            {
                None => Some(None),
                Some((rows, resource)) => (rows.start == index).then(|| {
                    Some(Cell {
                        rows: rows.len(),
                        destroyed: resource.destroyed,
                        words: faults::resource(resource),
                    })
                }),
            };
            Row {
                start: shown(pair[0]).unwrap_or(Hex(pair[0])),
                size: bytes(pair[1] - pair[0]),
                is_fault: fault.contains(&pair[0]),
                cells: columns.iter().filter_map(cell).collect(),
            }
        };
        let rows = bounds.windows(2).enumerate().map(row).collect();
        Self { title, anchor, columns: columns.len(), rows, end: bounds.last().copied().and_then(shown) }
    }
}
