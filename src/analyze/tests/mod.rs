//! Tests of the analysis and its output, on facts built by hand.

mod addresses;
mod arbitrary;
mod builder;
mod commands;
mod markers;
mod output;
mod verdicts;
