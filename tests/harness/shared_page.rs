//! The shared-memory timeline as another program would write it, from its documented format.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;

use nix::fcntl::{FcntlArg, SealFlag, fcntl};
use nix::sys::memfd::{MFdFlags, memfd_create};

pub const SIZE: usize = 4096;
pub const VERSION: usize = 8;
pub const FUTEX: usize = 12;
pub const VALUE: usize = 16;
pub const WRAPS: usize = 24;

/// The seals that an import needs.
pub const SEALS: SealFlag = SealFlag::F_SEAL_SHRINK.union(SealFlag::F_SEAL_GROW);

/// A page of version 1.
pub fn bytes(value: u64) -> Vec<u8> {
    let mut page = [&b"FENCELN\0"[..], &1_u32.to_ne_bytes(), &[0; 4], &value.to_ne_bytes()].concat();
    page.resize(SIZE, 0);
    page
}

pub fn memfd(bytes: &[u8], seals: SealFlag) -> File {
    let mut file = File::from(memfd_create("page", MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING).unwrap());
    file.write_all(bytes).unwrap();
    fcntl(&file, FcntlArg::F_ADD_SEALS(seals)).unwrap();
    file
}

/// A timeline that any machine can import.
pub fn timeline(value: u64) -> File {
    memfd(&bytes(value), SEALS)
}

pub fn value(page: &File) -> u64 {
    let mut bytes = [0; 8];
    page.read_exact_at(&mut bytes, VALUE as u64).unwrap();
    u64::from_ne_bytes(bytes)
}
