//! Command lines, which on Windows are one string that each program splits for itself.

use std::env;
use std::ffi::{OsStr, OsString};
use std::os::windows::ffi::OsStringExt;
use std::os::windows::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use windows_sys::Win32::System::Environment::GetCommandLineW;

const EXTENSIONS: [&str; 5] = ["", ".exe", ".com", ".bat", ".cmd"];

/// The file that a command of this name would run. As in `cmd.exe`, the working folder comes first.
pub fn find_program(name: &OsStr) -> Option<PathBuf> {
    let is_bare = Path::new(name).file_name() == Some(name);
    let search_path = env::var_os("PATH").filter(|_| is_bare).unwrap_or_default();
    let folders = [PathBuf::from(".")].into_iter().chain(env::split_paths(&search_path));
    let with_extensions = |folder: PathBuf| {
        EXTENSIONS.map(|extension| folder.join(OsString::from_iter([name, extension.as_ref()])))
    };
    let found =
        folders.flat_map(with_extensions).find(|path| path.extension().is_some() && path.is_file())?;
    std::path::absolute(found).ok()
}

/// A command for the program and the arguments that end this process's own command line. They go on as they were
/// typed, since a game may read `-log="a b"` otherwise than `"-log=a b"`.
pub fn command(program: &OsStr, arguments: &[OsString]) -> Command {
    let mut command = Command::new(find_program(program).unwrap_or_else(|| program.into()));
    match as_typed(arguments) {
        Some(text) => command.raw_arg(text),
        None => command.args(arguments),
    };
    command
}

fn as_typed(arguments: &[OsString]) -> Option<OsString> {
    let own = Vec::from_iter(env::args_os());
    // SAFETY: the line is terminated, and lasts as long as the process.
    let line = unsafe {
        let start = GetCommandLineW();
        std::slice::from_raw_parts(start, (0..).take_while(|&index| *start.add(index) != 0).count())
    };
    let starts = word_starts(line);
    (starts.len() == own.len() && own.ends_with(arguments)).then_some(())?;
    Some(OsString::from_wide(&line[*starts.get(own.len() - arguments.len())?..]))
}

fn word_starts(line: &[u16]) -> Vec<usize> {
    let (mut starts, mut is_quoted, mut is_in_word, mut backslashes) = (Vec::new(), false, false, 0);
    for (index, unit) in line.iter().map(|&unit| u8::try_from(unit).unwrap_or(0)).enumerate() {
        let is_gap = !is_quoted && matches!(unit, b' ' | b'\t');
        if !is_gap && !is_in_word {
            starts.push(index);
        }
        is_in_word = !is_gap;
        is_quoted ^= unit == b'"' && backslashes % 2 == 0;
        backslashes = if unit == b'\\' { backslashes + 1 } else { 0 };
    }
    starts
}

/// The words of a command line. Double quotes group them, and a backslash is a character like any other.
pub fn split_words(text: &str) -> Option<Vec<String>> {
    let mut is_quoted = false;
    let words = text.split(|character: char| {
        is_quoted ^= character == '"';
        !is_quoted && character.is_whitespace()
    });
    let words = words.filter(|word| !word.is_empty()).map(|word| word.replace('"', "")).collect();
    (!is_quoted).then_some(words)
}

/// Text as one word for the user's shell.
pub fn quoted(text: &str) -> String {
    format!("\"{text}\"")
}
