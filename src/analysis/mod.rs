//! Turns a dump's facts into a report. It reads no file but those under [`Options::symbols`].
//!
//! `incident` decides what the dump is about. `walk` lays the unfinished work out as steps, `progress` gives
//! each a state, and `blocks` finds the waits that hold it up. `address` finds the resources around a fault,
//! `leads` ties commands to them, `implicit` knows the driver's own work, and `suspects` ranks the commands.
//! `verdict` draws the conclusion, with `access`, `causes`, `stall` or `death`. `trail` finds the guilty step
//! of traced shaders, and `locate` the shader lines. The other files put all this into the report's terms.

mod abort;
mod access;
mod address;
mod blocks;
mod causes;
mod commands;
mod death;
mod faults;
mod implicit;
mod incident;
pub mod input;
mod kernel;
mod leads;
mod locate;
mod names;
mod objects;
mod progress;
mod signature;
mod stall;
mod suspects;
pub mod symbolize;
mod sync;
mod system;
#[cfg(test)]
mod tests;
mod timeline;
#[cfg(any(feature = "cli", fuzzing))]
pub mod toolkit;
mod trail;
mod tree;
pub mod vendor;
mod verdict;
mod walk;

pub(crate) use address::ADDRESS_MASK;
pub(crate) use {
    abort::messages as abort_messages,
    kernel::redacted::{logged_faults, vendor_binary_kind},
    objects::stage_name,
};

use crate::format::model::{Facts, Gap};
use crate::report::{Confidence, Missing, Position, Report, SCHEMA_VERSION, Timeline};
use address::{AddressSpace, Moment};
use blocks::Blocks;
use incident::{Incident, Occasion};
use input::dump::Dump;
use std::path::PathBuf;
use std::rc::Rc;

/// Settings for [`analyze`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Folders to search for unstripped shaders, code objects and source files. They are matched by content,
    /// and these are the only files that the analysis reads.
    pub symbols: Vec<PathBuf>,
}

/// Explains a dump. Whatever the dump lacks, the report lists under `missing`.
pub fn analyze(dump: &Dump, options: &Options) -> Report {
    let facts = &dump.facts;
    let objects = objects::Objects::new(&facts.objects);
    let space = AddressSpace::new(facts, &objects);
    let incident = Incident::new(facts);
    let mut work = walk::Work::new(facts, &incident.submissions(facts));
    let caveats = progress::judge(&mut work, facts, &incident);
    let sync = sync::SyncState::new(facts, &objects, incident.time);
    let host_waits = sync.host_waits(facts, &incident);
    let blocks = match incident.occasion {
        Occasion::Snapshot | Occasion::Death => Blocks::find(facts, &work, &sync, caveats.reached_only),
        Occasion::Loss | Occasion::Fault(_) => Blocks::default(),
    };
    if !may_blame_work(facts, &incident) {
        work.acquit();
    } else if incident.stall.is_some() {
        blocks.acquit(&mut work);
    }
    let commands = commands::Commands { work: &work, objects: &objects };

    let trail = trail::Findings::new(facts, &incident, &space, &work);
    let access = trail.access.as_ref().or(incident.main_access());
    let pointers = locate::Pointers::new(facts, &incident);
    let guilty = Some(trail.guilty_programs(facts)).filter(|programs| !programs.is_empty());
    let guilty = guilty.unwrap_or_else(|| pointers.guilty_programs(access.is_none()));
    let ranking = suspects::rank(
        &work,
        facts,
        &incident,
        &objects,
        &guilty,
        access.map(|address| (address, &space)),
        &caveats,
    );
    let first = ranking.accused.first();
    let moment = first.map_or_else(|| Moment::at(incident.time), |first| Moment::of(first.submission, facts));
    let site = access.map(|address| {
        first.and_then(|first| first.site.clone()).unwrap_or_else(|| Rc::new(space.locate(address, moment)))
    });

    let history_is_complete = history_is_complete(dump, trail.access.is_some());
    let case = verdict::Case {
        facts,
        incident: &incident,
        blocks: &blocks,
        host_waits: &host_waits,
        commands,
        ranking: &ranking,
        caveats: &caveats,
        trail: &trail,
        moment,
        history_is_complete,
    };
    let (mut verdict, explained) = match access.zip(site.as_deref()) {
        Some((address, site)) => {
            let (verdict, blamed) = access::judge(&case, address, site);
            (verdict, Some(faults::Explained { address, site, blamed }))
        }
        None => (case.without_access(), None),
    };
    case.add_trail(&mut verdict);
    case.add_progress(&mut verdict);
    case.add_faults(&mut verdict);
    let blamed_resource = explained.as_ref().and_then(|explained| Some((explained.site, explained.blamed?)));
    if !dump.damage.is_empty() {
        verdict.confidence = verdict.confidence.min(Confidence::Medium);
        verdict
            .evidence
            .insert(0, "Part of the dump file could not be read, and may hold facts that disagree.".into());
    }

    let mut blamed = explained.as_ref().and_then(|explained| explained.blamed);
    let blamed_site = site.as_deref().map(|site| (site, blamed));
    let traced_site = blamed_site.filter(|_| trail.access.is_some());
    let resources_at_spot = |index: usize| match traced_site {
        Some((site, blamed)) if index == 0 => faults::resources(site, blamed),
        _ => faults::resources(&space.locate(&trail::as_fault(&trail.spots[index].step), moment), None),
    };
    // That index belongs to the first suspect's site alone.
    let suspects: Vec<_> =
        ranking.accused.iter().map(|accused| commands.suspect(accused, blamed.take())).collect();
    let (queues, trees_are_cut) = tree::queues(facts, commands, &ranking);
    let mut missing = missing(dump, &incident, work.cut_short, trees_are_cut);
    if caveats.reached_only && suspects.first().is_some_and(|first| first.position == Position::Pass) {
        missing.push(Missing::new("progress inside the render pass", "this driver has no marker extension"));
    }
    missing.extend(trail.missing(facts, &incident, verdict.kind));
    let (capture, device) = (facts.capture.as_ref(), facts.device.as_ref());
    let binary = &facts.vendor_binary;
    let mut report = Report {
        instructions: Vec::new(),
        shader_trace: None,
        kernel_log: None,
        timeline: Timeline::default(),
        schema_version: SCHEMA_VERSION,
        simulated: system::is_simulated(facts),
        trigger: system::trigger(facts),
        signature: signature::signature(&case, verdict.kind, suspects.first(), blamed_resource),
        verdict,
        more_suspects: ranking.total - suspects.len() as u64,
        suspects,
        faults: faults::describe(facts, &incident, &space, moment, explained),
        missing,
        loss: facts.loss.as_ref().map(system::loss),
        queues,
        queue_waits: blocks.describe(),
        host_waits,
        vendor_binary: (!binary.is_empty()).then(|| crate::analysis::vendor::header::decode(binary, device)),
        device: device.map(system::device),
        application: device.map(|device| system::application(&device.application)),
        process: capture.map(|capture| system::process(&capture.process)),
        capture: capture.map(|capture| system::capture(capture, facts)),
    };
    locate::Search {
        facts,
        incident: &incident,
        commands,
        ranking: &ranking,
        pointers: &pointers,
        trail: &trail,
        symbols: &options.symbols,
    }
    .add_to(&mut report, resources_at_spot);
    kernel::add(&mut report, facts);
    kernel::redacted::restore_signature(&mut report, facts);
    let sources = timeline::Sources {
        facts,
        incident: &incident,
        commands,
        ranking: &ranking,
        sync: &sync,
        site: blamed_site,
    };
    report.timeline = sources.timeline(&report);
    report
}

