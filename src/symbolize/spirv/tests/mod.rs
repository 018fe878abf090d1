//! Tests against real compilers.
