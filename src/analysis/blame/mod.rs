//! Finds the commands and the shader steps that may be guilty.

pub mod descriptors;
pub mod elements;
pub mod implicit;
pub mod instructions;
pub mod leads;
pub mod suspects;
pub mod trail;

use super::reconstruct::Scene;
use super::reconstruct::address_space::{Moment, Site};
use crate::format::model::FaultAddress;
use instructions::Pointers;
use std::rc::Rc;
use suspects::Ranking;
use trail::Findings;

pub struct Blame<'a> {
    pub ranking: Ranking<'a>,
    pub trail: Findings,
    pub pointers: Pointers<'a>,
    /// That of the first suspect's submission, or else of the failure.
    pub moment: Moment,
    pub access: Option<FailedAccess<'a>>,
}

/// The access that the failure is about: the trail's, or else the one that was reported.
pub struct FailedAccess<'a> {
    pub address: FaultAddress,
    /// Its surroundings, as the first suspect found them.
    pub site: Rc<Site<'a>>,
}

pub fn assign<'a>(scene: &Scene<'a>) -> Blame<'a> {
    let Scene { facts, incident, space, .. } = scene;
    let trail = Findings::new(scene);
    let address = trail.access.or(incident.main_access().copied());
    let pointers = Pointers::new(facts, incident);
    let guilty = Some(trail.guilty_programs(facts)).filter(|programs| !programs.is_empty());
    let guilty = guilty.unwrap_or_else(|| pointers.guilty_programs(address.is_none()));
    let ranking = suspects::rank(scene, &guilty, &trail, address.as_ref());
    let first = ranking.accused.first();
    let moment = first.map_or_else(|| Moment::at(incident.time), |first| Moment::of(first.submission, facts));
    let access = address.map(|address| {
        let site = first.and_then(|first| first.site.clone());
        FailedAccess { address, site: site.unwrap_or_else(|| Rc::new(space.locate(&address, moment))) }
    });
    Blame { ranking, trail, pointers, moment, access }
}
