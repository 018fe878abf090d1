//! Starts the program with the layer in it, follows its descendants, and warns of those that the layer cannot reach.

mod diagnostics;
mod family;
mod layers;
mod library;
mod loaderless;
mod narrow;

pub use family::Family;
pub use loaderless::LoaderlessPrograms;
pub use narrow::NarrowPrograms;

use super::Error;
use super::session::Session;
use crate::journal::session::Settings;
use library::Library;
use std::process::Command;

/// Sets the command up to load the layer. The library is safe from removal for as long as it is kept.
pub fn prepare(command: &mut Command, session: &Session, settings: &Settings) -> Result<Library, Error> {
    let library = library::unpack(session).map_err(Error::Layer)?;
    if settings.driver_diagnostics {
        diagnostics::enable(command);
    }
    layers::enable(command, session.folder(), &library.path, settings.simulation.as_deref())
        .map_err(Error::Session)?;
    Ok(library)
}
