//! The layer's side of a journal.

mod log;
mod recordings;
mod stream;
mod submissions;

pub use crate::os::mapping::{Mapping, write_new_file};
pub use log::Log;
pub use recordings::{Recordings, StoredPage};
pub use stream::Stream;

use super::layout::{Field, Layout, MAGIC, SEGMENT};
use std::io;
use std::path::Path;
use std::sync::Arc;

/// Finished recordings are only context, so they alone never make their log take more than this share of its region.
const HISTORY_SHARE: usize = 8;

/// A new journal's parts, which the layer hands to whatever writes each of them. The large ones are boxed,
/// since it is made on the program's stack.
pub struct Journal {
    pub mapping: Arc<Mapping>,
    pub layout: Layout,
    pub facts: Box<Log>,
    pub work: Box<Log>,
    pub objects: Box<Log>,
    pub recordings: Box<Recordings>,
}

impl Journal {
    pub fn create(path: &Path, size: u64) -> io::Result<Self> {
        let layout = Layout::of(size).ok_or(io::ErrorKind::InvalidInput)?;
        let mapping = Arc::new(Mapping::create(path, size)?);
        let parts = || {
            mapping.allocate(0..SEGMENT)?;
            mapping.set(Field::Magic, MAGIC);
            Ok(Self {
                facts: Log::new(&mapping, layout.facts.clone())?.into(),
                work: Log::new(&mapping, layout.work.clone())?.into(),
                objects: Log::new(&mapping, layout.objects.clone())?.into(),
                recordings: Recordings::new(Log::with_history(
                    &mapping,
                    layout.recordings.len() / HISTORY_SHARE,
                    layout.recordings.clone(),
                )?)
                .into(),
                mapping: mapping.clone(),
                layout: layout.clone(),
            })
        };
        parts().inspect_err(|_| mapping.remove_file())
    }
}
