//! Programs that run a shader of the test's choice.

pub const ALL: &[(&str, super::Scenario)] = &[];