/// Whether pending commands can have a part in the failure, and are not just its context.
fn may_blame_work(facts: &Facts, incident: &Incident) -> bool {
    match incident.occasion {
        Occasion::Loss | Occasion::Fault(_) => !causes::lies_on_the_host(incident),
        Occasion::Snapshot => incident.stall.is_some(),
        Occasion::Death => incident.stall.is_some() || death::work_may_have_killed(facts),
    }
}

/// Whether the dump holds every address range that the device ever had. A traced access needs only those
/// that the program asked for, as no other buffer address is valid.
fn history_is_complete(dump: &Dump, is_traced: bool) -> bool {
    // A gap says only in words what it is about. Those about objects all start with this one.
    let concerns_objects = |gap: &Gap| {
        gap.what.starts_with("objects") && !(is_traced && gap.what.ends_with("ranges from the driver"))
    };
    (is_traced || dump.facts.device.as_ref().is_some_and(|device| device.sources.binding_report))
        && !dump.damage.iter().chain(&dump.facts.gaps).any(concerns_objects)
}

fn missing(dump: &Dump, incident: &Incident, walk_is_cut: bool, trees_are_cut: bool) -> Vec<Missing> {
    let overflowed = dump.facts.faults.iter().any(incident::follows_dropped_faults);
    let many_messages = incident.abort_messages().is_some_and(|data| abort::messages(data).1);
    let many_addresses =
        incident.faults().map(|fault| fault.addresses.len()).sum::<usize>() > faults::MOST_LOCATED + 1;
    let own = [
        (overflowed, "earlier faults", "the driver had no room to keep them"),
        (many_messages, "later shader abort messages", "there are too many to list"),
        (many_addresses, "resources at the later fault addresses", "there are too many addresses to look up"),
        (walk_is_cut, "some commands", "command buffers repeat too often or nest too deeply to follow"),
        (trees_are_cut, "part of the command tree", "it is too large to list; suspects come from all of it"),
    ];
    let gaps = dump.damage.iter().chain(&dump.facts.gaps).map(|gap| Missing::new(&gap.what, &gap.why));
    gaps.chain(own.into_iter().filter(|entry| entry.0).map(|(_, what, why)| Missing::new(what, why)))
        .collect()
}
