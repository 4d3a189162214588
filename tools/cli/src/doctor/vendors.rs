//! Which vendor libglvnd picks, and why.
//!
//! libglvnd itself judges each manifest, alone in a probe. It gives no reasons, so those come from our own reading.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fs};

use anyhow::{Result, anyhow};
use fenceline_client::{Display, client_extensions, try_egl};
use libloading::Library;
use serde::{Deserialize, Serialize};

use super::prober::Prober;
use super::question::Question;
use super::report::{Check, Facts};
use crate::launch::{LAYERS_VARIABLE, layers_with};
use crate::libraries::Libraries;
use crate::manifest::search::{self, FILES_VARIABLE, FRONT_NAME, Search, TAIL_NAME};
use crate::manifest::{Manifest, Vendor};
use crate::text::unicode;

/// What became of one manifest.
#[derive(Serialize, Deserialize)]
pub enum Load {
    Loaded {
        takes_display: bool,
    },
    /// The library loads, but its `__egl_Main` says no.
    Declined,
    NoLibrary(String),
    NoVendor,
    Unread,
    NoLibEgl(String),
}

/// Runs in a probe whose libglvnd has only one manifest.
#[allow(unsafe_code)]
pub fn load(library: Option<OsString>) -> Result<Load> {
    if let Err(error) = try_egl() {
        return Ok(Load::NoLibEgl(error.to_string()));
    }
    // With no vendor, libglvnd lists no client extension.
    if !client_extensions().map_err(|error| anyhow!("eglQueryString gave {error}"))?.is_empty() {
        return Ok(Load::Loaded { takes_display: Display::surfaceless().is_ok() });
    }
    let Some(library) = library else { return Ok(Load::Unread) };
    // SAFETY: libglvnd has just tried the same, so this runs no code that a program would not, and the symbol is only
    // looked up.
    Ok(match unsafe { Library::new(library).map(|it| it.get::<*const ()>(b"__egl_Main\0").is_ok()) } {
        Ok(true) => Load::Declined,
        Ok(false) => Load::NoVendor,
        Err(error) => Load::NoLibrary(error.to_string()),
    })
}

/// What libglvnd gives to `dlopen`: a relative path starts at the real directory of the manifest.
fn resolve(manifest: &Path, library: &OsStr) -> OsString {
    let directory = fs::canonicalize(manifest).ok().and_then(|path| Some(path.parent()?.to_owned()));
    directory.filter(|_| library.as_bytes().contains(&b'/')).map_or(library.into(), |it| it.join(library).into())
}

fn probe(manifest: &Manifest, timeout: Duration) -> Result<Result<Load, String>> {
    let library = manifest.library.as_ref().ok().map(|library| resolve(&manifest.path, library));
    // The variable cannot hold a path with a colon, but it can hold the name of an fd that we keep open.
    let opened = manifest.path.as_os_str().as_bytes().contains(&b':').then(|| fs::File::open(&manifest.path).ok());
    let path = opened.as_ref().and_then(Option::as_ref).map_or(manifest.path.clone(), crate::launch::name_for_others);
    Ok(Prober::new(timeout)?.with_variable(FILES_VARIABLE, path.into()).ask(&Question::Vendor(library)))
}

pub struct Vendors<'a> {
    search: &'a Search,
    timeout: Duration,
    /// An error means that the probe crashed or hung.
    loads: Vec<(&'a Manifest, Result<Load, String>)>,
}

impl<'a> Vendors<'a> {
    pub fn examine(search: &'a Search, timeout: Duration) -> Result<Self> {
        let mut loads: Vec<(&Manifest, _)> = Vec::new();
        for manifest in &search.manifests {
            // `fenceline run` gives each of its manifests two names.
            let is_second_name = |(earlier, _): &(&Manifest, _)| {
                manifest.path.starts_with("/proc") && earlier.library.as_ref().ok() == manifest.library.as_ref().ok()
            };
            if !loads.last().is_some_and(is_second_name) {
                loads.push((manifest, probe(manifest, timeout)?));
            }
        }
        Ok(Self { search, timeout, loads })
    }

