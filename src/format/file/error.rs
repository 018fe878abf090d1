//! Why a file yields no dump at all.

use super::header::FORMAT_VERSION;
use std::io;

/// Why a dump could not be read.
///
/// A cut or damaged file is not an error while any of it is intact: its report says what was lost.
/// As with [`std::io::Error`], the message leaves it to the caller to name the file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The file could not be opened or read.
    #[error("cannot read the file: {0}")]
    Io(io::Error),
    /// The file has no bytes.
    #[error("the file is empty")]
    Empty,
    /// The file is something else.
    #[error("not a vkfault dump{}", .looks_like.map(|kind| format!(": it looks like {kind}")).unwrap_or_default())]
    #[non_exhaustive]
    Foreign {
        /// What its first bytes suggest, in words.
        looks_like: Option<&'static str>,
    },
    /// A later vkfault wrote the file, in a format that this one does not know.
    #[error(
        "the dump has format version {version}, and this vkfault reads version {FORMAT_VERSION}; \
         update vkfault to read it"
    )]
    #[non_exhaustive]
    Newer {
        /// The file's format version.
        version: u32,
    },
    /// The file begins as a dump does, but has no whole section.
    #[error("the dump is cut short or damaged: nothing in its {length} bytes is intact")]
    #[non_exhaustive]
    NothingIntact {
        /// The file's length in bytes.
        length: u64,
    },
    /// The file passes a limit that no dump written by vkfault does.
    #[error("the dump is refused at byte {offset}: it passes the limit of {limit} {what}")]
    #[non_exhaustive]
    OverLimit {
        /// What the limit counts, in words.
        what: &'static str,
        /// The most that is allowed.
        limit: u64,
        /// Where in the file the limit was passed.
        offset: u64,
    },
}

impl Error {
    /// For a file with these first bytes, naming what people most often give by mistake.
    pub(super) fn foreign(start: &[u8]) -> Self {
        let looks_like = match start {
            [0x1f, 0x8b, ..]
            | [0x28, 0xb5, 0x2f, 0xfd, ..]
            | [b'P', b'K', 3, 4, ..]
            | [0xfd, b'7', b'z', ..] => Some("a compressed file; unpack it first"),
            [0x7f, b'E', b'L', b'F', ..] => Some("a program or a core file"),
            [b'M', b'D', b'M', b'P', ..] => Some("a minidump"),
            [b'{', ..] => Some("JSON"),
            _ => None,
        };
        Self::Foreign { looks_like }
    }
}
