//! The switches that drivers and Direct3D translators take from the environment.

use std::env;
use std::ffi::OsString;
use std::process::Command;

const RADV_VARIABLE: &str = "RADV_DEBUG";
/// The hang report; no cached shaders, whose listings are lost; and source positions in those listings.
const RADV_OPTIONS: [&str; 3] = ["hang", "nocache", "nirdebuginfo"];

/// Each makes its translator pass the game's labels and names on to Vulkan.
const DXVK: (&str, &str) = ("DXVK_DEBUG", "markers");
const VKD3D: (&str, &str) = ("VKD3D_CONFIG", "debug_utils");

pub fn enable_driver_diagnostics(command: &mut Command) {
    command.env(RADV_VARIABLE, with_options(env::var_os(RADV_VARIABLE).unwrap_or_default(), &RADV_OPTIONS));
}

pub fn enable_translator_names(command: &mut Command) {
    // DXVK compares the whole value with each of its words, so a list would switch off the user's choice too.
    if env::var_os(DXVK.0).is_none_or(|own| own.is_empty()) {
        command.env(DXVK.0, DXVK.1);
    }
    command.env(VKD3D.0, with_options(env::var_os(VKD3D.0).unwrap_or_default(), &[VKD3D.1]));
}

/// Whether a variable holds just what [`enable_translator_names`] puts there.
pub fn is_added_for_translators(name: &str, value: &str) -> bool {
    [DXVK, VKD3D].contains(&(name, value))
}

fn with_options(mut options: OsString, wanted: &[&str]) -> OsString {
    let own = options.to_string_lossy().into_owned();
    for option in wanted.iter().filter(|&&option| !own.split([',', ';', ' ']).any(|own| own == option)) {
        if !options.is_empty() {
            options.push(",");
        }
        options.push(option);
    }
    options
}

#[test]
fn the_users_own_options_stay() {
    assert_eq!(with_options("".into(), &RADV_OPTIONS), "hang,nocache,nirdebuginfo");
    assert_eq!(with_options("nodcc,hang".into(), &RADV_OPTIONS), "nodcc,hang,nocache,nirdebuginfo");
    assert_eq!(with_options("dxr;debug_utils".into(), &[VKD3D.1]), "dxr;debug_utils");
}