    pub fn search(&self) -> String {
        let directories = self.search.directories.iter().map(unicode).collect::<Vec<_>>().join(", then ");
        match self.search.variable {
            Some(variable) if directories.is_empty() => variable.to_owned(),
            Some(variable) => format!("{variable}: {directories}"),
            None => directories,
        }
    }

    fn first(&self) -> Option<&'a Manifest> {
        self.loads.iter().find(|(_, load)| matches!(load, Ok(Load::Loaded { takes_display: true }))).map(|it| it.0)
    }

    /// The first manifest whose vendor takes the display.
    pub fn picked(&self) -> Option<String> {
        self.first().map(|manifest| unicode(&manifest.path))
    }

    pub fn checks(&self) -> Vec<Check> {
        (0..self.loads.len()).map(|index| self.check(index)).collect()
    }

    fn check(&self, index: usize) -> Check {
        let (manifest, load) = &self.loads[index];
        let name = &unicode(&manifest.path);
        let skipped = |cause: &str, remedy: &str| Check::warning(name, format!("skipped: {cause}"), remedy);
        let library = manifest.library.as_ref().map_or("a library".to_owned(), unicode);
        let follows = |vendor| self.loads[..index].iter().any(|(earlier, _)| earlier.vendor() == vendor);
        match (load, &manifest.library, manifest.vendor()) {
            (Ok(Load::Loaded { .. }), ..) => Check::ok(name, format!("loads {library}")),
            (Err(cause), Ok(_), _) => Check::warning(
                name,
                format!("loading {library}, {cause}"),
                "reinstall that library, or remove this file",
            ),
            (Err(cause), Err(fault), _) => Check::warning(name, format!("{}, and {cause}", fault.cause), fault.remedy),
            (_, Err(fault), _) => skipped(&fault.cause, fault.remedy),
            (Ok(Load::NoLibEgl(_) | Load::Unread), ..) => Check::ok(name, format!("names {library}")),
            (Ok(Load::NoLibrary(error)), ..) => skipped(
                &format!("its library does not load: {error}"),
                "install the library or correct library_path; after an install to a new directory, run ldconfig",
            ),
            (Ok(Load::NoVendor), ..) => skipped(&format!("\"{library}\" has no __egl_Main"), "correct library_path"),
            // Alone, the tail always declines.
            (Ok(Load::Declined), _, Vendor::Tail) if follows(Vendor::Front) => {
                Check::ok(name, format!("loads {library}, which claims Mesa's devices for Fenceline"))
            }
            (Ok(Load::Declined), _, Vendor::Tail) => {
                skipped("no manifest of Fenceline's comes before its tail", &format!("put {FRONT_NAME} beside it"))
            }
            (Ok(Load::Declined), _, Vendor::Front) => skipped(
                "Fenceline declines, as libEGL_mesa.so.0 is missing or has a vendor interface that it does not know",
                "install Mesa's EGL (libegl-mesa0 on Debian), or a newer Fenceline; FENCELINE_LOG=debug says which",
            ),
            (Ok(Load::Declined), ..) => skipped(&format!("{library} declines"), "see that vendor's manual"),
        }
    }

    /// Whether Fenceline serves EGL and why, with the variables that would mend it.
    pub fn verdict(&self, display: &Result<Facts, String>) -> (Check, BTreeMap<&'static str, String>) {
        let is_front = |(manifest, _): &(&Manifest, _)| manifest.vendor() == Vendor::Front;
        let is_named_front = |(manifest, _): &(&Manifest, _)| manifest.path.ends_with(FRONT_NAME);
        let loaded = self.loads.iter().position(|it| is_front(it) && matches!(it.1, Ok(Load::Loaded { .. })));
        let ours = loaded.or_else(|| self.loads.iter().position(|it| is_front(it) || is_named_front(it)));
        let picked = self.picked().unwrap_or_default();
        let failed = |cause: String, remedy: &str| Check::failed("EGL", cause, remedy);
        let blame = |index| {
            let Check { name, detail, remedy, .. } = self.check(index);
            failed(format!("{name}: {detail}"), &remedy.unwrap_or_default())
        };
        // Every program loads every vendor, so one that crashes or hangs stops them all.
        if let (Err(_), Some(index)) = (display, self.loads.iter().position(|(_, load)| load.is_err())) {
            return (blame(index), BTreeMap::new());
        }

        let check = match (display, ours) {
            _ if self.loads.iter().any(|(_, load)| matches!(load, Ok(Load::NoLibEgl(_)))) => {
                failed("libEGL.so.1 does not load".to_owned(), "install libglvnd (libegl1 on Debian)")
            }
            (Ok(facts), _) if facts.is_fenceline() && self.first().is_some_and(|it| it.vendor() == Vendor::Other) => {
                Check::ok("EGL", format!("it serves Mesa's devices, and {picked} comes first for the rest"))
            }
            (Ok(facts), _) if facts.is_fenceline() => {
                Check::ok("EGL", format!("{picked} is the first manifest whose vendor takes the display"))
            }
            (_, None) => return self.not_listed(),
            (_, Some(index)) if loaded.is_none() => blame(index),
            (Err(cause), _) => failed(
                format!("opening a display failed: {cause}"),
                "check that Mesa's drivers are installed (libgl1-mesa-dri on Debian)",
            ),
            _ if is_disabled() => failed("FENCELINE_DISABLE leaves everything to Mesa".to_owned(), "unset it"),
            (_, Some(index)) => failed(
                format!("libglvnd picks {picked}, which comes before {}", unicode(&self.loads[index].0.path)),
                "put Fenceline's manifest first: each directory is sorted by name, and /etc comes before /usr/share",
            ),
        };
        (check, BTreeMap::new())
    }

    /// No manifest that libglvnd reads is Fenceline's.
    fn not_listed(&self) -> (Check, BTreeMap<&'static str, String>) {
        let instead = self.picked().map_or("finds no vendor".to_owned(), |picked| format!("picks {picked}"));
        let Some(directory) = own_manifests() else {
            let listed = self.search.variable.map_or("that libglvnd finds".to_owned(), |it| format!("from {it}"));
            let cause = format!("no manifest {listed} names it, so libglvnd {instead}");
            let remedy = "install Fenceline with --prefix=/usr, or start programs with: fenceline run PROGRAM";
            return (Check::failed("EGL", cause, remedy), BTreeMap::new());
        };
        let (front, tail) = (directory.join(FRONT_NAME), directory.join(TAIL_NAME));
        let files = self.search.with_fenceline(std::slice::from_ref(&front), tail.exists().then_some(tail).as_slice());
        let mut variables = BTreeMap::from([(FILES_VARIABLE, unicode(files))]);
        if let Ok(libraries) = Libraries::find() {
            variables.insert(LAYERS_VARIABLE, unicode(layers_with(&libraries.front)));
            if matches!(probe(&Manifest::read(front), self.timeout), Ok(Ok(Load::NoLibrary(_)))) {
                let others = env::var_os("LD_LIBRARY_PATH").unwrap_or_default();
                let path = libraries.front.parent().map(Path::to_owned).into_iter().chain(search::split(&others));
                variables.insert("LD_LIBRARY_PATH", unicode(search::join(path)));
            }
        }
        let cause = format!("libglvnd does not search {}, and {instead}", unicode(&directory));
        let first = self.search.variable.map_or("install with --prefix=/usr".to_owned(), |it| format!("unset {it}"));
        (Check::failed("EGL", cause, format!("{first}, or set these variables")), variables)
    }
}

/// The directory of the manifests that were installed with this command.
fn own_manifests() -> Option<PathBuf> {
    let directory = env::current_exe().ok()?.parent()?.parent()?.join("share/glvnd/egl_vendor.d");
    directory.join(FRONT_NAME).exists().then_some(directory)
}

fn is_disabled() -> bool {
    let value = env::var("FENCELINE_DISABLE").unwrap_or_default();
    ["1", "true", "yes", "on"].iter().any(|yes| value.trim().eq_ignore_ascii_case(yes))
}
