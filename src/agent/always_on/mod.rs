//! `vkfault enable`: dumps of programs that vkfault did not start.
//!
//! `installation` puts the layer where every loader finds it. The layer then starts an agent for each device, which is
//! `watch`. `store` names the dumps and keeps them within limits, and `rescue` does the work of an agent that was killed.

mod installation;
mod rescue;
mod store;
mod watch;

pub use installation::{Installation, disable, enable};
pub use store::limits;
pub use watch::watch;

use crate::os::files;
use std::path::PathBuf;

/// Tells these session folders from those of a capture, whose dumps belong elsewhere.
const SESSION_PREFIX: &str = "vkfault-auto-";

/// The dumps of watched programs, oldest first. Any crash that a killed agent left unsaved is saved first.
pub fn dumps() -> Vec<PathBuf> {
    let mut folders = Vec::from_iter(Installation::current().map(|found| found.output));
    folders.extend(files::dump_folder().filter(|usual| !folders.contains(usual)));
    if let Some(output) = folders.first() {
        rescue::rescue(output);
    }
    let mut dumps = Vec::from_iter(folders.iter().flat_map(|folder| store::dumps_in(folder)));
    dumps.sort_by_key(|dump| dump.time);
    dumps.into_iter().map(|dump| dump.path).collect()
}
