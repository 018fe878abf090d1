//! Starts the program with the layer in it, follows its descendants, and warns of those that the layer cannot reach.

mod family;
mod layers;
mod library;
mod loaderless;
mod narrow;
mod switches;
mod wine;

pub use family::Family;
pub use layers::manifest;
pub use library::{has_32_bit_layer, unpack_in};
pub use loaderless::LoaderlessPrograms;
pub use narrow::NarrowPrograms;
pub use switches::is_added_for_translators;

use super::Error;
use super::session::Session;
use crate::journal::session::Settings;
use library::Library;
use std::process::Command;

/// Sets the command up to load the layer. The library is safe from removal for as long as it is kept.
pub fn prepare(command: &mut Command, session: &Session, settings: &Settings) -> Result<Library, Error> {
    let library = library::unpack(session).map_err(Error::Layer)?;
    if settings.driver_diagnostics {
        switches::enable_driver_diagnostics(command);
    }
    if settings.translator_names {
        switches::enable_translator_names(command);
    }
    layers::enable(command, session.folder(), &library, settings.simulation.as_deref())
        .map_err(Error::Session)?;
    Ok(library)
}
