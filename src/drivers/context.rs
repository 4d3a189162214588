//! The driver's side of one EGL context, and its move to a timeline.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::probe::Renderer;
use super::queue::{HostFence, Queue};
use crate::host;
use crate::khronos::{EGLenum, tokens};
use crate::pipe::Timeline as _;
use crate::pipe::event_loop::EventFd;
use crate::pipe::usage::Flag;
use crate::util::fault::Result;
use crate::util::once::get_or_try_init;
use crate::util::pool::{self, Pooled, Ref};
use crate::util::settings::Fences;
use crate::winsys::source::Exports;
use crate::winsys::timeline::Timeline;

pub type MesaFence = Ref<Pooled<host::Sync>>;
pub type MesaQueue = Queue<MesaFence>;

impl HostFence for MesaFence {
    fn wait(&self, timeout: u64) -> Result<bool> {
        self.client_wait(timeout)
    }
}

/// It lives as long as any of its fences.
pub struct Context {
    /// From 1, and never another's: a timeline may remember it for longer than the context lives.
    pub(super) id: usize,
    pub renderer: Arc<Renderer>,
    /// Mesa's name for it, or 0 once that may be another's. It is only compared, so it needs no ordering.
    pub handle: AtomicUsize,
    pub queue: Arc<MesaQueue>,
    /// Each of its fences goes at once onto the timeline, or with no timelines into a binary syncobj, pending.
    pub has_moved: Flag,
    pub exports: Exports,
}

impl Context {
    pub fn new(renderer: &Arc<Renderer>, handle: usize) -> Self {
        static NEXT_ID: AtomicUsize = AtomicUsize::new(1);
        let (id, renderer, queue) = (NEXT_ID.fetch_add(1, Relaxed), Arc::clone(renderer), Queue::new(!renderer.is_gpu));
        Self { id, renderer, handle: handle.into(), queue, has_moved: Flag::default(), exports: Exports::default() }
    }

    pub fn place(&self, kind: EGLenum) -> Result<MesaFence> {
        Ok(Ref(pool::allocate(host::Sync::place(&self.renderer.host, kind)?)))
    }

    /// A native fence that the program did not ask for.
    pub fn place_own_native(&self) -> Result<MesaFence> {
        // These kernels make the fd in the submit. With none free they drop the frame, and its fence never signals.
        if self.renderer.drops_implicit_sync {
            drop(EventFd::new()?);
        }
        self.place(tokens::SYNC_NATIVE_FENCE)
    }

    /// If the context is current, the sync_file of a new native fence behind all that it has placed.
    pub fn sync_file_behind(&self) -> Option<OwnedFd> {
        let is_current = host::bound() == Some((self.renderer.host.raw().addr(), self.handle.load(Relaxed)));
        (is_current && self.renderer.exports_through_host()).then_some(())?;
        self.place_own_native().and_then(|fence| fence.export()).ok()
    }

    pub fn timeline(&self) -> Result<&Timeline> {
        get_or_try_init(&self.queue.timeline, || Timeline::new(self.renderer.timeline_device()))
    }

    pub fn export_timeline(&self) -> Result<OwnedFd> {
        let fd = self.timeline()?.export()?;
        self.queue.note_export()?;
        self.submit_through_sw_sync();
        Ok(fd)
    }

    /// A sync_file that the queue will signal at `point`, if sw_sync is the source.
    ///
    /// No other source will do for a syncobj. vgem's fences may end early, and would take every later point along.
    pub fn sw_sync_file(&self, point: u64) -> Result<Option<OwnedFd>> {
        if self.renderer.fences != Some(Fences::SwSync) {
            return Ok(None);
        }
        // The callback first, so that no fence is made that nobody would signal.
        self.queue.add_callback(point, &self.exports.sw_sync.callback(point)?)?;
        self.exports.sw_sync.sync_file(self.queue.done(), point).map(Some)
    }

    /// Gives an exported timeline its pending points, in order. Those from a failure on come with the next fence, or
    /// else as they signal.
    pub fn submit_through_sw_sync(&self) {
        while self.queue.timeline.get().is_some()
            && let Some((point, _)) = self.queue.first_owed()
            && let Ok(Some(sync_file)) = self.sw_sync_file(point)
            && self.queue.submit(sync_file.as_fd(), |_| point).is_ok()
        {}
    }

    /// Moves the context to its timeline for good. A pending fence goes along if Mesa can give a sync_file for it.
    pub fn move_to_timeline(&self, point: u64, native: Option<&MesaFence>) {
        if !self.renderer.is_native() || self.timeline().is_err() {
            return;
        }
        self.has_moved.set();
        if point > self.queue.submitted() && self.queue.wait(point, 0) == Ok(false) {
            // Where this fails, the fence stays with the queue's worker.
            let _ = match native {
                Some(native) => native.export().ok().map(|fd| self.queue.submit(fd.as_fd(), |_| point)),
                None => self.sync_file_behind().map(|fd| self.queue.submit(fd.as_fd(), |last| last)),
            };
        }
    }
}
