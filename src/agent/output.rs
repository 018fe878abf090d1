//! Gives dumps their names: whole or not at all, and never in place of another file.

use super::{first_that_works, tell};
use crate::Dump;
use crate::os::files;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{self, Path, PathBuf};
use tempfile::NamedTempFile;

pub const DEFAULT_NAME: &str = "crash.vkfault";

pub struct Output {
    /// The first dump's path.
    path: PathBuf,
    /// A dump that does not fit there may go into a temporary folder.
    may_go_elsewhere: bool,
}

/// A dump that this run wrote.
pub struct Written {
    pub path: PathBuf,
    /// Tells it from a file that has taken its name since.
    file: files::Identity,
    pub is_provisional: bool,
}

impl Written {
    /// Puts another dump under its name, in one step. If that fails, it stays as it is.
    pub fn overwrite(&self, dump: &Dump) -> io::Result<Self> {
        let partial = write_partial(dump, &self.path)?;
        if !self.file.is_at(&self.path) {
            return Err(io::Error::from(ErrorKind::NotFound));
        }
        let file = files::Identity::of(partial.persist(&self.path)?);
        sync_folder_of(&self.path);
        Ok(Self { file, path: self.path.clone(), is_provisional: false })
    }

    pub fn remove(&self) -> io::Result<()> {
        if !self.file.is_at(&self.path) {
            return Err(io::Error::other("it has been moved or replaced"));
        }
        fs::remove_file(&self.path)?;
        sync_folder_of(&self.path);
        Ok(())
    }
}

impl Output {
    /// Makes the folder if it is missing, and fails if a dump could not be written there now.
    pub fn checked(path: &Path) -> io::Result<Self> {
        let names_folder = path.is_dir() || path.to_string_lossy().ends_with(path::is_separator);
        let path = if names_folder { path.join(DEFAULT_NAME) } else { path.into() };
        match fs::metadata(&path) {
            Ok(existing) if !existing.is_file() => return Err(io::Error::other("it is not a regular file")),
            Err(error) if error.kind() != ErrorKind::NotFound || path.file_name().is_none() => {
                return Err(error);
            }
            _ => {}
        }
        make_folder(folder_of(&path))?;
        // One byte shows a full disk too.
        tempfile::tempfile_in(folder_of(&path))?.write_all(&[0])?;
        Ok(Self { path, may_go_elsewhere: true })
    }

    /// For an agent that could tell nobody of another place.
    pub fn and_nowhere_else(self) -> Self {
        Self { may_go_elsewhere: false, ..self }
    }

    /// Writes under the first free name, in another folder if it must.
    pub fn write(&self, dump: &Dump) -> io::Result<Written> {
        write_numbered(dump, &self.path).or_else(|error| self.write_elsewhere(dump, &error))
    }

    fn write_elsewhere(&self, dump: &Dump, error: &io::Error) -> io::Result<Written> {
        if !self.may_go_elsewhere {
            return Err(error.kind().into());
        }
        tell(&format!("cannot write {}: {error}. Trying another folder.", self.path.display()));
        first_that_works(files::disk_places(), |place| write_numbered(dump, &place.join(DEFAULT_NAME)))
    }

    /// Writes `crash.provisional.vkfault` for `crash.vkfault`. Nobody is told, so it is of use in no other folder.
    /// `link` leads to it from the moment that it exists.
    pub fn write_provisional(&self, dump: &Dump, link: &Path) -> io::Result<Written> {
        let written = write_under_free_name(dump, &with_suffix(&self.path, ".provisional"), |name| {
            // Without the link, a recovery only leaves one dump too many.
            let _ = fs::remove_file(link);
            let _ = path::absolute(name).and_then(|name| files::link(name, link));
        })?;
        Ok(Written { is_provisional: true, ..written })
    }

    /// Writes a fuller dump in place of an earlier one, or beside it if that cannot be done.
    pub fn replace(&self, earlier: &Written, dump: &Dump) -> io::Result<Written> {
        if earlier.is_provisional {
            // It stays if the fuller one has to go elsewhere, since that may be memory.
            let beside = write_numbered(dump, &self.path).inspect(|_| drop(earlier.remove()));
            return beside.or_else(|error| self.write_elsewhere(dump, &error));
        }
        earlier.overwrite(dump).or_else(|_| self.write(dump))
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Puts the file's name on the disk.
fn sync_folder_of(path: &Path) {
    // Not every file system can sync a folder.
    let _ = File::open(folder_of(path)).and_then(|folder| folder.sync_all());
}

/// A dump is safe on the disk only if the folders above it are.
fn make_folder(folder: &Path) -> io::Result<()> {
    let missing = Vec::from_iter(folder.ancestors().take_while(|path| !path.exists()));
    files::create_private_folders(folder)?;
    missing.into_iter().for_each(sync_folder_of);
    Ok(())
}

/// A private file beside `path`, complete and on the disk: a lost GPU can take the machine with it.
fn write_partial(dump: &Dump, path: &Path) -> io::Result<NamedTempFile> {
    let partial =
        tempfile::Builder::new().prefix(".vkfault-").suffix(".partial").tempfile_in(folder_of(path))?;
    let mut writer = BufWriter::new(partial.as_file());
    dump.write(&mut writer)?;
    writer.into_inner().map_err(io::IntoInnerError::into_error)?.sync_all()?;
    Ok(partial)
}

fn write_numbered(dump: &Dump, first: &Path) -> io::Result<Written> {
    write_under_free_name(dump, first, |_| {})
}

fn write_under_free_name(dump: &Dump, first: &Path, before_trying: impl Fn(&Path)) -> io::Result<Written> {
    let mut partial = write_partial(dump, first)?;
    let mut number = 1;
    loop {
        let path = numbered(first, number);
        before_trying(&path);
        match partial.persist_noclobber(&path) {
            Ok(file) => {
                sync_folder_of(&path);
                return Ok(Written { path, file: files::Identity::of(file), is_provisional: false });
            }
            Err(taken) if taken.error.kind() == ErrorKind::AlreadyExists => partial = taken.file,
            Err(failed) => return Err(failed.error),
        }
        number += 1;
    }
}

fn numbered(first: &Path, number: u64) -> PathBuf {
    if number == 1 { first.into() } else { with_suffix(first, &format!("-{number}")) }
}

/// The suffix goes before the extension.
fn with_suffix(first: &Path, suffix: &str) -> PathBuf {
    let mut name = OsString::from(first.file_stem().unwrap_or_default());
    name.push(suffix);
    if let Some(extension) = first.extension() {
        name.push(".");
        name.push(extension);
    }
    first.with_file_name(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_number_goes_before_the_last_extension() {
        for (first, third) in [("a/v1.2.vkfault", "a/v1.2-3.vkfault"), ("dump", "dump-3"), (".d", ".d-3")] {
            assert_eq!(numbered(Path::new(first), 3), Path::new(third));
        }
    }

    #[test]
    fn replaces_only_its_own_file() {
        let folder = tempfile::tempdir().unwrap();
        let output = Output::checked(folder.path()).unwrap();
        let dump = Dump::from_facts(Default::default());
        let second = output.replace(&output.write(&dump).unwrap(), &dump).unwrap();
        assert_eq!(second.path, folder.path().join("crash.vkfault"));

        fs::remove_file(&second.path).unwrap();
        fs::write(&second.path, "precious").unwrap();
        assert_eq!(output.replace(&second, &dump).unwrap().path, folder.path().join("crash-2.vkfault"));
        assert_eq!(fs::read(&second.path).unwrap(), b"precious");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
    }
}
