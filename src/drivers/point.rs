//! A fence command: a point of its context's timeline, which counts from 1.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::{Arc, OnceLock};

use super::context::{Context, MesaFence};
use crate::pipe::{
    Callback, Context as _, EventLoop, Fence, FenceRef, Interrupt, Position, SLICE, Timeline as _, Waited,
};
use crate::util::fault::Result;
use crate::util::pool::Pooled;
use crate::util::time::Deadline;
use crate::winsys::device::{Device, Syncobj};

pub struct Point {
    pub context: Arc<Context>,
    pub seqno: u64,
    /// The native fence that the program asked for. Only its own sync_file has its error and the time of its signal.
    pub native: Option<MesaFence>,
    /// The point in the kernel, if it went there at once. Otherwise it is in the context's queue.
    pub kernel: Option<FenceRef>,
    /// The GPU's fence, in place of `native` in a context that holds many fds, or for syncobjs where there are no
    /// timelines. Unlike a sync_file it costs no fd, and unlike Mesa's fence it can be exported under a lock.
    binary: OnceLock<Syncobj>,
}

impl Point {
    pub fn new(context: Arc<Context>, seqno: u64, native: Option<MesaFence>, kernel: Option<FenceRef>) -> Self {
        Self { context, seqno, native, kernel, binary: OnceLock::new() }
    }

    /// Puts it and its context's later fences into the kernel, as far as can be.
    pub fn move_to_kernel(&self) {
        let context = &self.context;
        if context.renderer.binary_device().is_none() {
            return context.move_to_timeline(self.seqno, self.native.as_ref());
        }
        context.has_moved.set();
        let own = || self.native.as_ref()?.export().ok();
        if self.binary.get().is_none()
            && context.queue.wait(self.seqno, 0) == Ok(false)
            && let Some(sync_file) = own().or_else(|| context.sync_file_behind())
        {
            self.keep_in_binary_syncobj(sync_file);
        }
    }

    /// Says whether that worked. If not, the queue's worker signals the syncobjs that wait for the fence.
    pub fn keep_in_binary_syncobj(&self, sync_file: OwnedFd) -> bool {
        let Some(Ok(syncobj)) = self.context.renderer.device.as_deref().map(Device::create_syncobj) else {
            return false;
        };
        syncobj.import_sync_file(sync_file.as_fd()).is_ok() && self.binary.set(syncobj).is_ok()
    }

    pub fn mesa_fence(&self) -> Option<MesaFence> {
        self.native.clone().or_else(|| self.context.queue.get(self.seqno))
    }
}

impl Drop for Point {
    fn drop(&mut self) {
        self.context.queue.forget(self.seqno);
    }
}

impl Fence for Pooled<Point> {
    fn is_signalled(&self) -> Result<bool> {
        self.kernel.as_ref().map_or_else(|| self.context.queue.wait(self.seqno, 0), |kernel| kernel.is_signalled())
    }

    fn wait(self: Arc<Self>, deadline: Deadline, interrupt: Option<&Interrupt>) -> Result<Waited> {
        if let Some(kernel) = &self.kernel {
            return kernel.wait(deadline, interrupt);
        }
        while !self.context.queue.wait(self.seqno, deadline.slice(SLICE))? {
            Interrupt::check(interrupt)?;
            if deadline.has_passed() {
                return Ok(Waited::TimedOut);
            }
        }
        Ok(Waited::Signalled)
    }

    fn add_callback(self: Arc<Self>, callback: &Callback, event_loop: Option<&EventLoop>) -> Result<()> {
        match &self.kernel {
            Some(kernel) => kernel.add_callback(callback, event_loop),
            None => self.context.queue.add_callback(self.seqno, callback),
        }
    }

    fn remove_callback(&self, callback: &Callback) -> bool {
        match &self.kernel {
            Some(kernel) => kernel.remove_callback(callback),
            None => self.context.queue.remove_callback(self.seqno, callback),
        }
    }

    fn sync_file(&self) -> Result<Option<OwnedFd>> {
        if let Some(binary) = self.binary.get() {
            return binary.export_sync_file().map(Some);
        }
        let queue = &self.context.queue;
        let Some(timeline) = queue.timeline.get().filter(|_| self.context.renderer.is_native()) else {
            return Ok(None);
        };
        // A fence that has retired from the queue may have no point, or one that later commands hold up.
        let point = if self.kernel.is_none() && queue.done() >= self.seqno { 0 } else { self.seqno };
        timeline.point(Position::first_lap(point), None).sync_file()
    }

    fn sync_file_for_syncobj(&self) -> Result<Option<OwnedFd>> {
        self.context.sw_sync_file(self.seqno)?.map_or_else(|| self.sync_file(), |sync_file| Ok(Some(sync_file)))
    }

    fn context(&self) -> Option<usize> {
        Some(self.context.id())
    }

    fn take_warning(&self) -> Option<&'static str> {
        self.context.exports.take_warning()
    }
}
