//! Captures and explains Vulkan device losses.
