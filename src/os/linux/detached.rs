//! Starts a process from inside the program, without the program's noticing.
//!
//! A go-between starts it and ends at once, so the new process is an orphan from the start. The go-between has no exit
//! signal, so it raises no SIGCHLD and an ordinary `wait` does not see it. It shares the program's memory, which spares
//! the copying and the handlers of a `fork`.

use super::{confinement, threads};
use libc::{c_char, c_int, c_void};
use std::ffi::{CString, OsStr};
use std::io::{self, PipeReader, Read};
use std::marker::PhantomData;
use std::os::fd::AsRawFd;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{env, mem, ptr};

const STACK_SIZE: usize = 256 << 10;
const LONGEST_ANSWER: usize = 8 << 10;

/// The starts of the variables that the new process gets. A game's own, such as `LD_PRELOAD`, could break it.
const PASSED_ON: [&str; 11] = [
    "HOME=",
    "PATH=",
    "USER=",
    "LANG=",
    "LC_",
    "TMPDIR=",
    "XDG_",
    "DISPLAY=",
    "WAYLAND_DISPLAY=",
    "DBUS_SESSION_BUS_ADDRESS=",
    "VKFAULT_",
];

/// False if the orphan would become this process's child after all, or if it has more than `usual_filters` on its
/// system calls, of which one might kill it for trying.
pub fn is_safe(usual_filters: u32) -> bool {
    let adopts_orphans = || {
        let mut is_subreaper: c_int = 0;
        // SAFETY: the call writes one int.
        unsafe { libc::prctl(libc::PR_GET_CHILD_SUBREAPER, &raw mut is_subreaper) };
        is_subreaper != 0 || std::process::id() == 1
    };
    // `vkfault enable` may have run in a container that this program is not in.
    let is_inherited = |filters| {
        confinement::filters_of(&std::os::unix::process::parent_id().to_string())
            .is_none_or(|parents| filters <= parents)
    };
    confinement::filters()
        .is_some_and(|filters| filters == 0 || (filters <= usual_filters && is_inherited(filters)))
        && !adopts_orphans()
}

/// Starts the program in a session of its own, and gives the first line that it prints.
pub fn start(program: &Path, arguments: &[&OsStr], patience: Duration) -> io::Result<String> {
    let words = [program.as_os_str()].into_iter().chain(arguments.iter().copied());
    let words = terminated(words.map(|word| word.as_encoded_bytes().into()))?;
    let variables = env::vars_os()
        .map(|(name, value)| [name.as_encoded_bytes(), b"=", value.as_encoded_bytes()].concat())
        .filter(|variable| PASSED_ON.iter().any(|start| variable.starts_with(start.as_bytes())));
    let variables = terminated(variables)?;
    let (answer, output) = io::pipe()?;
    Spawn::new(&words, &variables, output.as_raw_fd())?.run_through_go_between()?;
    drop(output);
    first_line(answer, Instant::now() + patience)
}

fn terminated(texts: impl Iterator<Item = Vec<u8>>) -> io::Result<Vec<CString>> {
    Ok(texts.map(CString::new).collect::<Result<_, _>>()?)
}

/// The arguments of `posix_spawn`. The go-between must not allocate, so they are ready before it starts.
struct Spawn<'a> {
    words: Vec<*const c_char>,
    variables: Vec<*const c_char>,
    actions: libc::posix_spawn_file_actions_t,
    attributes: libc::posix_spawnattr_t,
    texts: PhantomData<&'a [CString]>,
}

