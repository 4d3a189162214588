# shellcheck shell=bash disable=SC2034
# What every script in tools/ starts with: where things are, messages, and installing what is missing.

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd -P)
cache=${FENCELINE_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/fenceline}

say() {
    printf '%s: %s\n' "${0##*/}" "$*" >&2
}

die() {
    say "$@"
    exit "${failure_status:-1}"
}

# Prints the comment at the top of the running script.
usage() {
    sed -n '2,/^[^#]/s/^# \?//p' "$0"
}

as_root() {
    if ((EUID == 0)); then
        "$@"
    elif command -v sudo >/dev/null; then
        sudo "$@"
    else
        die "there is no sudo here; run this as root, then try again: $*"
    fi
}

# Installs those of the named Debian packages that are missing. With all of them there, it costs one dpkg-query.
need_packages() {
    if ! command -v dpkg-query >/dev/null; then
        say "this is not Debian; assuming that the likes of these are installed: $*"
        return
    fi
    local installed package missing=()
    installed=$(dpkg-query --show --showformat '${db:Status-Status}:${Package} ' "$@" 2>/dev/null) || true
    for package; do
        [[ " $installed" == *" installed:$package "* ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0

    say "installing ${missing[*]}"
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=600)
    as_root "${apt[@]}" update </dev/null >&2 || say "some package lists could not be updated"
    as_root "${apt[@]}" install --no-install-recommends "${missing[@]}" </dev/null >/dev/null ||
        die "could not install ${missing[*]}"
}

# Copies the checkout, as it is now and without what was built in it, to the new directory $1.
copy_sources() {
    mkdir -p "$1"
    tar --create --directory="$checkout" --exclude-caches-all --anchored --exclude={./.git,./build,./target} . |
        tar --extract --no-same-owner --directory="$1"
}
