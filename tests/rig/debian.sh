# shellcheck shell=bash
# Sourced by the scripts that unpack Debian trixie's packages into the working folder.
# They install nothing and leave the system's apt state alone.

# use_trixie ARCHITECTURE...
# Sets `apt` to an apt-get that knows trixie, its sources and its backports, and has nothing installed.
use_trixie() {
    local mirror source architecture
    # shellcheck disable=SC2016 # $(REPO_URI) is apt's own syntax
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | sed -n 1p)
    [ -n "$mirror" ] || { echo "${0##*/}: apt knows no Debian mirror; run apt-get update" >&2; exit 1; }
    mkdir -p apt/lists/partial apt/cache/archives/partial
    : >apt/status
    for source in deb:trixie deb:trixie-backports ${with_sources:+deb-src:trixie}; do
        echo "${source%:*} [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror ${source#*:} main"
    done >apt/sources.list
    apt=(apt-get -qq -o "Dir::Etc::SourceList=$PWD/apt/sources.list" -o Dir::Etc::SourceParts=-
        -o "Dir::State::Lists=$PWD/apt/lists" -o "Dir::State::Status=$PWD/apt/status"
        -o "Dir::Cache=$PWD/apt/cache" -o "APT::Sandbox::User=$(id -un)" -o Debug::NoLocking=true
        -o Acquire::Languages=none -o "APT::Architecture=$1")
    for architecture in "$@"; do apt+=(-o "APT::Architectures::=$architecture"); done
    "${apt[@]}" update
}

download_with_dependencies() { "${apt[@]}" install --download-only --no-install-recommends -y "$@"; }

download_alone() { (cd apt/cache/archives && "${apt[@]}" download "$@"); }

# Unpacks the downloads into root/, and removes them.
unpack_downloads() {
    local package
    for package in apt/cache/archives/*.deb; do dpkg -x "$package" root; done
    rm -rf apt
}
