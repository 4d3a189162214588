//! The kernel's side: devices, timelines and sync_files.

pub mod device;
pub mod discovery;
pub mod fd;
pub mod socket;
pub mod source;
pub mod sync_file;
pub mod timeline;
