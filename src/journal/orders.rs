//! What `vkfault enable` leaves beside the layer's library, for programs that no capture has started.

use super::session::Settings;
use crate::format::codec;
use serde::{Deserialize, Serialize};
use std::fs;
use std::path::{Path, PathBuf};

/// The hidden subcommand that watches one device. It takes the folder of the orders and the program's name, and prints
/// the path of a new session folder.
pub const WATCH_COMMAND: &str = "watch-device";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Orders {
    pub settings: Settings,
    /// The pattern of the programs to watch.
    pub only: Option<String>,
    pub agent: Agent,
    /// How many filters on system calls `vkfault enable` ran under. A further one may kill a program that starts a process.
    pub filters: u32,
}

/// The `vkfault` command that wrote the orders.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Agent {
    pub path: PathBuf,
    /// Tells another version, but not another copy of this one.
    pub size: u64,
}

impl Agent {
    pub fn is_in_place(&self) -> bool {
        fs::metadata(&self.path).is_ok_and(|file| file.len() == self.size)
    }
}

impl Orders {
    /// Each version of the library has a folder of its own, so none meets another's encoding.
    pub fn path(library_folder: &Path) -> PathBuf {
        library_folder.join("orders")
    }

    pub fn read(library_folder: &Path) -> Option<Self> {
        Some(codec::decode(&fs::read(Self::path(library_folder)).ok()?).ok()?.0)
    }
}
