//! Making a dma-buf from memory, and reading a dma-buf's fences.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use rustix::fs::{Mode, OFlags};

use crate::ioctl::{ioctl, new_fd};
use crate::raw;

pub const UDMABUF_PATH: &str = "/dev/udmabuf";

/// The device that turns a memfd into a dma-buf.
#[derive(Debug)]
pub struct Udmabuf(OwnedFd);

impl AsFd for Udmabuf {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Udmabuf {
    pub fn open() -> io::Result<Self> {
        let flags = OFlags::RDWR | OFlags::CLOEXEC;
        Ok(Self(rustix::io::retry_on_intr(|| rustix::fs::open(UDMABUF_PATH, flags, Mode::empty()))?))
    }

    /// A dma-buf of the first `size` bytes, whole pages, of a memfd that is sealed against shrinking.
    pub fn create(&self, memfd: BorrowedFd<'_>, size: u64) -> io::Result<OwnedFd> {
        let memfd = memfd.as_raw_fd().cast_unsigned();
        let mut request = raw::udmabuf_create { memfd, flags: raw::UDMABUF_FLAGS_CLOEXEC, offset: 0, size };
        // SAFETY: the opcode takes this struct, which holds no pointer.
        let fd = unsafe { ioctl(self.0.as_fd(), raw::UDMABUF_CREATE, &mut request) }?;
        // SAFETY: the ioctl returns an fd that it has just made.
        unsafe { new_fd(fd) }
    }
}

/// A sync_file of all the fences now on the dma-buf: a signalled one if it is idle. Needs Linux 6.0.
pub fn export_sync_file(dma_buf: BorrowedFd<'_>) -> io::Result<OwnedFd> {
    let mut request = raw::dma_buf_export_sync_file { flags: raw::DMA_BUF_SYNC_RW, fd: -1 };
    // SAFETY: the opcode takes this struct, which holds no pointer.
    unsafe { ioctl(dma_buf, raw::DMA_BUF_IOCTL_EXPORT_SYNC_FILE, &mut request) }?;
    // SAFETY: the kernel has just made this fd.
    unsafe { new_fd(request.fd) }
}
