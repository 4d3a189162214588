//! The Linux fence ioctls that the `drm` crate lacks or gets wrong.
//!
//! [`raw`] holds the kernel's structs and opcodes, and each other module is a safe wrapper for one interface.
//! Every call resumes after a signal, and every returned fd is close-on-exec.

#![allow(unsafe_code, reason = "this crate is the boundary with the kernel")]

pub mod dma_buf;
mod ioctl;
pub mod raw;
pub mod sw_sync;
pub mod sync_file;
pub mod syncobj;
pub mod vgem;

#[cfg(test)]
mod layout_tests;
