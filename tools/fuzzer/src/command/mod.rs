//! The targets in the `fenceline` command, whose own source files are compiled in here.

pub mod manifests;
pub mod records;

use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::LazyLock;

use nix::sys::memfd::{MFdFlags, memfd_create};

#[allow(dead_code, reason = "the command uses the rest")]
#[path = "../../../cli/src/manifest/mod.rs"]
mod manifest;

#[allow(dead_code, reason = "the command uses the rest")]
#[path = "../../../cli/src/trace"]
mod trace {
    pub mod builder;
    mod links;
    pub mod perfetto;
    pub mod records;
    pub mod summary;
    pub mod svg;
    mod timeline;
}

/// A file that has these bytes until the next call.
fn file_of(bytes: &[u8]) -> PathBuf {
    static FILE: LazyLock<File> = LazyLock::new(|| memfd_create("input", MFdFlags::empty()).unwrap().into());
    FILE.write_all_at(bytes, 0).and_then(|()| FILE.set_len(bytes.len() as u64)).unwrap();
    format!("/proc/self/fd/{}", FILE.as_raw_fd()).into()
}
