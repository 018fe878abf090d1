//! Crashes in resources that are bound through descriptors.

mod blame;
mod facts;
