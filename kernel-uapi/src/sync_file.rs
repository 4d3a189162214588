//! Asking about sync_files, and merging them.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};

use crate::ioctl::{ioctl, new_fd};
use crate::raw;

/// How far a sync_file's fences have come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Pending,
    Signalled,
    /// Signalled, with this negative errno.
    Failed(i32),
}

fn info(fd: BorrowedFd<'_>, fences: &mut [raw::sync_fence_info]) -> io::Result<raw::sync_file_info> {
    let mut info = raw::sync_file_info {
        num_fences: u32::try_from(fences.len()).map_err(io::Error::other)?,
        sync_fence_info: fences.as_mut_ptr().expose_provenance() as u64,
        ..Default::default()
    };
    // SAFETY: the opcode takes this struct, and the kernel fills at most `num_fences` entries of the array.
    unsafe { ioctl(fd, raw::SYNC_IOC_FILE_INFO, &mut info) }?;
    Ok(info)
}

/// The status of a sync_file. Fails for any other kind of file.
pub fn status(fd: BorrowedFd<'_>) -> io::Result<Status> {
    let info = info(fd, &mut [])?;
    match info.status {
        // A sync_file has at least one fence, so this is a file that says yes to any ioctl.
        _ if info.num_fences == 0 => Err(rustix::io::Errno::NOTTY.into()),
        0 => Ok(Status::Pending),
        1.. => Ok(Status::Signalled),
        error => Ok(Status::Failed(error)),
    }
}

/// When the last of the fences signalled, in nanoseconds of `CLOCK_MONOTONIC`; `None` while one is pending.
pub fn timestamp(fd: BorrowedFd<'_>) -> io::Result<Option<u64>> {
    let mut fences: Vec<raw::sync_fence_info> =
        (0..info(fd, &mut [])?.num_fences).map(|_| Default::default()).collect();
    let signalled = info(fd, &mut fences)?.status != 0;
    Ok(fences.iter().map(|fence| fence.timestamp_ns).max().filter(|_| signalled))
}

/// A sync_file that signals once both of these have.
pub fn merge(first: BorrowedFd<'_>, second: BorrowedFd<'_>) -> io::Result<OwnedFd> {
    let mut data = raw::sync_merge_data { fd2: second.as_raw_fd(), fence: -1, ..Default::default() };
    // SAFETY: the opcode takes this struct, which holds no pointer.
    unsafe { ioctl(first, raw::SYNC_IOC_MERGE, &mut data) }?;
    // SAFETY: the kernel has just made this fd.
    unsafe { new_fd(data.fence) }
}
