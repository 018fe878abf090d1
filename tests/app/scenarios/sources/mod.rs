//! Programs that read fault data themselves.

pub const ALL: &[(&str, super::Scenario)] = &[];
