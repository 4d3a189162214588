//! Which manifests libglvnd reads, in which order, and where Fenceline's belong among them.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{env, fs};

use super::{Manifest, Vendor};

pub const FILES_VARIABLE: &str = "__EGL_VENDOR_LIBRARY_FILENAMES";
pub const DIRECTORIES_VARIABLE: &str = "__EGL_VENDOR_LIBRARY_DIRS";
const DEFAULT_DIRECTORIES: &str = "/etc/glvnd/egl_vendor.d:/usr/share/glvnd/egl_vendor.d";

pub const FRONT_NAME: &str = "40_fenceline.json";
pub const TAIL_NAME: &str = "60_fenceline_tail.json";

pub struct Search {
    /// The variable that replaces libglvnd's own directories, if one is set. An empty one counts.
    pub variable: Option<&'static str>,
    pub directories: Vec<PathBuf>,
    pub manifests: Vec<Manifest>,
}

impl Search {
    pub fn from_environment() -> Self {
        if let Some(files) = env::var_os(FILES_VARIABLE) {
            let manifests = split(&files).map(Manifest::read).collect();
            return Self { variable: Some(FILES_VARIABLE), directories: Vec::new(), manifests };
        }
        let chosen = env::var_os(DIRECTORIES_VARIABLE);
        let directories: Vec<PathBuf> = split(chosen.as_deref().unwrap_or(DEFAULT_DIRECTORIES.as_ref())).collect();
        let manifests = directories.iter().flat_map(|directory| list(directory)).map(Manifest::read).collect();
        Self { variable: chosen.and(Some(DIRECTORIES_VARIABLE)), directories, manifests }
    }

    /// A value for [`FILES_VARIABLE`]: the other vendors in their order, with `front` and `tail` where they would sort
    /// if they were installed beside Mesa's manifest. Any other Fenceline is left out.
    pub fn with_fenceline(&self, front: &[PathBuf], tail: &[PathBuf]) -> OsString {
        let others: Vec<&Manifest> =
            self.manifests.iter().filter(|other| !matches!(other.vendor(), Vendor::Front | Vendor::Tail)).collect();
        let is_mesa = |other: &&Manifest| other.vendor() == Vendor::Mesa;
        let paths: Vec<&PathBuf> = others.iter().map(|other| &other.path).collect();

        let (mut start, mut end) = (paths.len(), paths.len());
        if let (Some(first), Some(last)) = (others.iter().position(is_mesa), others.iter().rposition(is_mesa)) {
            let between = |mesa: usize, path: &Path| {
                let name = path.file_name().unwrap_or_default();
                path.parent() == paths[mesa].parent() && name > FRONT_NAME && name < TAIL_NAME
            };
            start = first - paths[..first].iter().rev().take_while(|path| between(first, path)).count();
            end = last + 1 + paths[last + 1..].iter().take_while(|path| between(last, path)).count();
        }
        let (before, hosted, after) = (&paths[..start], &paths[start..end], &paths[end..]);
        join(before.iter().copied().chain(front).chain(hosted.iter().copied()).chain(tail).chain(after.iter().copied()))
    }
}

/// The entries of a list with colons between them, as libglvnd and ocl-icd take them.
pub fn split(list: &OsStr) -> impl Iterator<Item = PathBuf> {
    env::split_paths(list).filter(|path| !path.as_os_str().is_empty())
}

/// The reverse of [`split`]. No such list can hold a path with a colon, so that is reported and left out.
pub fn join(paths: impl IntoIterator<Item = impl AsRef<OsStr>>) -> OsString {
    let mut list = OsString::new();
    for path in paths {
        if path.as_ref().as_bytes().contains(&b':') {
            crate::text::complain(format_args!("leaving out {}: its path has a colon", crate::text::unicode(path)));
        } else {
            list.extend([OsStr::new(if list.is_empty() { "" } else { ":" }), path.as_ref()]);
        }
    }
    list
}

/// The files and links named `*.json`, sorted by their bytes.
fn list(directory: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(directory).into_iter().flatten().flatten();
    let mut paths: Vec<PathBuf> = entries
        .filter(|entry| entry.file_name().as_bytes().ends_with(b".json"))
        .filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_file() || kind.is_symlink()))
        .map(|entry| entry.path())
        .collect();
    paths.sort();
    paths
}
