//! The folder of dumps: their names, and which of them go when there are too many.

use crate::Dump;
use crate::agent::output::Output;
use crate::format::model::Trigger;
use std::cmp::Reverse;
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};
use std::{fs, io, iter};

#[derive(Clone, Copy)]
struct Limit {
    dumps: usize,
    bytes: u64,
}

const FOR_A_PROGRAM: Limit = Limit { dumps: 10, bytes: 256 << 20 };
const FOR_ALL: Limit = Limit { dumps: 100, bytes: 1 << 30 };
/// A program's first dump and its latest.
const FAIR_SHARE: usize = 2;
const LONGEST_NAME: usize = 48;
/// An unfinished file of this age has lost its writer.
const LONGEST_WRITE: Duration = Duration::from_secs(3600);

/// The limits, for the user.
pub fn limits() -> String {
    let text = |limit: Limit| format!("{} dumps or {} MiB", limit.dumps, limit.bytes >> 20);
    format!("{} for each program, and {} in all", text(FOR_A_PROGRAM), text(FOR_ALL))
}

pub struct Stored {
    pub path: PathBuf,
    pub time: SystemTime,
    size: u64,
}

impl Stored {
    fn program(&self) -> Option<&str> {
        program_of(&self.path)
    }
}

/// Where a process's dumps go, as `game-pid1234.vkfault`.
pub fn output(folder: &Path, program: &str, pid: u32) -> io::Result<Output> {
    Output::checked(&folder.join(file_name(program, pid))).map(Output::and_nowhere_else)
}

fn file_name(program: &str, pid: u32) -> String {
    let safe = |character: char| {
        if character.is_alphanumeric() || "-_".contains(character) { character } else { '_' }
    };
    let program = program.strip_suffix(".exe").unwrap_or(program).trim_start_matches('-');
    let program = String::from_iter(program.chars().take(LONGEST_NAME).map(safe));
    format!("{program}-pid{pid}.vkfault")
}

/// `None` unless the file has a name such as vkfault gives.
fn program_of(path: &Path) -> Option<&str> {
    let (program, rest) = path.file_name()?.to_str()?.strip_suffix(".vkfault")?.rsplit_once("-pid")?;
    let is_number = |text: &str| text.parse::<u32>().is_ok();
    rest.replace(".provisional", "").splitn(2, '-').all(is_number).then_some(program)
}

fn files_in(folder: &Path) -> impl Iterator<Item = Stored> {
    fs::read_dir(folder).into_iter().flatten().flatten().filter_map(|file| {
        let details = file.metadata().ok().filter(fs::Metadata::is_file)?;
        Some(Stored { path: file.path(), time: details.modified().ok()?, size: details.len() })
    })
}

pub fn dumps_in(folder: &Path) -> impl Iterator<Item = Stored> {
    files_in(folder).filter(|file| file.path.extension().is_some_and(|extension| extension == "vkfault"))
}

