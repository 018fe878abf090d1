//! Dumps of processes that die.
