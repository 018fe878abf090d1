//! Kernel logs, and the other inputs that are no dumps.
