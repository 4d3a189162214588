//! dma-bufs that exist only to carry a fence. An idle one exports a signalled sync_file.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use drm::buffer::{Buffer, DrmFourcc};
use drm::control::Device as _;
use kernel_uapi::dma_buf::Udmabuf;
use rustix::fs::{MemfdFlags, SealFlags};
use rustix::io::retry_on_intr;

use crate::util::fault::{Result, retry};
use crate::util::kept::Kept;
use crate::winsys::device::{Node, resume};

pub enum Buffers {
    /// They are all of one page, which nobody touches.
    Udmabuf { udmabuf: Kept<Udmabuf>, page: Kept },
    /// Dumb buffers, of this primary node.
    Dumb(Node),
}

impl Buffers {
    pub fn open() -> Result<Self> {
        let udmabuf = Udmabuf::open()?;
        let page = rustix::fs::memfd_create(c"fenceline-fence", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?;
        retry_on_intr(|| rustix::fs::ftruncate(&page, rustix::param::page_size() as u64))?;
        retry_on_intr(|| rustix::fs::fcntl_add_seals(&page, SealFlags::SHRINK))?;
        Ok(Self::Udmabuf { udmabuf: Kept::new(udmabuf), page: Kept::by_inode(page) })
    }

    pub fn create(&self) -> Result<OwnedFd> {
        match self {
            Self::Udmabuf { udmabuf, page } => {
                Ok(udmabuf.get()?.create(page.as_fd(), rustix::param::page_size() as u64)?)
            }
            Self::Dumb(node) => dumb_buffer(node.0.get()?.as_fd()),
        }
    }
}

pub fn dumb_buffer(kms: BorrowedFd<'_>) -> Result<OwnedFd> {
    let node = Node(kms);
    let buffer = resume(|| node.create_dumb_buffer((64, 64), DrmFourcc::Xrgb8888, 32))?;
    let fd = resume(|| node.buffer_to_prime_fd(buffer.handle(), drm::CLOEXEC));
    retry("destroy a dumb buffer", || resume(|| node.destroy_dumb_buffer(buffer)));
    fd
}
