//! The driver of one initialised display.

use std::os::fd::{BorrowedFd, OwnedFd, RawFd};
use std::sync::{Arc, Weak};

use rustix::io::Errno;

use super::context::{Context, MesaQueue};
use super::point::Point;
use super::probe::Renderer;
use crate::host;
use crate::pipe::{self, Caps, FenceRef, Interrupt};
use crate::util::fault::{Fault, Result};
use crate::util::lock::Mutex;
use crate::util::settings::Fences;
use crate::winsys::fd;
use crate::winsys::sync_file::SyncFile;
use crate::winsys::timeline::Timeline;

struct Screen {
    renderer: Arc<Renderer>,
    caps: Caps,
    /// A queue outlives its context while it owes a signal. A leaf lock.
    queues: Mutex<Vec<Weak<MesaQueue>>>,
}

/// For a display that Mesa has initialised. `kms` is the application's own DRM fd, if it is known.
pub fn create_screen(host: host::Display, kms: Option<BorrowedFd<'static>>) -> Result<Arc<dyn pipe::Screen>> {
    let renderer = Arc::new(Renderer::probe(host, kms)?);
    let caps = Caps {
        driver: if renderer.is_native() { "native" } else { "soft" },
        node: renderer.device.as_ref().map(|device| device.path.clone()),
        has_timelines: renderer.timeline_device().is_some(),
        fences: renderer.fences,
    };
    Ok(Arc::new(Screen { renderer, caps, queues: Mutex::default() }))
}

/// The fence command that the fence is, or starts with.
fn command(fence: &FenceRef) -> Option<&Point> {
    fence.unwrap()[0].downcast()
}

impl pipe::Screen for Screen {
    fn caps(&self) -> &Caps {
        &self.caps
    }

    fn context_create(&self, handle: usize) -> Arc<dyn pipe::Context> {
        let (context, mut queues) = (Context::new(&self.renderer, handle), self.queues.lock());
        queues.retain(|queue| queue.strong_count() > 0);
        queues.push(Arc::downgrade(&context.queue));
        Arc::new(context)
    }

    fn timeline_create(&self, fd: Option<RawFd>) -> Result<Arc<dyn pipe::Timeline>> {
        let device = self.renderer.timeline_device();
        Ok(Arc::new(match fd {
            Some(fd) => Timeline::import(device, fd::borrow(fd)?)?,
            None => match Timeline::new(device) {
                // Since it initialised the display, the process has entered a sandbox, or closed the node's fd.
                Err(fault) if !fault.is_shortage() && fault != Errno::NODEV.into() => Timeline::new(None)?,
                timeline => timeline?,
            },
        }))
    }

    fn syncobj_create(&self) -> Result<Arc<dyn pipe::Syncobj>> {
        let syncobj = self.renderer.device.as_ref().ok_or(Errno::NODEV)?.create_signalled_syncobj()?;
        Ok(Arc::new(if self.caps.fences == Some(Fences::SwSync) { syncobj.with_scratch()? } else { syncobj }))
    }

    fn fence_import(&self, fd: RawFd) -> Result<FenceRef> {
        SyncFile::import(fd, self.caps.fences == Some(Fences::Socket))
    }

    fn fence_get_fd(&self, fence: &FenceRef, interrupt: &Interrupt) -> Result<OwnedFd> {
        match command(fence).filter(|_| self.caps.fences.is_some()) {
            Some(point) => super::export::sync_file(fence, point, interrupt),
            None => {
                fd::duplicate(fence.downcast::<SyncFile>().ok_or(Fault::Refused("the sync has no native fence"))?.fd())
            }
        }
    }

    fn fence_move_to_timeline(&self, fence: &FenceRef) {
        command(fence).inspect(|point| point.move_to_kernel());
    }

    fn fence_get_point(&self, fence: &FenceRef) -> Result<Option<(OwnedFd, u64)>> {
        self.fence_move_to_timeline(fence);
        command(fence).map(|point| Ok((point.context.export_timeline()?, point.seqno))).transpose()
    }

    fn note_dma_buf(&self) {
        self.renderer.has_dma_buf.set();
    }

    fn destroy(&self) {
        let queues = std::mem::take(&mut *self.queues.lock());
        queues.iter().filter_map(Weak::upgrade).for_each(|queue| queue.close());
        self.renderer.host.close();
    }
}
