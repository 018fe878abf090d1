//! RADV's hang report and its waves.
