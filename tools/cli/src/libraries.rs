//! Finds the driver's libraries that belong to this command.

use std::env;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::text::unicode;

/// Where the libraries are installed. Meson sets it; a plain `cargo build` does not.
const INSTALLED_DIRECTORY: Option<&str> = option_env!("FENCELINE_LIBDIR");

const FRONT: [&str; 2] = ["libEGL_fenceline.so.0", "libEGL_fenceline.so"];
const TAIL: [&str; 2] = ["libEGL_fenceline_tail.so.0", "libEGL_fenceline_tail.so"];

/// Absolute paths, which stay true when a program changes its directory.
pub struct Libraries {
    /// The driver, which is also the OpenCL layer.
    pub front: PathBuf,
    /// The vendor that claims Mesa's devices for the driver.
    pub tail: Option<PathBuf>,
}

impl Libraries {
    /// Tries `FENCELINE_LIBRARY`, then the build tree, then the installed directory.
    pub fn find() -> Result<Self> {
        let front = match env::var_os("FENCELINE_LIBRARY").filter(|path| !path.is_empty()) {
            Some(path) => {
                ensure!(Path::new(&path).is_file(), "FENCELINE_LIBRARY names {}, which is not a file", unicode(&path));
                std::path::absolute(path)?
            }
            None => search()?,
        };
        let tail = front.parent().and_then(|directory| first_file(directory, TAIL));
        Ok(Self { front, tail })
    }
}

fn search() -> Result<PathBuf> {
    let command = env::current_exe().context("cannot find the command's own file")?;
    let directories: Vec<&Path> = command.parent().into_iter().chain(INSTALLED_DIRECTORY.map(Path::new)).collect();
    directories.iter().find_map(|directory| first_file(directory, FRONT)).with_context(|| {
        let places: Vec<String> = directories.iter().map(unicode).collect();
        format!("no {} in {}: build or install it, or set FENCELINE_LIBRARY to its path", FRONT[1], places.join(" or "))
    })
}

fn first_file(directory: &Path, names: [&str; 2]) -> Option<PathBuf> {
    names.iter().map(|name| directory.join(name)).find(|path| path.is_file())
}
