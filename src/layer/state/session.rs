//! This process's part in a session: its settings, its greeting, and its files.

use crate::format::codec;
use crate::format::model::Process;
use crate::journal::session::{DEFAULT_JOURNAL_SIZE, Entry, Folder, Greeting, Settings};
use crate::journal::write::{Journal, write_new_file};
use crate::os::files::{check_private, is_held};
use crate::os::{clock, identity, threads};
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering};

/// The variables that steer graphics drivers. A dump holds no others.
const GRAPHICS_PREFIXES: [&str; 20] = [
    "VK_", "MESA_", "RADV_", "ACO_", "AMD_", "AMDVLK_", "ANV_", "INTEL_", "NVK_", "NIR_", "TU_", "PANVK_",
    "LP_", "LVP_", "ZINK_", "GALLIUM_", "DXVK_", "VKD3D_", "__GL_", "__NV_",
];
/// Keeps a greeting small, whatever the program was started with.
const MOST_ARGUMENTS: usize = 256;
/// The copy in a journal must leave room for the faults.
const MOST_BYTES_OF_A_LIST: usize = 8 << 10;

const NARROW_JOURNAL_SIZE: u64 = 16 << 20;
const LARGEST_NARROW_JOURNAL: u64 = 256 << 20;

// Once the agent has gone nothing is cleared away, so these bound what is kept for `vkfault recover`.
const MOST_UNWATCHED_JOURNALS: usize = 4;
const MOST_UNWATCHED_FILES: usize = 64;
/// For each process.
const MOST_UNWATCHED_SPOOL: usize = 64 << 20;
/// What the smallest file takes on a disk.
const DISK_BLOCK: usize = 4 << 10;

pub struct Session {
    pub folder: Folder,
    pub settings: Settings,
    /// As it was when it first loaded the layer.
    process: Process,
    /// The pid of its last greeting. A forked child greets for itself.
    greeted_as: AtomicU32,
    unwatched_spool: AtomicUsize,
}

impl Session {
    pub fn open(folder: Folder, process: Process) -> Option<Arc<Self>> {
        check_private(&folder.0).ok()?;
        let settings = codec::decode(&fs::read(folder.settings()).ok()?).ok()?.0;
        Some(Arc::new(Self { folder, settings, process, greeted_as: 0.into(), unwatched_spool: 0.into() }))
    }

    fn has_agent(&self) -> bool {
        File::open(self.folder.agent_lock()).is_ok_and(|lock| is_held(&lock))
    }

    fn may_add_files(&self) -> bool {
        let has_room = || {
            let Ok(files) = fs::read_dir(&self.folder.0) else { return false };
            let entries =
                Vec::from_iter(files.flatten().filter_map(|file| Entry::parse(file.file_name().to_str()?)));
            let journals = entries.iter().filter(|entry| matches!(entry, Entry::Journal { .. })).count();
            journals < MOST_UNWATCHED_JOURNALS && entries.len() < MOST_UNWATCHED_FILES
        };
        // The folder may have been removed since, and its name taken by another user.
        check_private(&self.folder.0).is_ok() && (self.has_agent() || has_room())
    }

    fn greeting(&self) -> Greeting {
        Greeting {
            process: Process { pid: std::process::id(), ..self.process.clone() },
            pid_namespace: identity::pid_namespace(),
            started: threads::process_start_time(),
        }
    }

    /// Once for each process.
    pub fn greet(&self) {
        let pid = std::process::id();
        if self.greeted_as.swap(pid, Ordering::Relaxed) == pid || !self.may_add_files() {
            return;
        }
        let mut bytes = Vec::new();
        codec::encode(&self.greeting(), &mut bytes);
        if let Err(error) = write_new_file(&self.folder.entry(&Entry::Greeting { pid }), &bytes) {
            self.report(&error);
        }
    }

    pub fn note_begun(&self) {
        // Without it, the agent waits a while longer.
        let _ = write_new_file(&self.folder.begun(), &[]);
    }

