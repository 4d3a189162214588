//! The kernel's side: devices, timelines, sync_files, and the ways to sleep on them.

pub mod background;
pub mod device;
pub mod discovery;
pub mod poller;
pub mod scope;
pub mod source;
pub mod sync_file;
pub mod timeline;
pub mod watch;
