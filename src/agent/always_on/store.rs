//! The folder of dumps: their names, and which of them go when there are too many.

use crate::Dump;
use crate::agent::output::Output;
use crate::format::model::Trigger;
use std::cmp::Reverse;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};
use std::{fs, io};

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
    Output::checked(&folder.join(file_name(program, pid)))
}

fn file_name(program: &str, pid: u32) -> String {
    let safe = |character: char| {
        if character.is_alphanumeric() || "-_".contains(character) { character } else { '_' }
    };
    let program = program.strip_suffix(".exe").unwrap_or(program).trim_start_matches('-');
    let program = String::from_iter(program.chars().take(LONGEST_NAME).map(safe));
    format!("{program}-pid{pid}.vkfault")
}

/// `None` for a file that vkfault did not name, which is never removed.
fn program_of(path: &Path) -> Option<&str> {
    let (program, rest) = path.file_name()?.to_str()?.strip_suffix(".vkfault")?.rsplit_once("-pid")?;
    let is_number = |text: &str| text.parse::<u64>().is_ok();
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
    let Some((folder, program)) = dump.parent().zip(program_of(dump)) else { return };
    let is_left_over = |file: &Stored| {
        let name = file.path.file_name().unwrap_or_default().to_string_lossy();
        name.starts_with(".vkfault-")
            && name.ends_with(".partial")
            && file.time.elapsed().is_ok_and(|age| age > LONGEST_WRITE)
    };
    let left_over = files_in(folder).filter(is_left_over).map(|file| file.path);
    for path in surplus(dumps_in(folder).collect(), program, shows_only_a_death).into_iter().chain(left_over)
    {
        // Another agent may have been quicker.
        let _ = fs::remove_file(path);
    }
}

/// Whether the process died while its GPU was well.
fn shows_only_a_death(dump: &Path) -> bool {
    Dump::open(dump).is_ok_and(|dump| {
        dump.facts.faults.is_empty()
            && dump
                .facts
                .capture
                .is_some_and(|it| it.trigger == Trigger::ProcessDied && it.progress.stalled_for == 0)
    })
}

/// The dumps to remove after `writer` has added one. It pays for that itself while it has more than its fair share.
fn surplus(mut dumps: Vec<Stored>, writer: &str, is_minor: impl Fn(&Path) -> bool) -> Vec<PathBuf> {
    dumps.retain(|dump| dump.program().is_some());
    dumps.sort_by(|a, b| (a.time, &a.path).cmp(&(b.time, &b.path)));
    let mut surplus = Vec::new();
    loop {
        let of =
            |program| Vec::from_iter((0..dumps.len()).filter(|&index| dumps[index].program() == program));
        let exceeds = |some: &[usize], limit: Limit| {
            some.len() > limit.dumps || some.iter().map(|&index| dumps[index].size).sum::<u64>() > limit.bytes
        };
        let (own, is_full) = (of(Some(writer)), exceeds(&Vec::from_iter(0..dumps.len()), FOR_ALL));
        let others = dumps.iter().map(Stored::program).filter(|&program| program != Some(writer));
        let payer = if own.len() > FAIR_SHARE && (is_full || exceeds(&own, FOR_A_PROGRAM)) {
            own
        } else if let Some(largest) =
            is_full.then(|| others.map(of).min_by_key(|some| Reverse(some.len()))).flatten()
        {
            largest
        } else if is_full && own.len() > 1 {
            own
        } else {
            return surplus;
        };
        // The latest goes last, and the first before it: later crashes often follow from that one.
        let earlier = &payer[..payer.len() - 1];
        let minor = earlier.iter().find(|&&index| is_minor(&dumps[index].path));
        let chosen = *minor.or(earlier.get(1)).unwrap_or(&payer[0]);
        surplus.push(dumps.remove(chosen).path);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each is a program and a size in MiB, oldest first. It gives the places of those that go.
    fn removed(dumps: &[(&str, u64)], minor: &[u32]) -> Vec<u32> {
        let path = |index: u32| PathBuf::from(file_name(dumps[index as usize].0, index));
        let all = || 0..dumps.len() as u32;
        let stored = all().map(|index| Stored {
            path: path(index),
            time: SystemTime::UNIX_EPOCH + Duration::from_secs(index.into()),
            size: dumps[index as usize].1 << 20,
        });
        let is_minor = |dump: &Path| minor.iter().any(|&index| path(index) == dump);
        let gone = surplus(stored.collect(), dumps.last().unwrap().0, is_minor);
        all().filter(|&index| gone.contains(&path(index))).collect()
    }

    #[test]
    fn a_crash_loop_keeps_its_first_dump_and_its_latest_ones() {
        assert_eq!(removed(&[("game", 1); 10], &[]), [0; 0]);
        assert_eq!(removed(&[("game", 1); 12], &[]), [1, 2]);
        assert_eq!(removed(&[("game", 100); 4], &[]), [1, 2]);
        assert_eq!(removed(&[("game", 600); 2], &[]), [0]);
    }

    #[test]
    fn a_mere_death_goes_before_any_fault() {
        assert_eq!(removed(&[("game", 1); 12], &[0, 7, 11]), [0, 7]);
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