impl<'a> Spawn<'a> {
    fn new(words: &'a [CString], variables: &'a [CString], output: c_int) -> io::Result<Box<Self>> {
        let list = |texts: &'a [CString]| -> Vec<*const c_char> {
            texts.iter().map(|text| text.as_ptr()).chain([ptr::null()]).collect()
        };
        // SAFETY: zero is a valid value for these C structs, and each is initialised before its use.
        unsafe {
            let (actions, attributes, mut all, mut none) = mem::zeroed();
            let mut spawn = Box::new(Self {
                words: list(words),
                variables: list(variables),
                actions,
                attributes,
                texts: PhantomData,
            });
            let Self { actions, attributes, .. } = &mut *spawn;
            libc::sigfillset(&mut all);
            libc::sigemptyset(&mut none);
            let flags = libc::POSIX_SPAWN_SETSIGDEF | libc::POSIX_SPAWN_SETSIGMASK;
            let results = [
                libc::posix_spawn_file_actions_init(actions),
                libc::posix_spawn_file_actions_adddup2(actions, output, 1),
                libc::posix_spawn_file_actions_addopen(actions, 0, c"/dev/null".as_ptr(), libc::O_RDONLY, 0),
                libc::posix_spawn_file_actions_addopen(actions, 2, c"/dev/null".as_ptr(), libc::O_WRONLY, 0),
                libc::posix_spawnattr_init(attributes),
                libc::posix_spawnattr_setsigdefault(attributes, &all),
                libc::posix_spawnattr_setsigmask(attributes, &none),
                libc::posix_spawnattr_setflags(
                    attributes,
                    flags as libc::c_short | libc::POSIX_SPAWN_SETSID as libc::c_short,
                ),
            ];
            results
                .into_iter()
                .find(|&errno| errno != 0)
                .map_or(Ok(spawn), |errno| Err(io::Error::from_raw_os_error(errno)))
        }
    }

    /// If the process cannot be started, its answer is missing.
    fn run_through_go_between(&self) -> io::Result<()> {
        extern "C" fn go_between(spawn: *mut c_void) -> c_int {
            // SAFETY: the caller below is suspended, and keeps the lists and their texts alive.
            unsafe {
                let Spawn { words, variables, actions, attributes, .. } = &*spawn.cast::<Spawn>();
                libc::posix_spawn(
                    &mut 0,
                    words[0],
                    actions,
                    attributes,
                    words.as_ptr().cast(),
                    variables.as_ptr().cast(),
                )
            }
        }
        let mut stack = Vec::<u128>::with_capacity(STACK_SIZE / size_of::<u128>());
        let top = stack.spare_capacity_mut().as_mut_ptr_range().end;
        // None of the program's handlers may run in the go-between.
        threads::with_signals_blocked(&[], || {
            // SAFETY: `CLONE_VFORK` suspends this thread until the go-between has ended, so that one has the stack and
            // this thread's own storage to itself.
            let pid = unsafe {
                libc::clone(
                    go_between,
                    top.cast(),
                    libc::CLONE_VM | libc::CLONE_VFORK,
                    ptr::from_ref(self).cast_mut().cast(),
                )
            };
            if pid < 0 {
                return Err(io::Error::last_os_error());
            }
            // SAFETY: it writes nothing.
            unsafe { libc::waitpid(pid, ptr::null_mut(), libc::__WCLONE) };
            Ok(())
        })
    }
}

impl Drop for Spawn<'_> {
    fn drop(&mut self) {
        // SAFETY: both are initialised, and not used again.
        unsafe {
            libc::posix_spawn_file_actions_destroy(&mut self.actions);
            libc::posix_spawnattr_destroy(&mut self.attributes);
        }
    }
}

fn first_line(mut answer: PipeReader, deadline: Instant) -> io::Result<String> {
    let (mut bytes, mut length) = (vec![0; LONGEST_ANSWER], 0);
    while !bytes[..length].ends_with(b"\n") {
        let left = deadline.checked_duration_since(Instant::now()).ok_or(io::ErrorKind::TimedOut)?;
        let mut wanted = libc::pollfd { fd: answer.as_raw_fd(), events: libc::POLLIN, revents: 0 };
        // SAFETY: it is a list of one.
        if unsafe { libc::poll(&mut wanted, 1, left.as_millis() as c_int + 1) } > 0 {
            match answer.read(&mut bytes[length..])? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                more => length += more,
            }
        }
    }
    Ok(String::from_utf8_lossy(&bytes[..length - 1]).into())
}
