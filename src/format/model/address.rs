//! GPU addresses.

use serde::{Deserialize, Serialize};

/// A GPU virtual address as it was reported, sign extension included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct GpuAddress(pub u64);

/// Drivers sign-extend addresses and kernels do not, so only these bits are compared.
pub const ADDRESS_MASK: u64 = (1 << 48) - 1;
