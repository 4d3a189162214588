//! Pending sync_files from vgem, for users who are not root.
//!
//! A vgem fence hangs on a buffer, and an export takes in all of a buffer's fences. So each fence gets a buffer of its
//! own, which can go as soon as the sync_file is out. vgem's render node makes no buffers, but imports a udmabuf.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use drm::control::Device as _;
use kernel_uapi::{dma_buf, vgem};
use rustix::io::Errno;

use super::buffers::Buffers;
use crate::pipe::{Callback, Signal};
use crate::util::fault::{Fault, Result, retry};
use crate::winsys::device::{Node, resume};
use crate::winsys::discovery;

pub struct Vgem {
    node: Node,
    buffers: Buffers,
}

impl Vgem {
    pub fn open() -> Result<Arc<Self>> {
        Ok(Arc::new(Self { buffers: Buffers::open()?, node: discovery::vgem()? }))
    }

    pub fn create(self: &Arc<Self>) -> Result<(OwnedFd, Callback)> {
        let buffer = self.buffers.create()?;
        let handle = resume(|| self.node.prime_fd_to_buffer(buffer.as_fd()))?;
        let fence = vgem::attach_fence(self.node.as_fd(), handle.into());
        retry("close a vgem buffer", || resume(|| self.node.close_buffer(handle)));
        let signal = Callback::new(self.clone(), fence?.into());
        let sync_file = dma_buf::export_sync_file(buffer.as_fd()).inspect_err(|_| signal.run())?;
        Ok((sync_file, signal))
    }
}

impl Signal for Vgem {
    fn signal(&self, fence: u64) {
        retry("signal a vgem fence", || {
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
