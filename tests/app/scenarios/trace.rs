//! Shaders that fault or hang for real, to be traced.

pub const ALL: &[(&str, super::Scenario)] = &[];
