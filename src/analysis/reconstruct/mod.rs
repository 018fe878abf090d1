//! Works out what was true at the failure. It blames nothing.

pub mod abort_messages;
pub mod address_space;
pub mod arguments;
pub mod attachments;
pub mod blocked_waits;
pub mod bound_sets;
mod budget;
pub mod commands;
pub mod descriptions;
pub mod descriptors;
pub mod enum_names;
#[rustfmt::skip]
mod generated_names;
pub mod host_data;
pub mod incident;
pub mod logged_crashes;
pub mod logged_faults;
pub mod objects;
pub mod progress;
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub mod redacted;
pub mod resources;
pub mod shader_uses;
pub mod stacks;
pub mod steps;
pub mod sync;

use super::input::dump::Dump;
use crate::format::model::{CallName, Facts, Gap};
use crate::report::HostWait;
use address_space::AddressSpace;
use blocked_waits::Blocks;
use commands::Commands;
use descriptors::Descriptors;
use host_data::Saved;
use incident::{Incident, Occasion};
use objects::Objects;
use progress::Caveats;
use shader_uses::ShaderUses;
use stacks::Stacks;
use std::rc::Rc;
use steps::Work;
use sync::SyncState;

/// The device at the failure.
pub struct Scene<'a> {
    pub facts: &'a Facts,
    /// What the dump's file should have given and did not.
    pub damage: &'a [Gap],
    pub incident: Incident,
    pub objects: Rc<Objects<'a>>,
    pub space: AddressSpace<'a>,
    pub descriptors: Descriptors<'a>,
    pub uses: ShaderUses<'a>,
    pub saved: Saved<'a>,
    /// The unfinished work, with how far each step came.
    pub work: Work<'a>,
    pub caveats: Caveats,
    pub sync: SyncState<'a>,
    pub host_waits: Vec<HostWait>,
    pub blocks: Blocks<'a>,
    pub stacks: Stacks<'a>,
}

/// `names` are those that `--symbols` gave to the program's calls.
pub fn scene<'a>(dump: &'a Dump, names: &'a [CallName]) -> Scene<'a> {
    let facts = &dump.facts;
    let objects = Rc::new(Objects::new(&facts.objects));
    let space = AddressSpace::new(facts, &objects);
    let incident = Incident::new(facts, dump.crash);
    let mut work = Work::new(facts, &incident.submissions(facts));
    let caveats = progress::judge(&mut work, facts, &incident);
    let sync = SyncState::new(facts, objects.clone(), incident.time);
    let host_waits = sync.host_waits(facts, &incident);
    let blocks = match incident.occasion {
        Occasion::Snapshot | Occasion::Death => Blocks::find(facts, &work, &sync, caveats.reached_only),
        Occasion::Loss | Occasion::Fault(_) => Blocks::default(),
    };
    if !work_is_involved(facts, &incident) {
        work.acquit();
    } else if incident.stall.is_some() {
        blocks.acquit(&mut work);
    }
    let stacks = Stacks::new(facts, names);
    Scene {
        facts,
        stacks,
        damage: &dump.damage,
        descriptors: Descriptors::new(facts),
        uses: ShaderUses::new(facts),
        saved: Saved::new(facts),
        incident,
        objects,
        space,
        work,
        caveats,
        sync,
        host_waits,
        blocks,
    }
}

/// Whether pending commands can have a part in the failure, and are not just its context.
fn work_is_involved(facts: &Facts, incident: &Incident) -> bool {
    match incident.occasion {
        _ if incident.device_failure().is_some() => false,
        Occasion::Loss | Occasion::Fault(_) => !incident::lies_on_the_host(incident),
        Occasion::Snapshot => incident.stall.is_some(),
        Occasion::Death => incident.stall.is_some() || incident::work_may_have_killed(facts),
    }
}

impl<'a> Scene<'a> {
    pub fn commands(&self) -> Commands<'a, '_> {
        Commands { work: &self.work, objects: &self.objects }
    }

    pub fn gaps(&self) -> impl Iterator<Item = &Gap> {
        self.damage.iter().chain(&self.facts.gaps)
    }
}
