//! usage

pub const ALL: &[(&str, super::Scenario)] = &[];
