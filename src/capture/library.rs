//! Puts the embedded layer library where the loader can open it.

use super::session::Session;
use super::{first_that_works, layers, os};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

static LIBRARY: &[u8] = include_bytes!(env!("VKFAULT_EMBEDDED_LAYER"));

/// The path of a file that holds exactly the embedded library: in the cache, or else in the session.
pub fn unpack(session: &Session) -> io::Result<PathBuf> {
    let cache = os::cache_place().map(|place| place.join("vkfault"));
    first_that_works(cache.into_iter().chain(session.places().map(PathBuf::from)), unpack_in)
}

fn unpack_in(place: &Path) -> io::Result<PathBuf> {
    layers::loader_text(place)?;
    os::ensure_private_folder(place)?;
    os::check_allows_programs(place)?;
    let folder = place.join(format!("layer-{:016x}", xxhash_rust::xxh3::xxh3_64(LIBRARY)));
    os::ensure_private_folder(&folder)?;
    let path = folder.join("libvkfault.so");
    if !is_intact(&path).unwrap_or(false) {
        // Renamed into place, since a running program may have the old file mapped.
        let mut file = NamedTempFile::new_in(&folder)?;
        file.write_all(LIBRARY)?;
        file.persist(&path)?;
    }
    Ok(path)
}

fn is_intact(path: &Path) -> io::Result<bool> {
    let mut file = os::open_regular(path)?;
    let mut buffer = vec![0; 64 << 10];
    for expected in LIBRARY.chunks(buffer.len()) {
        let found = &mut buffer[..expected.len()];
        file.read_exact(found)?;
        if found != expected {
            return Ok(false);
        }
    }
    Ok(file.read(&mut buffer)? == 0)
}
