//! C++ and Rust symbols, as their authors wrote them.

use cpp_demangle::{DemangleOptions, Symbol};
use std::fmt::{self, Write};

/// In bytes. A short symbol can stand for a name that would fill the memory.
const LONGEST_NAME: usize = 4096;

pub fn is_mangled(symbol: &str) -> bool {
    symbol.starts_with("_Z") || symbol.starts_with("_R")
}

/// Without parameters, return type or hash. Anything else comes back as it is.
pub fn readable(symbol: &str) -> String {
    let mut name = Bounded(String::new());
    let written = if !is_mangled(symbol) {
        Err(fmt::Error)
    } else if let Ok(rust) = rustc_demangle::try_demangle(symbol) {
        write!(name, "{rust:#}")
    } else {
        // The compiler's copies of a function end in `.isra.0`, `.cold` and the like.
        let original = symbol.split('.').next().unwrap_or(symbol);
        let options = DemangleOptions::new().no_params().no_return_type();
        Symbol::new(original).map_or(Err(fmt::Error), |cpp| cpp.structured_demangle(&mut name, &options))
    };
    if written.is_ok() || name.0.len() >= LONGEST_NAME { name.0 } else { symbol.into() }
}

struct Bounded(String);

impl Write for Bounded {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        if self.0.len() >= LONGEST_NAME { Err(fmt::Error) } else { self.0.write_str(text) }
    }
}

#[test]
fn names_lose_their_parameters_hashes_and_suffixes() {
    for (symbol, name) in [
        ("_ZN10DecalAtlas4growEj", "DecalAtlas::grow"),
        ("_ZN5Level6unloadEv.isra.0.cold", "Level::unload"),
        ("_Z4makeIiEPT_m", "make<int>"),
        ("_ZN4game5Level4load17h0123456789abcdefE", "game::Level::load"),
        ("_RNvCs1234_4game4tick", "game::tick"),
        ("main", "main"),
        ("f", "f"),
        ("_Z?", "_Z?"),
    ] {
        assert_eq!(readable(symbol), name);
    }
}
