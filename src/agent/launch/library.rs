//! Puts the embedded layer libraries where the loader can open them.

use crate::agent::session::Session;
use crate::agent::{first_that_works, replace_file};
use crate::os::{files, layer_search};
use std::cmp::Reverse;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

/// Each with the width of the programs that it is for. One that this build lacks is empty.
static EMBEDDED: [(u32, &[u8]); 2] = [
    (usize::BITS, include_bytes!(env!("VKFAULT_EMBEDDED_LAYER"))),
    (32, include_bytes!(env!("VKFAULT_EMBEDDED_LAYER_32"))),
];

fn embedded() -> impl Iterator<Item = (u32, &'static [u8])> {
    EMBEDDED.into_iter().filter(|(_, bytes)| !bytes.is_empty())
}

pub fn has_32_bit_layer() -> bool {
    embedded().any(|(bits, _)| bits == 32)
}

const FOLDER_PREFIX: &str = "layer-";
/// How many versions the cache keeps, besides older ones that are in use.
const MOST_VERSIONS: usize = 4;

/// Files that hold exactly the embedded libraries.
pub struct Library {
    pub folder: PathBuf,
    /// Each with the width of its programs.
    pub files: Vec<(u32, PathBuf)>,
    /// The lock on its folder. A launcher may start its game hours later, and the file must still be there.
    _in_use: File,
}

impl Library {
    /// Removes the versions beside it that were used longest ago.
    pub fn remove_old_versions(&self) {
        let files = self.folder.parent().and_then(|place| fs::read_dir(place).ok());
        let folders = files.into_iter().flatten().flatten().filter(|file| {
            file.file_name().as_encoded_bytes().starts_with(FOLDER_PREFIX.as_bytes())
                && file.file_type().is_ok_and(|kind| kind.is_dir())
        });
        let mut versions = Vec::from_iter(folders.filter_map(|folder| {
            Some((
                Reverse(files::folder_lock(&folder.path()).ok()?.metadata().ok()?.modified().ok()?),
                folder.path(),
            ))
        }));
        versions.sort();
        for (_, path) in versions.iter().skip(MOST_VERSIONS) {
            // The next capture tries again.
            let _ = files::folder_lock(path).and_then(|folder| {
                files::lock(&folder, files::Patience::None)
                    .and_then(|()| files::remove_locked_folder(path, folder))
            });
        }
    }
}

/// Puts it in the cache, or else in the session.
pub fn unpack(session: &Session) -> io::Result<Library> {
    let cache = files::cache_place().map(|place| place.join("vkfault"));
    first_that_works(cache.into_iter().chain(session.places().map(PathBuf::from)), unpack_in)
}

pub fn unpack_in(place: &Path) -> io::Result<Library> {
    layer_search::loader_text(place)?;
    files::ensure_private_folder(place)?;
    files::check_allows_programs(place)?;
    let hash = embedded().fold(0, |seed, (_, bytes)| xxhash_rust::xxh3::xxh3_64_with_seed(bytes, seed));
    let folder = place.join(format!("{FOLDER_PREFIX}{hash:016x}"));
    files::ensure_private_folder(&folder)?;
    let in_use = files::folder_lock(&folder)?;
    // Only a removal holds the lock. A file system that has no locks allows no removal either.
    if let Err(error) = files::lock_shared(&in_use)
        && error.kind() == io::ErrorKind::WouldBlock
    {
        return Err(io::Error::other("it is being removed"));
    }
    // A read-only cache still serves.
    let _ = in_use.set_modified(SystemTime::now());
    let mut files = Vec::new();
    for (bits, bytes) in embedded() {
        let prefix = if bits == usize::BITS { String::new() } else { format!("{bits}-") };
        let path = folder.join(prefix + layer_search::LIBRARY_NAME);
        if !is_intact(&path, bytes).unwrap_or(false) {
            // Another capture may have been quicker, and Windows replaces no library that is in use.
            if let Err(error) = replace_file(&path, bytes)
                && !is_intact(&path, bytes).unwrap_or(false)
            {
                return Err(error);
            }
        }
        files.push((bits, path));
    }
    Ok(Library { folder, files, _in_use: in_use })
}

fn is_intact(path: &Path, library: &[u8]) -> io::Result<bool> {
    let mut file = files::open_regular(path)?;
    let mut buffer = vec![0; 64 << 10];
    for expected in library.chunks(buffer.len()) {
        let found = &mut buffer[..expected.len()];
        file.read_exact(found)?;
        if found != expected {
            return Ok(false);
        }
    }
    Ok(file.read(&mut buffer)? == 0)
}
