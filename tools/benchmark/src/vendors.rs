//! Starting a process on one EGL vendor.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;

use fenceline_client::manifest;

use crate::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Vendor {
    Mesa,
    Fenceline,
    Floor,
}

/// Tells a child that its vendor is the do-nothing one, which has no contexts.
pub const ON_FLOOR: &str = "BENCHMARK_ON_FLOOR";

/// A scratch directory with a manifest for each.
pub struct Vendors(PathBuf);

impl Vendors {
    pub fn new(library: &Path, floor: &Path) -> Result<Self> {
        let vendors = Self(std::env::temp_dir().join(format!("fenceline-benchmark-{}", std::process::id())));
        std::fs::create_dir(&vendors.0)?;
        manifest::write(&vendors.manifest(Vendor::Mesa), manifest::MESA)?;
        manifest::write(&vendors.manifest(Vendor::Fenceline), library.canonicalize()?)?;
        manifest::write(&vendors.manifest(Vendor::Floor), floor.canonicalize()?)?;
        Ok(vendors)
    }

    pub fn scratch(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    fn manifest(&self, vendor: Vendor) -> PathBuf {
        self.scratch(&format!("{vendor:?}.json"))
    }

    pub fn command(&self, vendor: Vendor, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.env(manifest::VARIABLE, self.manifest(vendor)).env("RUSTICL_ENABLE", "llvmpipe");
        command.envs((vendor == Vendor::Floor).then_some((ON_FLOOR, "1")));
        command
    }

    /// This program again, in the given role.
    pub fn child(&self, vendor: Vendor, role: &str) -> Result<Command> {
        let mut command = self.command(vendor, std::env::current_exe()?);
        command.args(["child", role]);
        Ok(command)
    }
}

impl Drop for Vendors {
    fn drop(&mut self) {
        let _ = std::fs::remove_dir_all(&self.0);
    }
}
