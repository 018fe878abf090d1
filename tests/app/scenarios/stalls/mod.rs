//! Programs that stall, idle or die without losing their device.

mod control;
mod death;
mod patient;
mod stall;
mod sync;

pub use control::obey;

pub const ALL: &[(&str, super::Scenario)] = &[
    ("advancing", patient::advancing),
    ("compiling", patient::compiling),
    ("hold", death::hold),
    ("idle", patient::idle),
    ("kills", death::kills),
    ("slow", patient::slow),
    ("stall", stall::run),
    ("stopped", patient::stopped),
];
