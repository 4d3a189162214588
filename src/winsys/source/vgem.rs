//! Pending sync_files from vgem, for users who are not root.
//!
//! A vgem fence hangs on a buffer, and an export takes in all of a buffer's fences. So each fence gets a buffer of its
//! own, which can go as soon as the sync_file is out. vgem's render node makes no buffers, but imports a udmabuf.
//! Debian 12's kernel has no udmabuf, and there vgem's primary node makes them.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;

use drm::control::Device as _;
use kernel_uapi::{dma_buf, vgem};
use rustix::io::Errno;

use super::buffers::Buffers;
use crate::pipe::{Callback, Signal};
use crate::util::fault::{Fault, Result, retry};
use crate::util::lock::Mutex;
use crate::util::time::Deadline;
use crate::winsys::device::{Node, resume};
use crate::winsys::discovery;

/// After this long the kernel signals a fence itself, with no error.
const TIMEOUT: Duration = Duration::from_secs(10);

pub struct Vgem {
    node: Node,
    buffers: Buffers,
}

impl Vgem {
    pub fn open() -> Result<Arc<Self>> {
        let node = discovery::vgem()?;
        let buffers = match discovery::optional("udmabuf", Buffers::open())? {
            Some(buffers) => buffers,
            None => Buffers::Dumb(discovery::primary_of_vgem(&node)?),
        };
        Ok(Arc::new(Self { node, buffers }))
    }

    /// A pending sync_file, and the id of its fence.
    fn create(&self) -> Result<(OwnedFd, u32)> {
        let buffer = self.buffers.create()?;
        let handle = resume(|| self.node.prime_fd_to_buffer(buffer.as_fd()))?;
        let fence = vgem::attach_fence(self.node.as_fd(), handle.into());
        retry("close a vgem buffer", || resume(|| self.node.close_buffer(handle)));
        let fence = fence?;
        Ok((dma_buf::export_sync_file(buffer.as_fd()).inspect_err(|_| _ = self.signal(fence))?, fence))
    }

    /// Returns true if the kernel had signalled it first.
    fn signal(&self, fence: u32) -> bool {
        let signal = || match vgem::signal_fence(self.node.as_fd(), fence).map_err(Fault::from) {
            Err(Fault::Os(Errno::TIMEDOUT)) => Ok(true),
            result => result.map(|()| false),
        };
        retry("signal a vgem fence", signal) == Some(true)
    }
}

/// One context's pending fences.
pub struct VgemFences {
    vgem: Arc<Vgem>,
    /// A leaf lock.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Each fence's id, and when the kernel may signal it. The oldest comes first.
    pending: Vec<(u32, Deadline)>,
    has_timed_out: bool,
    is_reported: bool,
}

impl State {
    /// By the clock, since the kernel says so only when the frame is done, and the fd's holder knows long before.
    fn has_timed_out(&mut self) -> bool {
        self.has_timed_out |= self.pending.first().is_some_and(|(_, deadline)| deadline.has_passed());
        self.has_timed_out
    }
}

impl VgemFences {
    pub fn new(vgem: &Arc<Vgem>) -> Arc<Self> {
        Arc::new(Self { vgem: Arc::clone(vgem), state: Mutex::default() })
    }

    pub fn create(self: &Arc<Self>) -> Result<(OwnedFd, Callback)> {
        let deadline = Deadline::within(TIMEOUT);
        let (sync_file, fence) = self.vgem.create()?;
        self.state.lock().pending.push((fence, deadline));
        Ok((sync_file, Callback::new(self.clone(), fence.into())))
    }

    /// Whether a frame has ever outlasted its fence.
    pub fn has_timed_out(&self) -> bool {
        self.state.lock().has_timed_out()
    }

    pub fn take_warning(&self) -> Option<&'static str> {
        let mut state = self.state.lock();
        (state.has_timed_out() && !std::mem::replace(&mut state.is_reported, true)).then_some(
            "a frame has taken over 10 s, so vgem signals its fence fd early; this context's exports wait from now on",
        )
    }
}

impl Signal for VgemFences {
    fn signal(&self, fence: u64) {
        // Taken out first, since the signal frees the id for another fence.
        self.state.lock().pending.retain(|(pending, _)| u64::from(*pending) != fence);
        if self.vgem.signal(fence as u32) {
            tracing::warn!(target: "fenceline::device", "a frame took over 10 s, so vgem signalled its fd early");
            self.state.lock().has_timed_out = true;
        }
    }
}
