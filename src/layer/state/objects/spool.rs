//! Keeps a device's shader code on disk, within bounds.
//!
//! Code stays for as long as a live module, pipeline or shader object has it, since any of those may yet crash. After
//! that it is retired, and the oldest retired code makes room for new code. Nothing goes at any other time, so a
//! program that destroys everything after a crash takes no code with it.

use crate::format::model::ShaderHash;
use crate::layer::state::lock;
use std::collections::{BTreeMap, HashMap};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

/// What the smallest file takes on a disk.
const DISK_BLOCK: usize = 4 << 10;

#[derive(Clone, Copy)]
struct Limits {
    retired: usize,
    total: usize,
}

const ON_DISK: Limits = Limits { retired: 64 << 20, total: 2 << 30 };
/// For the spare spool.
const IN_MEMORY: Limits = Limits { retired: 16 << 20, total: 512 << 20 };

#[derive(Clone)]
pub struct Spool(Arc<Mutex<Ledger>>);

struct Ledger {
    limits: Limits,
    files: HashMap<ShaderHash, Entry>,
    /// By the order of their retirement.
    retired: BTreeMap<u64, ShaderHash>,
    retirements: u64,
    retired_size: usize,
    total_size: usize,
}

struct Entry {
    size: usize,
    holders: usize,
    /// Its key in `retired`, while it has no holders.
    retirement: u64,
    is_written: bool,
}

/// Keeps one module's code in the spool.
pub struct Hold {
    spool: Spool,
    hash: ShaderHash,
}

impl Spool {
    pub fn new(is_on_disk: bool) -> Self {
        Self::within(if is_on_disk { ON_DISK } else { IN_MEMORY })
    }

    fn within(limits: Limits) -> Self {
        let (files, retired) = Default::default();
        Self(Arc::new(Mutex::new(Ledger {
            limits,
            files,
            retired,
            retirements: 0,
            retired_size: 0,
            total_size: 0,
        })))
    }

    /// Calls `write` with the path for code of this hash and size, unless that code is there already.
    pub fn store(
        &self,
        hash: ShaderHash,
        size: usize,
        path_of: impl Fn(ShaderHash) -> PathBuf,
        write: impl FnOnce(&Path) -> io::Result<()>,
    ) -> io::Result<Arc<Hold>> {
        let is_written = lock(&self.0).hold(hash, size.next_multiple_of(DISK_BLOCK), &path_of)?;
        let hold = Hold { spool: self.clone(), hash };
        // Other threads do not wait for the disk. One with the same code writes the same file.
        if !is_written {
            write(&path_of(hash))?;
            lock(&self.0).files.entry(hash).and_modify(|entry| entry.is_written = true);
        }
        Ok(Arc::new(hold))
    }
}

impl Ledger {
    /// Says whether the code is on the disk.
    fn hold(
        &mut self,
        hash: ShaderHash,
        size: usize,
        path_of: impl Fn(ShaderHash) -> PathBuf,
    ) -> io::Result<bool> {
        if let Some(entry) = self.files.get_mut(&hash) {
            if entry.holders == 0 {
                self.retired.remove(&entry.retirement);
                self.retired_size -= entry.size;
            }
            entry.holders += 1;
            return Ok(entry.is_written);
        }
        if self.total_size - self.retired_size + size > self.limits.total {
            let limit = self.limits.total >> 20;
            return Err(io::Error::other(format!(
                "the shaders in use already fill the {limit} MiB that are kept"
            )));
        }
        while (self.retired_size > self.limits.retired || self.total_size + size > self.limits.total)
            && let Some((_, oldest)) = self.retired.pop_first()
        {
            self.retired_size -= self.forget(oldest);
            // One that stays goes with the journal.
            let _ = std::fs::remove_file(path_of(oldest));
        }
        self.total_size += size;
        self.files.insert(hash, Entry { size, holders: 1, retirement: 0, is_written: false });
        Ok(false)
    }

    fn release(&mut self, hash: ShaderHash) {
        let Some(entry) = self.files.get_mut(&hash) else { return };
        entry.holders -= 1;
        if entry.holders == 0 && entry.is_written {
            self.retirements += 1;
            entry.retirement = self.retirements;
            self.retired.insert(entry.retirement, hash);
            self.retired_size += entry.size;
        } else if entry.holders == 0 {
            self.forget(hash);
        }
    }

    /// Gives its size.
    fn forget(&mut self, hash: ShaderHash) -> usize {
        let size = self.files.remove(&hash).map_or(0, |entry| entry.size);
        self.total_size -= size;
        size
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        lock(&self.spool.0).release(self.hash);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn code_in_use_stays_and_the_oldest_retired_code_makes_room() {
        let folder = tempfile::tempdir().unwrap();
        let spool = Spool::within(Limits { retired: 2 * DISK_BLOCK, total: 4 * DISK_BLOCK });
        let path_of = |hash: ShaderHash| folder.path().join(hash.0[0].to_string());
        let store =
            |number| spool.store(ShaderHash([number; 16]), 1, path_of, |path| std::fs::write(path, ""));
        let stored = || Vec::from_iter((0..20).filter(|&number| path_of(ShaderHash([number; 16])).exists()));

        let mut in_use = vec![store(0).unwrap()];
        (1..10).for_each(|number| drop(store(number).unwrap()));
        assert_eq!(stored(), [0, 7, 8, 9]);
        assert!(
            spool
                .store(ShaderHash([19; 16]), 1, path_of, |_| Err(io::ErrorKind::StorageFull.into()))
                .is_err()
        );

        in_use.extend([8, 10, 11].map(|number| store(number).unwrap()));
        assert_eq!(stored(), [0, 8, 10, 11]);
        assert!(store(12).is_err() && store(0).is_ok());

        drop(in_use);
        assert_eq!(stored(), [0, 8, 10, 11]);
        store(12).unwrap();
        assert_eq!(stored(), [10, 11, 12]);
    }
}