    // Inlined, its frame would lie under all the rest of vkCreateDevice.
    #[inline(never)]
    pub fn new_journal(&self) -> Option<Journal> {
        if !self.may_add_files() {
            return None;
        }
        // A counter would start again after an exec, under the same pid.
        let entry = Entry::Journal { pid: std::process::id(), serial: clock::now().0 };
        let mut journal = Journal::create(&self.folder.entry(&entry), self.journal_size())
            .inspect_err(|error| self.report(error))
            .ok()?;
        journal.facts.pin(0, &shortened(self.greeting()));
        journal.mapping.guard_against_truncation();
        Some(journal)
    }

    /// A 32-bit game often uses nearly all of its address space.
    fn journal_size(&self) -> u64 {
        match self.settings.journal_size {
            size if usize::BITS > 32 => size,
            DEFAULT_JOURNAL_SIZE => NARROW_JOURNAL_SIZE,
            size => size.min(LARGEST_NARROW_JOURNAL),
        }
    }

    /// Writes a file into the spool.
    pub fn spool(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        let size = bytes.len().next_multiple_of(DISK_BLOCK);
        if !self.has_agent()
            && self.unwatched_spool.fetch_add(size, Ordering::Relaxed) + size > MOST_UNWATCHED_SPOOL
        {
            return Err(io::Error::other("`vkfault capture` had ended, and only so much is kept without it"));
        }
        write_new_file(path, bytes)
    }

    fn report(&self, error: &io::Error) {
        let failure = Entry::Failure { pid: std::process::id(), errno: error.raw_os_error().unwrap_or(0) };
        // If this fails too, there is nobody left to tell.
        let _ = write_new_file(&self.folder.entry(&failure), &[]);
    }
}

fn shortened(mut greeting: Greeting) -> Greeting {
    fn shorten<T>(list: &mut Vec<T>, size: impl Fn(&T) -> usize) {
        let mut total = 0;
        list.retain(|item| {
            total += size(item);
            total <= MOST_BYTES_OF_A_LIST
        });
    }
    shorten(&mut greeting.process.arguments, String::len);
    shorten(&mut greeting.process.environment, |(name, value)| name.len() + value.len());
    greeting
}

pub fn this_process() -> Process {
    let lossy = |text: &OsStr| super::text(text.as_encoded_bytes());
    let mut arguments = std::env::args_os().map(|argument| lossy(&argument));
    let executable = std::env::current_exe().map(|path| lossy(path.as_os_str())).unwrap_or_default();
    // Under Wine or a dynamic linker, the executable is not the program.
    let called = arguments.next().unwrap_or_else(|| executable.clone());
    let (called, rest_of_title) = split_title(&called, &executable);
    let arguments = rest_of_title.map(String::from).into_iter().chain(arguments);
    let variables = std::env::vars_os().map(|(name, value)| (lossy(&name), lossy(&value)));
    Process {
        pid: std::process::id(),
        name: called.rsplit(['/', '\\']).next().unwrap_or_default().into(),
        executable: executable.clone(),
        arguments: arguments.take(MOST_ARGUMENTS).collect(),
        environment: variables
            .filter(|(name, _)| GRAPHICS_PREFIXES.iter().any(|start| name.starts_with(start)))
            .collect(),
        exit: None,
    }
}

/// Chromium and others rewrite `argv[0]` to hold their whole command line. This gives the program and the rest.
fn split_title<'a>(title: &'a str, executable: &str) -> (&'a str, Option<&'a str>) {
    let own_name = executable.rsplit('/').next();
    let ends_program = |&at: &usize| {
        let (before, after) = (&title[..at], &title[at + 1..]);
        // A Windows path may well hold " - ".
        before.rsplit('/').next() == own_name || (after.starts_with('-') && !after.starts_with("- "))
    };
    let end = title.match_indices(' ').map(|(at, _)| at).find(ends_program).filter(|_| title != executable);
    end.map_or((title, None), |at| (&title[..at], Some(&title[at + 1..])))
}

#[test]
fn arguments_in_the_title_are_no_part_of_the_name() {
    for (title, program) in [
        ("game --key=a/b", "game"),
        ("/proc/self/exe --type=gpu", "/proc/self/exe"),
        ("/my games/game secret", "/my games/game"),
        (r"C:\Doom - Eternal\a b.exe", r"C:\Doom - Eternal\a b.exe"),
    ] {
        assert_eq!(split_title(title, "/my games/game").0, program);
    }
}
