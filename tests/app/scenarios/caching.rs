//! Programs that keep compiled shaders from one run to the next.

pub const ALL: &[(&str, super::Scenario)] = &[];
