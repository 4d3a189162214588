# shellcheck shell=bash disable=SC2034,SC2154
# Finding Rust and building the driver with it. Source common.sh first.

target=$(realpath --canonicalize-missing "${CARGO_TARGET_DIR:-$checkout/target}")
library=$target/release/libEGL_fenceline.so
oldest_rust=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' "$checkout/Cargo.toml")

rust_is_recent() {
    local version
    command -v cargo >/dev/null && read -r _ version _ < <(rustc --version 2>/dev/null) &&
        printf '%s\n' "$oldest_rust" "$version" | sort --version-sort --check=quiet
}

# Takes the Rust on PATH, else rustup's, else the recent one that Debian keeps for its web browsers.
need_rust() {
    need_packages ca-certificates gcc libc6-dev
    rust_is_recent && return
    local rustup_bin=${CARGO_HOME:-$HOME/.cargo}/bin
    if PATH=$rustup_bin:$PATH rust_is_recent; then
        PATH=$rustup_bin:$PATH
        return
    fi
    # Debian's packages would replace an older Rust of Debian's, and be hidden by rustup's.
    if ! command -v rustc >/dev/null; then
        (need_packages cargo-web rustc-web) || true
    fi
    rust_is_recent || die "Rust $oldest_rust or later is needed: install rustup, and run 'rustup default stable'"
}

need_rust_linters() {
    cargo fmt --version &>/dev/null && cargo clippy --version &>/dev/null && return
    if command -v rustup >/dev/null; then
        rustup component add clippy rustfmt || die "rustup could not add clippy and rustfmt"
    else
        need_packages rust-web-clippy rustfmt-web
    fi
}

arm64=aarch64-unknown-linux-gnu

unpack_debians_rust() {
    local libraries
    say "this Rust has no $arm64 target; fetching Debian's, once. It is kept in ${1%.new}"
    open_archive "$2" amd64,arm64 bookworm bookworm-security
    libraries=$(dependencies_of libstd-rust-web-dev '^libstd-rust')
    archive get download rustc-web libstd-rust-web-dev{,:arm64} "$libraries" "$(dependencies_of "$libraries" '^libllvm')"
    unpack_downloads "$1"
}

# Sets cargo up to cross-compile with `--target $arm64`. Source archive.sh first.
need_rust_for_arm64() {
    need_packages gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user
    export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
    [[ ! -d $("${RUSTC:-rustc}" --print target-libdir --target $arm64) ]] || return 0
    # A standard library fits only the compiler that built it.
    make_once "$cache/rust-arm64" unpack_debians_rust
    export RUSTC=$checkout/tools/lib/unpacked-rustc FENCELINE_RUST=$cache/rust-arm64/usr
}

# Builds the libraries and the command into target/release.
build_release() {
    (cd "$checkout" && cargo build --release --locked "$@")
}
