//! own_faults
