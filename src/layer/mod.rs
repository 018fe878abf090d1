//! The capture layer. It records and never interprets.
