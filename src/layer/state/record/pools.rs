//! Command pools, and the command buffers that each has.

use super::marking::suits_pool;
use super::{BUFFERS, CommandBuffer};
use crate::format::model::ObjectType;
use crate::layer::state::device::Device;
use crate::layer::state::{contained, handle, lock};
use ash::vk::{self, Handle};
use foldhash::{HashMap, HashSet};
use std::sync::Mutex;

/// A device's pools. They are followed even after recording has stopped, since a handle that stayed in the
/// table could come back on another device.
#[derive(Default)]
pub struct Pools(Mutex<HashMap<vk::CommandPool, Pool>>);

#[derive(Default)]
struct Pool {
    takes_markers: bool,
    buffers: HashSet<vk::CommandBuffer>,
}

impl Pools {
    pub fn clear(&self) {
        for buffer in lock(&self.0).drain().flat_map(|(_, pool)| pool.buffers) {
            BUFFERS.remove(buffer.as_raw());
        }
    }
}

fn with_pools(device: &Device, work: impl FnOnce(&mut HashMap<vk::CommandPool, Pool>)) {
    if !device.is_inherited() {
        contained(|| work(&mut lock(&device.pools.0)));
    }
}

fn forget(device: &Device, buffer: vk::CommandBuffer) {
    BUFFERS.remove(buffer.as_raw());
    device.track(|tracker| tracker.objects().destroy(ObjectType::COMMAND_BUFFER, handle(buffer)));
}

pub fn create(device: &Device, pool: vk::CommandPool, info: &vk::CommandPoolCreateInfo) {
    let takes_markers = device.track(|tracker| suits_pool(tracker, info)) == Some(true);
    with_pools(device, |pools| drop(pools.insert(pool, Pool { takes_markers, ..Pool::default() })));
}

pub fn destroy(device: &Device, pool: vk::CommandPool) {
    with_pools(device, |pools| {
        pools
            .remove(&pool)
            .into_iter()
            .flat_map(|pool| pool.buffers)
            .for_each(|buffer| forget(device, buffer));
    });
}

/// # Safety
/// No other thread is using the pool's command buffers.
pub unsafe fn reset(device: &Device, pool: vk::CommandPool, releases_memory: bool) {
    with_pools(device, |pools| {
        for &buffer in pools.get(&pool).into_iter().flat_map(|pool| &pool.buffers) {
            // SAFETY: the caller's promise, and a pool lists only live ones.
            unsafe { super::reset(buffer, releases_memory) };
        }
    });
}

pub fn allocate(
    device: &'static Device,
    info: &vk::CommandBufferAllocateInfo,
    buffers: &[vk::CommandBuffer],
) {
    let Some(tracker) = &device.tracker else { return };
    with_pools(device, |pools| {
        let pool = pools.entry(info.command_pool).or_default();
        for &buffer in buffers {
            pool.buffers.insert(buffer);
            let state = CommandBuffer {
                device,
                tracker: tracker.clone(),
                secondary: info.level == vk::CommandBufferLevel::SECONDARY,
                takes_markers: pool.takes_markers,
                recorder: None.into(),
                sealed: None.into(),
                spare: Vec::new().into(),
            };
            BUFFERS.insert(buffer.as_raw(), Box::new(state));
        }
    });
}

pub fn free(device: &Device, pool: vk::CommandPool, buffers: &[vk::CommandBuffer]) {
    with_pools(device, |pools| {
        let Some(pool) = pools.get_mut(&pool) else { return };
        buffers
            .iter()
            .filter(|buffer| pool.buffers.remove(buffer))
            .for_each(|&buffer| forget(device, buffer));
    });
}
