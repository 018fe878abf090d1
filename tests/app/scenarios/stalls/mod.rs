//! Programs that stall, idle or die without losing their device.

pub const ALL: &[(&str, super::Scenario)] = &[];
