//! mischief

pub const ALL: &[(&str, super::Scenario)] = &[];
