//! Starts a process from inside the program, with none of the program's handles, and outside its console and its job.

use super::{checked, owned, wide};
use std::ffi::{OsStr, OsString};
use std::io::{self, Read};
use std::os::windows::io::{AsRawHandle, OwnedHandle, RawHandle};
use std::path::Path;
use std::ptr::{null, null_mut};
use std::time::{Duration, Instant};
use windows_sys::Win32::Foundation::{HANDLE_FLAG_INHERIT, SetHandleInformation, WAIT_TIMEOUT};
use windows_sys::Win32::System::Pipes::PeekNamedPipe;
use windows_sys::Win32::System::Threading::*;

const LONGEST_ANSWER: u64 = 128 << 10;

/// Always: a process hears nothing of its children, and a sandbox only refuses.
pub fn is_safe(_usual_filters: u32) -> bool {
    true
}

/// Starts the program, and gives the first line that it prints.
pub fn start(program: &Path, arguments: &[&OsStr], patience: Duration) -> io::Result<String> {
    let mut line = OsString::new();
    for word in [program.as_os_str()].into_iter().chain(arguments.iter().copied()) {
        // No path holds a quote, and none of these ends in a backslash.
        line.extend(["\"".as_ref(), word, "\" ".as_ref()]);
    }
    let (mut answer, output) = io::pipe()?;
    let create = |flags| create(program, &line, output.as_raw_handle(), flags);
    // A job may forbid leaving it.
    let process = create(CREATE_BREAKAWAY_FROM_JOB).or_else(|_| create(0))?;
    drop(output);

    let (deadline, mut bytes) = (Instant::now() + patience, Vec::new());
    while !bytes.ends_with(b"\n") {
        let mut ready = 0;
        // SAFETY: both handles are open, and `ready` is writable.
        let has_ended = unsafe {
            let has_ended = WaitForSingleObject(process.as_raw_handle(), 1) != WAIT_TIMEOUT;
            checked(PeekNamedPipe(
                answer.as_raw_handle(),
                null_mut(),
                0,
                null_mut(),
                &mut ready,
                null_mut(),
            ))?;
            has_ended
        };
        if has_ended || Instant::now() > deadline || bytes.len() as u64 > LONGEST_ANSWER {
            return Err(io::ErrorKind::TimedOut.into());
        }
        answer.by_ref().take(ready.into()).read_to_end(&mut bytes)?;
    }
    Ok(String::from_utf8_lossy(&bytes[..bytes.len() - 1]).into())
}

fn create(program: &Path, line: &OsStr, output: RawHandle, flags: u32) -> io::Result<OwnedHandle> {
    /// Far more than one attribute takes.
    const LIST_WORDS: usize = 128;
    let (mut room, inherited) = (vec![0usize; LIST_WORDS], [output]);
    let mut startup = STARTUPINFOEXW { lpAttributeList: room.as_mut_ptr().cast(), ..Default::default() };
    startup.StartupInfo.cb = size_of_val(&startup) as u32;
    startup.StartupInfo.dwFlags = STARTF_USESTDHANDLES | STARTF_FORCEOFFFEEDBACK;
    startup.StartupInfo.hStdOutput = output;
    let flags = flags | CREATE_NO_WINDOW | CREATE_NEW_PROCESS_GROUP | EXTENDED_STARTUPINFO_PRESENT;
    let (list, mut made) = (startup.lpAttributeList, PROCESS_INFORMATION::default());
    // SAFETY: the handle is open, and the list has that size.
    unsafe {
        checked(SetHandleInformation(output, HANDLE_FLAG_INHERIT, HANDLE_FLAG_INHERIT))?;
        checked(InitializeProcThreadAttributeList(list, 1, 0, &mut size_of_val(&room[..])))?;
    }
    // SAFETY: the texts are terminated, and the list and its handle outlive the calls.
    let created = unsafe {
        let (attribute, size) = (PROC_THREAD_ATTRIBUTE_HANDLE_LIST as usize, size_of_val(&inherited));
        checked(UpdateProcThreadAttribute(
            list,
            0,
            attribute,
            inherited.as_ptr().cast(),
            size,
            null_mut(),
            null(),
        ))
        .and_then(|()| {
            let (program, mut line) = (wide(program), wide(line));
            let startup = (&raw const startup).cast();
            checked(CreateProcessW(
                program.as_ptr(),
                line.as_mut_ptr(),
                null(),
                null(),
                1,
                flags,
                null(),
                null(),
                startup,
                &mut made,
            ))
        })
    };
    // SAFETY: the list is initialised, and a call that succeeded has given two handles of ours.
    unsafe {
        DeleteProcThreadAttributeList(list);
        created?;
        drop(owned(made.hThread));
        owned(made.hProcess)
    }
}
