//! Adds records up by signature. The result does not depend on the order in which they come.

use super::outcomes::Outcome;
use super::record::{Record, Unreadable};
use crate::report::SCHEMA_VERSION;
use serde::{Serialize, Serializer};
use std::cmp::Reverse;
use std::collections::BTreeMap;

/// What `--format json` prints.
#[derive(Serialize)]
pub struct Summary {
    pub schema_version: u32,
    pub dumps: u64,
    /// Real failures before simulated ones, and then the largest first.
    pub groups: Vec<Group>,
    pub unreadable: Vec<Unreadable>,
    pub passed_over: u64,
}

#[derive(Serialize)]
pub struct Group {
    pub signature: String,
    pub simulated: bool,
    pub count: u64,
    pub first_seen: Option<String>,
    pub last_seen: Option<String>,
    pub gpus: Tally,
    pub drivers: Tally,
    pub app_versions: Tally,
    pub example: Record,
}

/// How many dumps had each value.
#[derive(Default)]
pub struct Tally(BTreeMap<String, u64>);

#[derive(Serialize)]
pub struct Share<'a> {
    pub name: &'a str,
    pub count: u64,
}

impl Tally {
    fn add(&mut self, name: &str, version: &str) {
        let name = format!("{name} {version}");
        if !name.trim().is_empty() {
            *self.0.entry(name.trim().into()).or_default() += 1;
        }
    }

    /// The commonest first.
    pub fn shares(&self) -> Vec<Share<'_>> {
        let mut shares: Vec<_> = self.0.iter().map(|(name, &count)| Share { name, count }).collect();
        shares.sort_by_key(|share| Reverse(share.count));
        shares
    }
}

impl Serialize for Tally {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.shares().serialize(serializer)
    }
}

#[derive(Default)]
pub struct Groups {
    /// By signature, with simulated dumps apart.
    groups: BTreeMap<(String, bool), Group>,
    unreadable: Vec<Unreadable>,
    passed_over: u64,
}

impl Groups {
    pub fn add(&mut self, outcome: Outcome) {
        match outcome {
            Outcome::Dump(record) => {
                let group = self.groups.entry((record.signature.clone(), record.simulated));
                group.or_insert_with(|| Group::empty(&record)).add(*record);
            }
            Outcome::Unreadable(unreadable) => self.unreadable.push(unreadable),
            Outcome::PassedOver => self.passed_over += 1,
        }
    }

    pub fn summary(self) -> Summary {
        let Self { groups, mut unreadable, passed_over } = self;
        let mut groups: Vec<_> = groups.into_values().collect();
        groups.sort_by_key(|group| (group.simulated, Reverse(group.count)));
        unreadable.sort();
        let dumps = groups.iter().map(|group| group.count).sum();
        Summary { schema_version: SCHEMA_VERSION, dumps, groups, unreadable, passed_over }
    }
}

impl Group {
    fn empty(example: &Record) -> Self {
        Self {
            signature: example.signature.clone(),
            simulated: example.simulated,
            count: 0,
            first_seen: None,
            last_seen: None,
            gpus: Tally::default(),
            drivers: Tally::default(),
            app_versions: Tally::default(),
            example: example.clone(),
        }
    }

    fn add(&mut self, record: Record) {
        self.count += 1;
        // These times sort as text.
        self.first_seen = self.first_seen.take().into_iter().chain(record.time.clone()).min();
        self.last_seen = self.last_seen.take().max(record.time.clone());
        self.gpus.add(&record.gpu, "");
        self.drivers.add(&record.driver, &record.driver_version);
        self.app_versions.add(&record.app, &record.app_version);
        if merit(&record) > merit(&self.example) {
            self.example = record;
        }
    }
}

/// The best example is whole, then not provisional, then sure of its verdict, then recent.
fn merit(record: &Record) -> impl Ord {
    (!record.damaged, !record.provisional, record.confidence, &record.time, Reverse(&record.path))
}
