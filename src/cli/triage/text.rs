//! The groups, for people.

use super::groups::{Group, Summary, Tally};
use crate::report::render::{Page, join, kind_name};
use crate::report::units::count;
use anstyle::Style;

const MOST_SHARES: usize = 5;

pub fn text(summary: &Summary, colour: bool) -> String {
    let mut page = Page::new(colour);
    let some = |number: u64, noun, fate| match number {
        0 => String::new(),
        _ => format!("{} {fate}", count(number, noun)),
    };
    let totals = [
        &*format!("{} in {}", count(summary.dumps, "dump"), count(summary.groups.len() as u64, "group")),
        &some(summary.unreadable.len() as u64, "file", "could not be read"),
        &some(summary.passed_over, "other file", "passed over"),
    ];
    page.styled(Style::new().bold(), "", &(join("; ", totals) + "."));
    summary.groups.iter().for_each(|one| group(&mut page, one));
    page.finish()
}

fn group(page: &mut Page, group: &Group) {
    let example = &group.example;
    let simulated = if group.simulated { "[simulated] " } else { "" };
    page.heading(&format!("{simulated}{}: {}", kind_name(example.kind), count(group.count, "dump")));
    page.field("Signature", &group.signature);
    page.field("Command", &join(" in ", [&example.command, &example.labels]));
    page.field(
        "Pipeline",
        if example.pipeline.is_empty() { &example.pipeline_description } else { &example.pipeline },
    );
    page.field("Binding", &example.binding);
    page.field("Resource", &example.resource);
    match (&group.first_seen, &group.last_seen) {
        (Some(first), Some(last)) if first != last => page.field("Seen", &format!("{first} to {last}")),
        (first, _) => page.field("Seen", first.as_deref().unwrap_or_default()),
    }
    tally(page, "GPUs", &group.gpus);
    tally(page, "Drivers", &group.drivers);
    tally(page, "Versions", &group.app_versions);
    page.unwrapped("  Example   ", &example.path);
    page.field("", &example.summary);
}

fn tally(page: &mut Page, key: &str, tally: &Tally) {
    let shares = tally.shares();
    for (index, share) in shares.iter().take(MOST_SHARES).enumerate() {
        page.field(if index == 0 { key } else { "" }, &format!("{}: {}", share.name, share.count));
    }
    if shares.len() > MOST_SHARES {
        page.field("", &format!("and {} more; --json lists all", shares.len() - MOST_SHARES));
    }
}
