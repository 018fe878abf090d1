//! Which of a log's crashes the user asks about.

use super::dump::Dump;
use crate::analysis::vendor::logs::{self, Crash, Owner};

const MOST_NAMED: usize = 8;

impl Dump {
    /// `number` counts from 1, and `process` is a name or a pid. The error says what there is to choose from.
    pub(crate) fn choose_crash(&mut self, number: Option<u32>, process: Option<&str>) -> Result<(), String> {
        let lines = self.facts.kernel_log.as_ref().map_or(&[][..], |log| logs::newest(&log.lines));
        let events = logs::events(lines);
        let mut crashes = logs::crashes(lines, &events);
        crashes.retain(|crash| crash.is_imported(&events));
        let captured = self.facts.capture.as_ref().map(|capture| &capture.process);
        let captured =
            captured.map(|own| Owner { name: Some(own.name.clone()), pid: Some(own.pid), thread: None });
        // A dump is one crash, unless a log was added to it.
        let is_one = crashes.is_empty() && (captured.is_some() || self.facts.kernel_log.is_none());
        let named_in = |crash: &Crash| {
            Vec::from_iter(crash.events.iter().filter_map(|&event| events[event].finding.owner.as_ref()))
        };
        let processes =
            if is_one { vec![Vec::from_iter(&captured)] } else { crashes.iter().map(named_in).collect() };

        let places = match number.map(|number| number as usize) {
            Some(number) if (1..=processes.len()).contains(&number) => number - 1..number,
            Some(number) => {
                let plural = if processes.len() == 1 { "" } else { "es" };
                return Err(format!("--crash {number}: the input has {} crash{plural}", processes.len()));
            }
            None => 0..processes.len(),
        };
        let Some(wanted) = process else {
            self.crash = number.map(|_| places.start).filter(|_| !is_one);
            return Ok(());
        };
        let is_wanted = |owner: &Owner| {
            let name = owner.name.as_ref().map(|name| name.to_lowercase());
            owner.pid.is_some_and(|pid| wanted.parse() == Ok(pid))
                || Owner { name, ..Owner::default() }.is_named(&wanted.to_lowercase())
        };
        // One that it caused comes before one in which it was a bystander.
        let caused = places
            .clone()
            .rfind(|&place| crashes.get(place).and_then(|crash| crash.owner(&events)).is_some_and(is_wanted));
        let found = caused
            .or_else(|| places.clone().rfind(|&place| processes[place].iter().any(|owner| is_wanted(owner))));
        self.crash = found.filter(|_| !is_one);
        found.map(drop).ok_or_else(|| {
            let mut known = Vec::new();
            for name in processes[places].iter().rev().flatten().map(|owner| owner.to_string()) {
                if known.len() < MOST_NAMED && !known.contains(&name) {
                    known.push(name);
                }
            }
            let known = if known.is_empty() { "no process".into() } else { known.join(", ") };
            format!("--process {wanted}: no crash has that process. The input names {known}")
        })
    }
}
