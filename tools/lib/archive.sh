# shellcheck shell=bash disable=SC2154
# Unpacks packages of any Debian release and architecture into the cache, and installs nothing. Source common.sh first.

# Prints the address at which this machine's apt finds the archive $1: debian or debian-security.
mirror_of() {
    # shellcheck disable=SC2016 # apt expands it.
    apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep --max-count=1 "/$1/$" ||
        die "this machine's apt has no source for $1"
}

# Usage: open_archive DIRECTORY ARCHITECTURE[,ARCHITECTURE] SUITE...
# Gives `archive` an apt of its own in DIRECTORY, which knows those suites and thinks that nothing is installed.
open_archive() {
    local architectures=$2 suite name
    apt_state=$1
    shift 2
    need_packages debian-archive-keyring
    mkdir -p "$apt_state"/{etc/apt/preferences.d,var/cache/apt/archives/partial,var/lib/apt/lists/partial}
    for suite; do
        [[ $suite == *-security ]] && name=debian-security || name=debian
        echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $(mirror_of $name) $suite main"
    done >"$apt_state/etc/apt/sources.list"
    apt_options=(-o "Dir=$apt_state" -o Dir::State::status=/dev/null -o "APT::Sandbox::User=$(id -un)"
        -o "APT::Architecture=${architectures%%,*}" -o "APT::Architectures=$architectures"
        -o Acquire::Languages=none -o Acquire::GzipIndexes=false -o APT::Install-Recommends=false
        -o Dir::Cache::pkgcache=pkgcache.bin)
    archive get update --error-on=any
}

# Usage: archive get|cache ARGUMENT...
archive() {
    (cd "$apt_state/var/cache/apt/archives" && "apt-$1" -qq "${apt_options[@]}" "${@:2}" </dev/null)
}

# Prints the packages that $1 depends on and whose names match the pattern $2.
dependencies_of() {
    archive cache depends --important "$1" | awk -v pattern="$2" '$1 == "Depends:" && $2 ~ pattern { print $2 }'
}

# Unpacks what `archive` has downloaded into directory $1, and lists it there as dpkg would. No script of theirs runs.
unpack_downloads() {
    local package
    mkdir -p "$1/var/lib/dpkg"
    for package in "$apt_state"/var/cache/apt/archives/*.deb; do
        dpkg-deb --fsys-tarfile "$package" | tar --extract --keep-directory-symlink --directory="$1"
        printf '%s\nStatus: install ok installed\n\n' "$(dpkg-deb --field "$package")" >>"$1/var/lib/dpkg/status"
    done
}

# Usage: make_once DIRECTORY FUNCTION [ARGUMENT]...
# Unless DIRECTORY exists, has FUNCTION fill an empty one, which takes that name when it is whole. The function gets
# that directory, another for its scratch files, and the arguments.
make_once() {
    mkdir -p "${1%/*}"
    {
        flock 3
        [[ ! -d $1 ]] || return 0
        rm -rf --one-file-system "$1".{new,scratch}
        mkdir "$1".{new,scratch}
        "$2" "$1.new" "$1.scratch" "${@:3}"
        rm -rf "$1.scratch"
        mv "$1.new" "$1"
    } 3>"$1.lock" >&2
}
