//! The processes that Wine starts for itself. They outlive a game by seconds, or by as long as Wine's server stays.

/// `conhost.exe` serves a console on Windows too.
const SERVICES: [&str; 13] = [
    "wineserver",
    "wineserver32",
    "wineserver64",
    "conhost.exe",
    "explorer.exe",
    "plugplay.exe",
    "rpcss.exe",
    "services.exe",
    "svchost.exe",
    "tabtip.exe",
    "winedevice.exe",
    "winemenubuilder",
    "xalia.exe",
];

pub fn is_service(name: &str) -> bool {
    SERVICES.iter().any(|service| service.eq_ignore_ascii_case(name))
}
