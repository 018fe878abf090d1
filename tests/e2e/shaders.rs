//! Shaders in the dump, and the lines that are candidates for a fault.
