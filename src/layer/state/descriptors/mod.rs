//! Keeps a copy of what each descriptor set holds.
//!
//! Most sets are small and cannot change once they are bound, so a bind copies them into the recording. The others
//! are *tables*, whose changed pages go to the journal at each submission. Descriptor buffers are the program's own
//! memory, which `host_data` reads when work has failed.
//!
//! Allocating, writing and binding a small set take no lock, since programs do that for every draw.

pub mod buffers;
pub mod layouts;
mod registry;
pub mod sets;
pub mod tables;
pub mod writes;

use crate::format::model::DescriptorType;
use crate::journal::descriptors::Entry;
use crate::layer::state::table::Table;
use layouts::{PipelineLayout, SetLayout};
use registry::Registry;
use sets::{Pool, Set};
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, AtomicU32, Ordering::Relaxed};
use writes::Template;

static SET_LAYOUTS: Table<Arc<SetLayout>, 1024> = Table::new();
static PIPELINE_LAYOUTS: Table<PipelineLayout, 1024> = Table::new();
static TEMPLATES: Table<Template, 1024> = Table::new();
static POOLS: Table<Pool, 1024> = Table::new();
static SETS: Table<Set, 65536> = Table::new();

pub struct Descriptors {
    pub set_layouts: Registry<Arc<SetLayout>>,
    pub pipeline_layouts: Registry<PipelineLayout>,
    pub templates: Registry<Template>,
    pools: Registry<Pool>,
    pub buffers: buffers::Known,
    pub freed_pages: Arc<tables::Freed>,
    latest_object: Arc<AtomicU32>,
    /// Keeps this device's handles apart from another's in the tables.
    salt: u16,
}

impl Descriptors {
    pub fn new(latest_object: Arc<AtomicU32>) -> Self {
        static DEVICES: AtomicU16 = AtomicU16::new(0);
        let salt = DEVICES.fetch_add(1, Relaxed) % u16::MAX + 1;
        Self {
            set_layouts: Registry::new(&SET_LAYOUTS, salt),
            pipeline_layouts: Registry::new(&PIPELINE_LAYOUTS, salt),
            templates: Registry::new(&TEMPLATES, salt),
            pools: Registry::new(&POOLS, salt),
            buffers: buffers::Known::default(),
            freed_pages: Arc::default(),
            latest_object,
            salt,
        }
    }

    #[inline(always)]
    pub fn stamp(&self, descriptor_type: DescriptorType) -> u64 {
        Entry::stamp(descriptor_type, self.latest_object.load(Relaxed))
    }
}
