//! The part of `--driver-diagnostics` that drivers take from the environment.

use std::ffi::OsString;
use std::process::Command;

const RADV_VARIABLE: &str = "RADV_DEBUG";
/// The hang report; no cached shaders, whose listings are lost; and source positions in those listings.
const RADV_OPTIONS: [&str; 3] = ["hang", "nocache", "nirdebuginfo"];

pub fn enable(command: &mut Command) {
    command.env(RADV_VARIABLE, with_radv_options(std::env::var_os(RADV_VARIABLE).unwrap_or_default()));
}

fn with_radv_options(mut options: OsString) -> OsString {
    let own = options.to_string_lossy().into_owned();
    for option in RADV_OPTIONS.into_iter().filter(|option| !own.split([',', ' ']).any(|own| own == *option)) {
        if !options.is_empty() {
            options.push(",");
        }
        options.push(option);
    }
    options
}

#[test]
fn the_users_own_options_stay() {
    assert_eq!(with_radv_options("".into()), "hang,nocache,nirdebuginfo");
    assert_eq!(with_radv_options("nodcc,hang".into()), "nodcc,hang,nocache,nirdebuginfo");
}
