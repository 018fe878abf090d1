//! SPIR-V modules and their debug info.
