//! Timelines that user space advances. They live in debugfs, so only root can open them.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::fs::{Mode, OFlags};

use crate::ioctl::{ioctl, new_fd};
use crate::raw;

pub const PATH: &str = "/sys/kernel/debug/sync/sw_sync";

/// The first release in which making a fence taints the kernel, as a soft lockup does. Opening a timeline does not.
const TAINTS_SINCE: (u32, u32) = (6, 19);

/// Whether [`Timeline::create_fence`] taints the running kernel. One that does not give its release counts as new.
pub fn taints_kernel() -> bool {
    taints(&std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default())
}

fn taints(release: &str) -> bool {
    let mut numbers = release.split(|character: char| !character.is_ascii_digit()).map(|number| number.parse().ok());
    numbers.next().flatten().zip(numbers.next().flatten()).is_none_or(|version| version >= TAINTS_SINCE)
}

/// A 32-bit counter that starts at 0 and wraps. Dropping it ends its pending fences with `-ENOENT`.
#[derive(Debug)]
pub struct Timeline(OwnedFd);

impl AsFd for Timeline {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Timeline {
    pub fn open() -> io::Result<Self> {
        let flags = OFlags::RDWR | OFlags::CLOEXEC;
        Ok(Self(rustix::io::retry_on_intr(|| rustix::fs::open(PATH, flags, Mode::empty()))?))
    }

    /// A sync_file that signals when the counter reaches `value`, which lies within 2^31 of it.
    pub fn create_fence(&self, value: u32) -> io::Result<OwnedFd> {
        let mut data = raw::sw_sync_create_fence_data { value, fence: -1, ..Default::default() };
        // SAFETY: the opcode takes this struct, which holds no pointer.
        unsafe { ioctl(self.0.as_fd(), raw::SW_SYNC_IOC_CREATE_FENCE, &mut data) }?;
        // SAFETY: the kernel has just made this fd.
        unsafe { new_fd(data.fence) }
    }

    pub fn advance(&self, mut by: u32) -> io::Result<()> {
        // SAFETY: the opcode takes a `u32`.
        unsafe { ioctl(self.0.as_fd(), raw::SW_SYNC_IOC_INC, &mut by) }.map(drop)
    }
}

#[test]
fn a_fence_taints_from_linux_6_19_on() {
    for release in ["5.20.0", "6.1.0-37-amd64\n", "6.2", "6.18.44+deb14-arm64"] {
        assert!(!taints(release), "{release}");
    }
    for release in ["6.19-rc1", "6.19.0\n", "6.100.1", "7.0.3", "10.1", "", "unknown"] {
        assert!(taints(release), "{release}");
    }
}
