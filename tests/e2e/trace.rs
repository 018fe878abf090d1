//! --trace-shaders on real drivers.
