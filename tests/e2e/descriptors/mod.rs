//! Crashes in resources that are bound through descriptors.

mod facts;