/// Brings the folder of a new dump back within the limits.
pub fn make_room_for(dump: &Path) {
    let Some(folder) = dump.parent() else { return };
    let is_left_over = |file: &Stored| {
        let name = file.path.file_name().unwrap_or_default().to_string_lossy();
        name.starts_with(".vkfault-")
            && name.ends_with(".partial")
            && file.time.elapsed().is_ok_and(|age| age > LONGEST_WRITE)
    };
    let left_over = files_in(folder).filter(is_left_over).map(|file| file.path);
    for path in surplus(dumps_in(folder).collect(), dump, worth).into_iter().chain(left_over) {
        // Another agent may have been quicker.
        let _ = fs::remove_file(path);
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Worth {
    /// The process died while its GPU was well.
    Death,
    Fault,
    /// It is not under the name that vkfault gave it, so it is the user's.
    Kept,
}

fn worth(path: &Path) -> Worth {
    let Ok(Dump { facts, .. }) = Dump::open(path) else { return Worth::Kept };
    let Some(capture) = &facts.capture else { return Worth::Kept };
    let stem = |name: &str| name.replace(".provisional", "").replace(".vkfault", "");
    let name = stem(&path.file_name().unwrap_or_default().to_string_lossy());
    let given = stem(&file_name(&capture.process.name, capture.process.pid));
    let is_number =
        |suffix: &str| suffix.strip_prefix('-').is_some_and(|number| number.parse::<u8>().is_ok());
    if !name.strip_prefix(&given).is_some_and(|suffix| suffix.is_empty() || is_number(suffix)) {
        Worth::Kept
    } else if facts.faults.is_empty()
        && capture.trigger == Trigger::ProcessDied
        && capture.progress.stalled_for == 0
    {
        Worth::Death
    } else {
        Worth::Fault
    }
}

/// The dumps to remove now that `new` has come. `worth` is slow, so it is asked only when one must go.
fn surplus(mut dumps: Vec<Stored>, new: &Path, worth: impl Fn(&Path) -> Worth) -> Vec<PathBuf> {
    dumps.retain(|dump| dump.program().is_some());
    dumps.sort_by(|a, b| (a.time, &a.path).cmp(&(b.time, &b.path)));
    let (mut surplus, mut known) = (Vec::new(), HashMap::new());
    while let Some(payer) = payer(&dumps, program_of(new)) {
        let paths = payer.iter().map(|&index| &dumps[index].path);
        let worths =
            Vec::from_iter(paths.map(|path| *known.entry(path.clone()).or_insert_with(|| worth(path))));
        let with =
            |wanted| Vec::from_iter(iter::zip(&payer, &worths).filter(|it| *it.1 == wanted).map(|it| *it.0));
        if let Some(&kept) = with(Worth::Kept).first() {
            dumps.remove(kept);
            continue;
        }
        let (deaths, faults) = (with(Worth::Death), with(Worth::Fault));
        let is_old = |index: &&usize| dumps[**index].path != new;
        // Later faults often follow from the first, so that one stays with the latest.
        let between = faults.get(1..faults.len().saturating_sub(1)).unwrap_or_default();
        let chosen =
            deaths.iter().chain(between).find(is_old).or(deaths.first()).or(faults.iter().find(is_old));
        surplus.push(dumps.remove(*chosen.unwrap_or(&payer[0])).path);
    }
    surplus
}

/// The places of the dumps of the program that must give one up. That is `writer` while it has more than its fair share.
fn payer(dumps: &[Stored], writer: Option<&str>) -> Option<Vec<usize>> {
    let of = |program| Vec::from_iter((0..dumps.len()).filter(|&index| dumps[index].program() == program));
    let own = of(writer);
    let own_bytes: u64 = own.iter().map(|&index| dumps[index].size).sum();
    let other_bytes = dumps.iter().map(|dump| dump.size).sum::<u64>() - own_bytes;
    // The others do not pay for dumps that are too large.
    let is_full =
        dumps.len() > FOR_ALL.dumps || other_bytes + own_bytes.min(FOR_A_PROGRAM.bytes) > FOR_ALL.bytes;
    if own.len() > FAIR_SHARE
        && (is_full || own.len() > FOR_A_PROGRAM.dumps || own_bytes > FOR_A_PROGRAM.bytes)
    {
        return Some(own);
    }
    let others = dumps.iter().map(Stored::program).filter(|&program| is_full && program != writer);
    others.map(of).min_by_key(|some| Reverse(some.len()))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each is a program and a size in MiB, oldest first. It gives the places of those that go.
    fn removed(dumps: &[(&str, u64)], special: &[(u32, Worth)]) -> Vec<u32> {
        let path = |index: u32| PathBuf::from(file_name(dumps[index as usize].0, index));
        let all = || 0..dumps.len() as u32;
        let stored = all().map(|index| Stored {
            path: path(index),
            time: SystemTime::UNIX_EPOCH + Duration::from_secs(index.into()),
            size: dumps[index as usize].1 << 20,
        });
        let worth =
            |dump: &Path| special.iter().find(|it| path(it.0) == dump).map_or(Worth::Fault, |it| it.1);
        let gone = surplus(stored.collect(), &path(all().end - 1), worth);
        all().filter(|&index| gone.contains(&path(index))).collect()
    }

    #[test]
    fn a_crash_loop_keeps_its_first_dump_and_its_latest_ones() {
        assert_eq!(removed(&[("game", 1); 10], &[]), [0; 0]);
        assert_eq!(removed(&[("game", 1); 12], &[]), [1, 2]);
        assert_eq!(removed(&[("game", 100); 4], &[]), [1, 2]);
        assert_eq!(removed(&[("other", 1), ("game", 600), ("game", 600)], &[]), [0; 0]);
    }

    #[test]
    fn a_mere_death_goes_before_any_fault() {
        assert_eq!(removed(&[("game", 1); 12], &[0, 7, 11].map(|index| (index, Worth::Death))), [0, 7]);
        assert_eq!(removed(&[("game", 100); 3], &[(2, Worth::Death)]), [2]);
    }

    #[test]
    fn a_dump_that_the_user_renamed_neither_counts_nor_goes() {
        assert_eq!(removed(&[("game", 1); 12], &[(1, Worth::Kept)]), [2]);

        let folder = tempfile::tempdir().unwrap();
        let mut dump = Dump::open("samples/use-after-free.vkfault").unwrap();
        let process = &mut dump.facts.capture.as_mut().unwrap().process;
        (process.name, process.pid) = ("game".into(), 7);
        for (name, is_kept) in [
            ("game-pid7", false),
            ("game-pid7.provisional-2", false),
            ("game-pid7-20261224", true),
            ("keep-game-pid7", true),
        ] {
            let path = folder.path().join(format!("{name}.vkfault"));
            dump.write(&mut fs::File::create(&path).unwrap()).unwrap();
            assert_eq!(worth(&path) == Worth::Kept, is_kept, "{name}");
        }
    }

    #[test]
    fn in_a_full_folder_a_program_takes_only_its_fair_share_from_others() {
        let names = Vec::from_iter((0..97).map(|number| format!("other{number}")));
        let mut dumps = Vec::from_iter(names.iter().map(|name| (&**name, 1)));
        dumps.extend([("many", 1); 3]);
        assert_eq!(removed(&[&dumps[..], &[("game", 1)]].concat(), &[]), [98]);
        assert_eq!(removed(&[&dumps[..], &[("game", 1); 6]].concat(), &[]), [97, 98, 101, 102, 103, 104]);
    }

    #[test]
    fn only_its_own_names_are_subject_to_removal() {
        for (name, program) in [
            ("a-pid-pid12.vkfault", Some("a-pid")),
            ("game-pid12-3.vkfault", Some("game")),
            ("game-pid12.provisional-2.vkfault", Some("game")),
            ("game-pid12-keep.vkfault", None),
            ("crash-2.vkfault", None),
        ] {
            assert_eq!(program_of(Path::new(name)), program);
        }
        assert_eq!(file_name("-../a\x1b b.exe", 7), "___a__b-pid7.vkfault");
    }
}
