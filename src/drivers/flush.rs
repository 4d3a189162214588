//! Placing a fence command in a context, and making a context wait.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::context::Context;
use super::point::Point;
use super::queue::HostFence;
use crate::host;
use crate::khronos::tokens;
use crate::pipe::usage::LOOKED_UP_FENCELINE;
use crate::pipe::{self, FenceRef, Flush, Position, Timeline as _};
use crate::util::fault::Result;
use crate::winsys::sync_file::SyncFile;

/// How many of a context's live fences may each hold an fd. The rest are kept in the kernel alone.
const MAX_FDS: usize = 32;

impl Context {
    /// Makes a new fence's sync_file the timeline's next point, and returns that as a number and as a fence.
    fn submit(&self, sync_file: BorrowedFd<'_>) -> Result<(u64, FenceRef)> {
        // Fences that had to wait in the queue behind a plain one go first, so that the context gets out of it.
        while let Some((point, fence)) = self.queue.first_owed() {
            if !self.queue.wait(point, 0)? {
                self.queue.submit(fence.export()?.as_fd(), |_| point)?;
            }
        }
        let point = self.queue.submit(sync_file, |last| last + 1)?;
        Ok((point, self.timeline()?.point(Position::first_lap(point), None)))
    }

    /// Each live fence has a reference to its context.
    fn holds_many_fds(self: &Arc<Self>) -> bool {
        self.renderer.fences_hold_fds && Arc::strong_count(self) > MAX_FDS
    }

    fn wants_kernel_fence(self: &Arc<Self>, purpose: Flush) -> bool {
        let is_likely = LOOKED_UP_FENCELINE.get() && !self.renderer.drops_implicit_sync;
        if self.renderer.is_native() && (is_likely || purpose == Flush::Timeline || self.holds_many_fds()) {
            self.has_moved.set();
        }
        self.has_moved.get() && (self.renderer.binary_device().is_some() || self.timeline().is_ok())
    }
}

impl pipe::Context for Context {
    fn id(&self) -> usize {
        self.id
    }

    /// Whatever is added to Mesa's fence here may fail, and then the fence joins the queue like any other.
    fn flush(self: Arc<Self>, purpose: Flush) -> Result<(FenceRef, bool)> {
        let is_native = purpose == Flush::Native && self.renderer.exports_through_host();
        let for_kernel = self.wants_kernel_fence(purpose);
        let fence = match (for_kernel && !is_native).then(|| self.place_own_native()) {
            Some(Ok(fence)) => fence,
            _ => self.place(if is_native { tokens::SYNC_NATIVE_FENCE } else { tokens::SYNC_FENCE })?,
        };
        let native = is_native.then(|| fence.clone());
        let mut for_binary = None;
        if for_kernel && let Ok(sync_file) = fence.export() {
            if purpose == Flush::Timestamp {
                return Ok((SyncFile::adopt(sync_file)?, false));
            } else if self.renderer.binary_device().is_some() {
                for_binary = Some(sync_file);
            } else if let Ok((seqno, kernel)) = self.submit(sync_file.as_fd()) {
                let mut point = Point::new(self, seqno, native, Some(kernel));
                if is_native && point.context.holds_many_fds() && point.keep_in_binary_syncobj(sync_file) {
                    point.native = None;
                }
                return Ok((FenceRef::new(point), false));
            }
        }
        // On a GPU the question would cost a system call, and the answer is seldom yes.
        let is_signalled = !self.renderer.is_gpu && fence.wait(0) == Ok(true);
        let seqno = self.queue.push(fence, is_signalled);
        self.submit_through_sw_sync();
        let point = Point::new(self, seqno, native, None);
        for_binary.into_iter().for_each(|sync_file| _ = point.keep_in_binary_syncobj(sync_file));
        Ok((FenceRef::new(point), is_signalled))
    }

    fn fence_server_sync(&self, fence: &FenceRef) -> bool {
        let own = fence.downcast::<Point>().filter(|point| Arc::ptr_eq(&point.context.renderer, &self.renderer));
        let as_on_mesa = || own.and_then(Point::mesa_fence).is_some_and(|fence| fence.server_wait());
        let by_sync_file = || {
            let imported = fence.sync_file().ok().flatten().map(|fd| host::Sync::import(&self.renderer.host, fd));
            imported.is_some_and(|fence| fence.is_ok_and(|fence| fence.server_wait()))
        };
        // A software renderer has no queue of its own to hold back, beyond running each context's commands in order.
        (self.renderer.is_gpu && as_on_mesa())
            || fence.context() == Some(self.id())
            || (self.renderer.is_gpu && self.renderer.exports_through_host() && by_sync_file())
    }

    fn destroy(&self) {
        self.handle.store(0, Relaxed);
        self.queue.worker.release();
    }
}
