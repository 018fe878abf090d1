# shellcheck shell=bash
# Sourced by the other scripts. Moves to the top of the checkout and locates the rig.

VKFAULT_RIG=$(realpath -m "${VKFAULT_RIG:-$(dirname "${BASH_SOURCE[0]}")/../target/rig}")
export VKFAULT_RIG
cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit

say() { echo "${0##*/}: $*" >&2; }

die() {
    say "$@"
    exit 1
}

has() { command -v "$1" >/dev/null; }

has_apt() { has apt-get && has dpkg-query; }

as_root() {
    if [ "$(id -u)" -eq 0 ]; then
        "$@"
    elif has sudo; then
        sudo "$@"
    else
        die "sudo is missing; run this as root, then try again: $*"
    fi
}

update_package_lists() {
    [ -z "${package_lists_updated:-}" ] || return 0
    # One broken third-party source makes the update fail although Debian's lists arrived.
    as_root apt-get -qq update || say "apt-get update failed; going on with the lists at hand"
    package_lists_updated=yes
}

# Installs or upgrades the given Debian packages, and says so.
install_packages() {
    say "installing $*"
    update_package_lists
    as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq install -y --no-install-recommends "$@"
}

install_missing_packages() {
    local package missing=()
    for package in "$@"; do
        # The pattern allows for one answer for each architecture.
        [[ $(dpkg-query -W -f '${db:Status-Abbrev}' "$package" 2>/dev/null) == *[ih]i\ * ]] || missing+=("$package")
    done
    [ ${#missing[@]} -eq 0 ] || install_packages "${missing[@]}"
}

require_cargo() {
    has cargo || die "cargo is missing; install Rust $(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml) or later"
}
