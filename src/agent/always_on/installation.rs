//! The files that make every Vulkan program of this user load the layer.

use super::rescue::rescue;
use crate::agent::output::Output;
use crate::agent::{Options, Uploader, Watchdog, launch, replace_file};
use crate::format::codec;
use crate::journal::orders::{Agent, Orders};
use crate::journal::session::{FOLDER_VARIABLE, Settings};
use crate::os::{confinement, files, layer_search};
use serde::{Deserialize, Serialize};
use std::path::{self, Path, PathBuf};
use std::{env, fs, io};

const LAYER_NAME: &str = "VK_LAYER_VKFAULT_always_on";
const WIDTHS: [u32; 2] = [32, 64];
const FILE_NAME: &str = "installation.json";

/// What the command needs to know, beside the layer's [`Orders`]. It is JSON, since later versions read it too.
#[derive(Serialize, Deserialize)]
pub struct Installation {
    /// The folder for the dumps.
    pub output: PathBuf,
    pub only: Option<String>,
    pub simulation: Option<String>,
    pub on_dump: Option<Uploader>,
    pub(super) watchdog: Option<Watchdog>,
    pub(super) version: String,
    agent: Agent,
}

impl Installation {
    pub fn current() -> Option<Self> {
        Self::read(&home().ok()?)
    }

    pub(super) fn read(home: &Path) -> Option<Self> {
        serde_json::from_slice(&fs::read(home.join(FILE_NAME)).ok()?).ok()
    }

    /// Why no program is watched although vkfault is enabled.
    pub fn obstacle(&self) -> Option<String> {
        let is_registered = |home: PathBuf| layer_search::is_registered(&home, &manifest_name(usize::BITS));
        if !self.agent.is_in_place() {
            Some(format!("{} has been moved, removed or replaced", self.agent.path.display()))
        } else if !home().is_ok_and(is_registered) {
            Some("the Vulkan loader no longer knows of the layer".into())
        } else {
            check_output(&self.output).err().map(|error| error.to_string())
        }
    }
}

/// Holds all of the installation but what the loader must find.
fn home() -> io::Result<PathBuf> {
    let place = files::data_place().ok_or_else(|| io::Error::other("this user has no home folder"))?;
    Ok(place.join("vkfault").join("enabled"))
}

fn manifest_name(bits: u32) -> String {
    format!("vkfault_always_on_{bits}.json")
}

fn check_output(folder: &Path) -> io::Result<()> {
    let checked = Output::checked(&folder.join(crate::agent::DEFAULT_NAME));
    checked.map(drop).map_err(at("write a dump to", folder))
}

fn at<'a>(action: &'a str, path: &'a Path) -> impl Fn(io::Error) -> io::Error + 'a {
    move |error| io::Error::other(format!("cannot {action} {}: {error}", path.display()))
}

/// Takes the place of any earlier installation. `options.output` is the folder for the dumps.
pub fn enable(options: &Options, only: Option<String>) -> io::Result<Installation> {
    let (home, path) = (home()?, env::current_exe()?);
    let installation = Installation {
        output: PathBuf::from_iter(path::absolute(&options.output)?.components()),
        only,
        simulation: options.simulation.as_ref().map(ToString::to_string),
        on_dump: options.on_dump.as_ref().map(Uploader::with_full_path).transpose()?,
        watchdog: options.watchdog,
        version: env!("CARGO_PKG_VERSION").into(),
        agent: Agent { size: fs::metadata(&path)?.len(), path },
    };
    let description = serde_json::to_vec_pretty(&installation)?;
    check_output(&installation.output)?;
    let orders = Orders {
        // A translator has read its variables before the layer is loaded.
        settings: Settings { translator_names: false, ..options.settings() },
        only: installation.only.clone(),
        agent: installation.agent.clone(),
        filters: confinement::filters().unwrap_or(0),
    };
    install(&home, &orders, &description).map_err(at("install the layer in", &home))?;
    Ok(installation)
}

fn install(home: &Path, orders: &Orders, description: &[u8]) -> io::Result<()> {
    let (library, mut encoded) = (launch::unpack_in(home)?, Vec::new());
    codec::encode(orders, &mut encoded);
    replace_file(&home.join(FILE_NAME), description)?;
    replace_file(&Orders::path(&library.folder), &encoded)?;
    for bits in WIDTHS {
        match library.files.iter().find(|(width, _)| *width == bits) {
            Some((_, path)) => {
                // A capture sets that variable, and brings a layer of its own.
                let manifest = launch::manifest(LAYER_NAME, bits, path, FOLDER_VARIABLE)?;
                layer_search::register(home, &manifest_name(bits), &format!("{manifest:#}\n"))?;
            }
            None => layer_search::unregister(home, &manifest_name(bits))?,
        }
    }
    let others = fs::read_dir(home)?.flatten().map(|file| file.path());
    // Windows keeps a library that is in use, until the next try.
    others
        .filter(|path| path.is_dir() && *path != library.folder)
        .for_each(|path| drop(fs::remove_dir_all(path)));
    Ok(())
}

/// Removes all but the dumps. It gives their folder, or `None` if vkfault was not enabled.
pub fn disable() -> io::Result<Option<PathBuf>> {
    let (home, output) = (home()?, Installation::current().map(|found| found.output));
    WIDTHS.into_iter().try_for_each(|bits| layer_search::unregister(&home, &manifest_name(bits)))?;
    if let Some(output) = output.clone().or_else(files::dump_folder) {
        rescue(&output);
    }
    if home.exists() {
        // First, so that a running program starts no further agent even if its library cannot go yet.
        let _ = fs::remove_file(home.join(FILE_NAME));
        fs::remove_dir_all(&home).map_err(at("remove all of", &home))?;
    }
    // These go only if they are empty.
    files::dump_folder()
        .as_deref()
        .into_iter()
        .chain(home.parent())
        .for_each(|folder| drop(fs::remove_dir(folder)));
    Ok(output)
}
