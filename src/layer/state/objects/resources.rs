//! Where resources lie: in which memory, and at which address.

use super::{Key, Objects, key};
use crate::format::model::{AddressRange, GpuAddress};
use crate::os::clock;
use ash::vk;

/// A disjoint image has one for each plane.
const MOST_BINDINGS: usize = 8;

impl Objects {
    pub fn bind(&mut self, resource: Key, memory: vk::DeviceMemory, offset: u64) -> Key {
        let memory = self.parent(key(memory), offset);
        self.update(resource, |object| {
            object.parents.extend(memory.filter(|_| object.parents.len() < MOST_BINDINGS));
            true
        });
        resource
    }

    /// Programs may ask for the same address every frame.
    pub fn learn_address(&mut self, resource: Key, address: u64) {
        self.update(resource, |object| {
            let is_news =
                address != 0 && !object.ranges.iter().any(|range| (range.base.0 ^ address) << 16 == 0);
            if is_news {
                let bound = object.parents.first().map_or_else(clock::now, |parent| parent.bound);
                object.ranges.push(AddressRange {
                    base: GpuAddress(address),
                    size: object.size,
                    bound,
                    ..Default::default()
                });
            }
            is_news
        });
    }
}
