//! Finds the file that holds a module's debug info. A name proves nothing, since the file may have been rebuilt.

use super::pdb;
use object::{Object, ReadCache};
use std::collections::HashMap;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use walkdir::WalkDir;

/// Where distributions install debug files.
const SYSTEM_FOLDER: &str = "/usr/lib/debug";

pub(super) type Parsed<'a> = object::File<'a, &'a ReadCache<File>>;

/// An executable, a library, or the debug info that was split from one.
#[derive(Clone, Default)]
pub struct Binary {
    pub path: PathBuf,
    /// Empty if it has none.
    pub build_id: Vec<u8>,
    pub has_dwarf: bool,
    pub has_symbols: bool,
    pub is_pdb: bool,
    /// Where the linker wrote its PDB.
    pdb_path: Option<String>,
    /// What `dwz` took out of it.
    pub shared_debug_file: Option<PathBuf>,
    /// The name and the checksum in its `.gnu_debuglink`.
    link: Option<(String, u32)>,
}

/// Reads only the parts of the file that `work` asks for.
pub(super) fn parse<R>(path: &Path, work: impl for<'a> FnOnce(&Parsed<'a>) -> Option<R>) -> Option<R> {
    // Opening a pipe or a device could block.
    let cache = ReadCache::new(path.is_file().then(|| File::open(path))?.ok()?);
    work(&object::File::parse(&cache).ok()?)
}

impl Binary {
    pub fn open(path: &Path) -> Option<Self> {
        let as_pdb = || {
            Some(Self { path: path.into(), build_id: pdb::build_id(path)?, is_pdb: true, ..Self::default() })
        };
        Self::open_program(path).or_else(as_pdb)
    }

    fn open_program(path: &Path) -> Option<Self> {
        parse(path, |file| {
            let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
            let shared = file.gnu_debugaltlink().ok().flatten().and_then(|(name, id)| {
                let shared = path.canonicalize().ok()?.parent()?.join(text(name));
                parse(&shared, |file| (file.build_id().ok()?? == id).then_some(())).map(|()| shared)
            });
            let pdb = file.pdb_info().ok().flatten();
            Some(Self {
                path: path.into(),
                build_id: match &pdb {
                    Some(pdb) => [&pdb.guid()[..], &pdb.age().to_le_bytes()].concat(),
                    None => file.build_id().ok().flatten().unwrap_or_default().into(),
                },
                is_pdb: false,
                pdb_path: pdb.map(|pdb| text(pdb.path())),
                has_dwarf: file.has_debug_symbols(),
                has_symbols: file.symbol_table().is_some(),
                shared_debug_file: shared,
                link: file.gnu_debuglink().ok().flatten().map(|(name, checksum)| (text(name), checksum)),
            })
        })
    }

    /// Higher for a file that says more.
    fn worth(&self) -> (bool, bool) {
        (self.has_dwarf || self.is_pdb, self.has_symbols)
    }

    /// The best file on the machine that ran the module, in the places where a debugger looks. `is_same` judges
    /// the file at `path` if the module has no build id.
    #[cfg_attr(not(feature = "cli"), allow(dead_code))]
    pub fn installed(path: &Path, build_id: &[u8], is_same: impl FnOnce() -> bool) -> Option<Self> {
        let matches = |binary: &Self| binary.build_id == build_id;
        let own = Self::open(path).filter(matches).filter(|_| !build_id.is_empty() || is_same());
        if own.as_ref().is_some_and(|own| own.has_dwarf) {
            return own;
        }
        let by_id = || {
            let (first, rest) = build_id.split_first()?;
            let name = format!(".build-id/{first:02x}/{}.debug", hex(rest));
            Self::open(&Path::new(SYSTEM_FOLDER).join(name)).filter(matches)
        };
        let by_link = || {
            let ((name, checksum), folder) = (own.as_ref()?.link.as_ref()?, path.parent()?);
            let system = Path::new(SYSTEM_FOLDER).join(folder.strip_prefix("/").unwrap_or(folder));
            let found = [folder.into(), folder.join(".debug"), system].map(|place: PathBuf| place.join(name));
            let mut found = found.iter().filter_map(|path| Self::open(path)).filter(matches);
            found.find(|debug| !build_id.is_empty() || checksum_of(&debug.path) == Some(*checksum))
        };
        let by_pdb_path = || {
            let stated = own.as_ref()?.pdb_path.as_ref()?;
            let beside = path.with_file_name(stated.rsplit(['/', '\\']).next()?);
            // To open a path on a network would send the user's credentials there.
            let is_remote = stated.chars().take(2).all(|character| matches!(character, '/' | '\\'));
            let places = [beside].into_iter().chain((!is_remote).then(|| stated.into()));
            places.filter_map(|place| Self::open(&place)).find(|found| found.is_pdb && matches(found))
        };
        let separate = by_pdb_path().or_else(by_id).or_else(by_link);
        own.into_iter().chain(separate).max_by_key(Self::worth)
    }

    /// The best file under `folders` for each of the build ids that has one.
    pub fn search(folders: &[PathBuf], is_wanted: impl Fn(&[u8]) -> bool) -> HashMap<Vec<u8>, Self> {
        let entries =
            folders.iter().flat_map(|folder| WalkDir::new(folder).follow_links(true).sort_by_file_name());
        let mut best = HashMap::<_, Self>::new();
        for binary in entries.flatten().filter_map(|entry| Self::open(entry.path())) {
            let is_better = best.get(&binary.build_id).is_none_or(|known| known.worth() < binary.worth());
            if is_better && !binary.build_id.is_empty() && is_wanted(&binary.build_id) {
                best.insert(binary.build_id.clone(), binary);
            }
        }
        best
    }
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn checksum_of(path: &Path) -> Option<u32> {
    let (mut file, mut hasher, mut block) =
        (File::open(path).ok()?, crc32fast::Hasher::new(), vec![0; 1 << 16]);
    loop {
        match file.read(&mut block).ok()? {
            0 => return Some(hasher.finalize()),
            length => hasher.update(&block[..length]),
        }
    }
}
