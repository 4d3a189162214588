//! The syncobj call that `drm` gets wrong: it always imports a sync_file into handle 0.

use std::io;
use std::num::NonZeroU32;
use std::os::fd::{AsRawFd, BorrowedFd};

use crate::ioctl::ioctl;
use crate::raw;

/// Makes the fence of `sync_file` the fence of the existing binary syncobj `handle`.
pub fn import_sync_file(device: BorrowedFd<'_>, handle: NonZeroU32, sync_file: BorrowedFd<'_>) -> io::Result<()> {
    let mut request = raw::drm_syncobj_handle {
        handle: handle.get(),
        flags: raw::DRM_SYNCOBJ_FD_TO_HANDLE_FLAGS_IMPORT_SYNC_FILE,
        fd: sync_file.as_raw_fd(),
        pad: 0,
    };
    // SAFETY: the opcode takes this struct, which holds no pointer.
    unsafe { ioctl(device, raw::DRM_IOCTL_SYNCOBJ_FD_TO_HANDLE, &mut request) }.map(drop)
}
