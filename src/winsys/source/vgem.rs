//! Pending sync_files from vgem, for users who are not root.
//!
//! A vgem fence hangs on a buffer, and an export takes in all of a buffer's fences. So each fence gets a buffer of its
//! own, which can go as soon as the sync_file is out. vgem's render node makes no buffers, but imports a udmabuf.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use drm::control::Device as _;
use kernel_uapi::{dma_buf, vgem};
use rustix::io::Errno;

use super::signalled::Buffers;
use crate::util::fault::{Fault, Result, insist};
use crate::winsys::device::{Node, resume};
use crate::winsys::discovery;
use crate::winsys::watch::{Notify, Watcher};

pub struct Vgem {
    node: Node,
    buffers: Buffers,
}

impl Vgem {
    pub fn open() -> Result<Arc<Self>> {
        let vgem = Arc::new(Self { buffers: Buffers::open()?, node: discovery::vgem()? });
        vgem.signalled()?;
        Ok(vgem)
    }

    pub fn pending(self: &Arc<Self>) -> Result<(OwnedFd, Watcher)> {
        let buffer = self.buffers.create()?;
        let handle = resume(|| self.node.prime_fd_to_buffer(buffer.as_fd()))?;
        let fence = vgem::attach_fence(self.node.as_fd(), handle.into());
        insist("close a vgem buffer", || resume(|| self.node.close_buffer(handle)));
        let signal = Watcher::new(self.clone(), fence?.into());
        let sync_file = dma_buf::export_sync_file(buffer.as_fd()).inspect_err(|_| signal.fire())?;
        Ok((sync_file, signal))
    }

    pub fn signalled(self: &Arc<Self>) -> Result<OwnedFd> {
        let (sync_file, signal) = self.pending()?;
        signal.fire();
        Ok(sync_file)
    }
}

impl Notify for Vgem {
    fn notify(&self, fence: u64) {
        insist("signal a vgem fence", || {
            match vgem::signal_fence(self.node.as_fd(), fence as u32).map_err(Fault::from) {
                Err(Fault::Os(Errno::TIMEDOUT)) => {
                    tracing::warn!(target: "fenceline::device", "a frame took over 10 s, so vgem signalled its fd early");
                    Ok(())
                }
                result => result,
            }
        });
    }
}
