# shellcheck shell=bash
# Sourced after common.sh by the scripts that build for other systems. The tools go into $cross.

cross=$VKFAULT_RIG/cross
# The oldest that the Linux programs run on. Steam's runtime has it.
GLIBC=2.31

install_cross_tools() {
    local wheels=(ziglang==0.17.1 cargo-zigbuild==0.24.1)
    require_cargo
    has_apt || die "building for other systems needs Debian or Ubuntu (a container will do)"
    install_missing_packages gcc libc6-dev gcc-mingw-w64-x86-64-win32 gcc-mingw-w64-i686-win32 python3-venv
    if [ "$(cat "$cross/venv/tools" 2>/dev/null)" != "${wheels[*]}" ]; then
        say "installing ${wheels[*]} into $cross/venv"
        /usr/bin/python3 -m venv "$cross/venv"
        "$cross/venv/bin/pip" install --quiet --disable-pip-version-check "${wheels[@]}"
        echo "${wheels[*]}" >"$cross/venv/tools"
    fi
    export PATH=$cross/venv/bin:$PATH
}

# Makes sure that Rust has the standard library of a target, and prints the flags that lead to it.
flags_for_target() {
    local built
    built=$cross/rust-$(rustc -V | cut -d' ' -f2)
    [ ! -d "$(rustc --print target-libdir --target "$1")" ] || return 0
    if [ ! -e "$built/$1.ready" ]; then
        ! { has rustup && rustup target add "$1" >&2; } || return 0
        say "rustup cannot add $1, so its standard library is built from source"
        scripts/add-rust-target "$built" "$1" >&2 || die "cannot build the standard library for $1"
        touch "$built/$1.ready"
    fi
    echo "--sysroot=$built/sysroot"
}

# cross_cargo SUBCOMMAND TARGET RUSTFLAGS [ARGUMENT...]
# Zig links for Linux, since it can do so against an older glibc than this machine's.
cross_cargo() {
    local subcommand=$1 target=$2 flags
    flags="$(flags_for_target "$target") $3" || exit
    shift 3
    if [[ $target == *-linux-* ]]; then
        RUSTFLAGS=$flags cargo-zigbuild "${subcommand/build/zigbuild}" --target "$target.$GLIBC" "$@"
    else
        RUSTFLAGS=$flags cargo "$subcommand" --target "$target" "$@"
    fi
}
