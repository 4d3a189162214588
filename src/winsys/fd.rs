//! Fds that the application passes in, or is given.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd, RawFd};

use rustix::io::retry_on_intr;
use rustix::process::{Resource, getrlimit};

use crate::util::fault::{Fault, Result};

/// Another fd for the same file. It keeps clear of the standard streams, which a daemon may have closed.
pub fn duplicate(fd: impl AsFd) -> Result<OwnedFd> {
    Ok(retry_on_intr(|| rustix::io::fcntl_dupfd_cloexec(&fd, 3))?)
}

/// How many fds a context may hold: far more than a pipeline has frames in flight, and a small share of the process's.
pub fn most_pending() -> usize {
    (getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX) / 4).min(256) as usize
}

/// An fd that the application has passed to the call in progress. If it is not open, the first use of it says so.
#[allow(unsafe_code)]
pub fn borrow<'call>(number: RawFd) -> Result<BorrowedFd<'call>> {
    // SAFETY: the number is not -1, and the application keeps its fd open through its call.
    (number >= 0).then(|| unsafe { BorrowedFd::borrow_raw(number) }).ok_or(Fault::Refused("the fd is negative"))
}
