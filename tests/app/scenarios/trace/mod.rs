//! Shaders to be traced: some that fault or hang for real, and healthy ones of every stage.

mod bugs;
mod healthy;
mod inputs;

pub const ALL: &[(&str, super::Scenario)] = &[
    ("bad-pointer", bugs::bad_pointer),
    ("endless", bugs::endless),
    ("timed", healthy::timed),
    ("workload", healthy::workload),
];
