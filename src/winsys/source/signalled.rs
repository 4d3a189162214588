//! Ways to come by a signalled sync_file where no pending one can be made.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use drm::buffer::{Buffer, DrmFourcc};
use drm::control::Device as _;
use kernel_uapi::dma_buf::{self, Udmabuf};
use rustix::fs::{MemfdFlags, SealFlags};
use rustix::io::retry_on_intr;

use super::sw_sync::SwSync;
use crate::util::fault::{Fault, Result, insist};
use crate::winsys::device::{Device, Node, resume};
use crate::winsys::discovery::optional;
use crate::winsys::sync_file::duplicate;

/// Makes dma-bufs, all of one page that nobody touches.
pub struct Buffers {
    udmabuf: Udmabuf,
    page: OwnedFd,
}

impl Buffers {
    pub fn open() -> Result<Self> {
        let udmabuf = Udmabuf::open()?;
        let page = rustix::fs::memfd_create(c"fenceline-fence", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?;
        retry_on_intr(|| rustix::fs::ftruncate(&page, rustix::param::page_size() as u64))?;
        retry_on_intr(|| rustix::fs::fcntl_add_seals(&page, SealFlags::SHRINK))?;
        Ok(Self { udmabuf, page })
    }

    pub fn create(&self) -> Result<OwnedFd> {
        Ok(self.udmabuf.create(self.page.as_fd(), rustix::param::page_size() as u64)?)
    }
}

fn dumb_buffer(kms: BorrowedFd<'_>) -> Result<OwnedFd> {
    let node = Node(kms);
    let buffer = resume(|| node.create_dumb_buffer((64, 64), DrmFourcc::Xrgb8888, 32))?;
    let fd = resume(|| node.buffer_to_prime_fd(buffer.handle(), drm::CLOEXEC));
    insist("destroy a dumb buffer", || resume(|| node.destroy_dumb_buffer(buffer)));
    fd
}

pub enum Signalled {
    /// Gives a true timestamp.
    Syncobj(Arc<Device>),
    /// One sync_file to duplicate, with a stale timestamp.
    Stale(OwnedFd),
}

impl Signalled {
    pub fn find(device: Option<&Arc<Device>>, kms: Option<BorrowedFd<'_>>) -> Result<Self> {
        if let Some(device) = device {
            return Ok(Self::Syncobj(Arc::clone(device)));
        }
        let of_idle = |buffer: OwnedFd| Ok(dma_buf::export_sync_file(buffer.as_fd())?);
        let ways: [(&str, &dyn Fn() -> Result<OwnedFd>); 3] = [
            ("udmabuf", &|| of_idle(Buffers::open()?.create()?)),
            ("a dumb buffer", &|| of_idle(dumb_buffer(kms.ok_or(Fault::Refused("the display has no DRM fd"))?)?)),
            ("sw_sync", &|| SwSync::open()?.signalled()),
        ];
        let found = ways.iter().find_map(|(name, way)| optional(name, way()).transpose());
        found.unwrap_or(Err(Fault::Refused("nothing here makes a sync_file"))).map(Self::Stale)
    }

    pub fn get(&self) -> Result<OwnedFd> {
        match self {
            Self::Syncobj(device) => device.signalled_sync_file(),
            Self::Stale(sync_file) => duplicate(sync_file),
        }
    }
}
