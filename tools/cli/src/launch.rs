//! Prepares a program to start on Fenceline, with nothing written to any disk.
//!
//! libglvnd takes vendors only from manifest files, so ours are memfds, which vanish with their last user. Each goes
//! by two names. `/proc/self/fd/N` serves every process that inherits the fd, even after the program has ended.
//! `/proc/PID/fd/N` serves a descendant whose parent closed it. libglvnd loads a library only once.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::path::{Path, PathBuf};
use std::process::{self, Command};
use std::{env, fmt, iter};

use anyhow::{Context, Result, ensure};
use nix::fcntl::{FcntlArg, SealFlag, fcntl};
use nix::sys::memfd::{MFdFlags, memfd_create};

use crate::libraries::Libraries;
use crate::manifest::search::{self, Search};
use crate::manifest::{self, Vendor};
use crate::text::{complain, unicode};

pub const LAYERS_VARIABLE: &str = "OPENCL_LAYERS";

/// Where the manifests' fds start, if the fd limit allows: clear of the numbers that scripts and programs choose.
const LOWEST_FDS: [RawFd; 3] = [900, 20, 3];

/// The variables that put a process on Fenceline. They are good for as long as this value lives.
pub struct Environment {
    pub variables: [(&'static str, OsString); 2],
    _manifests: Vec<OwnedFd>,
}

impl Environment {
    pub fn new() -> Result<Self> {
        let libraries = Libraries::find()?;
        let front = manifest_in_memory(&libraries.front)?;
        let tail = libraries.tail.as_deref().map(manifest_in_memory).transpose()?;
        if tail.is_none() {
            complain(format_args!("no tail library beside {}: EGL devices stay Mesa's", unicode(&libraries.front)));
        }
        let front_names = names(&front);
        ensure!(front_names[0].exists(), "/proc is not mounted, and libglvnd must read a manifest through it");
        let tail_names: Vec<PathBuf> = tail.iter().flat_map(names).collect();
        let vendors = Search::from_environment().with_fenceline(&front_names, &tail_names);
        Ok(Self {
            variables: [(search::FILES_VARIABLE, vendors), (LAYERS_VARIABLE, layers_with(&libraries.front))],
            _manifests: iter::once(front).chain(tail).collect(),
        })
    }

    /// `program` is a program's name and then its arguments.
    pub fn command(&self, program: &[OsString]) -> Command {
        let mut command = Command::new(&program[0]);
        command.args(&program[1..]).envs(self.variables.clone());
        command
    }
}

/// A value for [`LAYERS_VARIABLE`]: the user's layers, with `front` in place of any other Fenceline.
pub fn layers_with(front: &Path) -> OsString {
    let chosen = env::var_os(LAYERS_VARIABLE).unwrap_or_default();
    let others = search::split(&chosen).filter(|layer| layer != front && Vendor::of(layer.as_ref()) != Vendor::Front);
    search::join(iter::once(front.to_owned()).chain(others))
}

/// A sealed manifest that names `library`, in an fd that stays open across exec.
#[allow(unsafe_code)]
fn manifest_in_memory(library: &Path) -> Result<OwnedFd> {
    let flags = MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING;
    let mut file = File::from(memfd_create("fenceline-manifest", flags).context("cannot create a manifest")?);
    file.write_all(&manifest::naming(library)).context("cannot write a manifest")?;
    fcntl(&file, FcntlArg::F_ADD_SEALS(SealFlag::F_SEAL_WRITE | SealFlag::F_SEAL_SHRINK | SealFlag::F_SEAL_GROW))?;
    let copy = LOWEST_FDS.iter().find_map(|&lowest| fcntl(&file, FcntlArg::F_DUPFD(lowest)).ok());
    let copy = copy.context("no fd is free for a manifest")?;
    // SAFETY: F_DUPFD has just made this fd, and nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(copy) })
}

fn names(manifest: &OwnedFd) -> [PathBuf; 2] {
    [format!("/proc/self/fd/{}", manifest.as_raw_fd()).into(), name_for_others(manifest)]
}

/// A path by which other processes reach a file that this one holds open.
pub fn name_for_others(file: &impl AsRawFd) -> PathBuf {
    format!("/proc/{}/fd/{}", process::id(), file.as_raw_fd()).into()
}

/// The program could not be executed.
#[derive(Debug)]
pub struct NotStarted {
    program: String,
    error: io::Error,
}

impl NotStarted {
    pub fn new(command: &Command, error: io::Error) -> Self {
        Self { program: unicode(command.get_program()), error }
    }

    /// The exit status that a shell would give.
    pub fn status(&self) -> u8 {
        if self.error.kind() == io::ErrorKind::NotFound { 127 } else { 126 }
    }
}

impl fmt::Display for NotStarted {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "cannot run {}: {}", self.program, self.error)
    }
}

impl std::error::Error for NotStarted {}
