//! Each source of fault data, under the quirks of each simulated driver.
