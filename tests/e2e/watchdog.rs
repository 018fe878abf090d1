//! Dumps of work that has stopped advancing.
