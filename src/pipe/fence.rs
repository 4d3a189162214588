//! Something that signals once, as a `dma_fence` does.

use std::any::Any;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use super::callback::Callback;
use super::event_loop::EventLoop;
use super::interrupt::Interrupt;
use crate::util::fault::Result;
use crate::util::pool::{self, Pooled, Recycle, Ref};
use crate::util::time::Deadline;

/// How a wait that did not fail came to its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Waited {
    Signalled,
    TimedOut,
}

/// One that ends in error counts as signalled. It is implemented for a [`Pooled`] type.
///
/// `is_signalled`, `wait` and dropping it may call Mesa or OpenCL, so hold no lock then. The other methods call neither.
pub trait Fence: Recycle {
    /// The true status, with no wait for the work.
    fn is_signalled(&self) -> Result<bool>;

    /// Sleeps until it signals, the deadline passes, or `interrupt` is raised.
    fn wait(self: Arc<Self>, deadline: Deadline, interrupt: Option<&Interrupt>) -> Result<Waited>;

    /// Sleeps at most until it signals, and if it can tell, only until the kernel has it.
    fn wait_submitted(self: Arc<Self>, interrupt: Option<&Interrupt>) -> Result<()> {
        self.wait(Deadline::NEVER, interrupt).map(drop)
    }

    /// If it takes polling an fd to notice the signal, `event_loop` does that, or else the driver's own loop.
    fn add_callback(self: Arc<Self>, callback: &Callback, event_loop: Option<&EventLoop>) -> Result<()>;

    /// Returns false if the callback has run, or was never added.
    fn remove_callback(&self, callback: &Callback) -> bool;

    /// A sync takes the fence, and nothing else in that call can fail. Does what dropping the fence could not undo.
    fn commit(&self) -> Result<()> {
        Ok(())
    }

    /// Its sync_file, if the kernel signals it with no help from this process.
    fn sync_file(&self) -> Result<Option<OwnedFd>> {
        Ok(None)
    }

    /// A sync_file for a syncobj to hold: that one, or else one that this process signals with the fence, and not before.
    fn sync_file_for_syncobj(&self) -> Result<Option<OwnedFd>> {
        self.sync_file()
    }

    /// Names the context whose commands so far are all that it waits for.
    fn context(&self) -> Option<usize> {
        None
    }

    /// The fences that it is made of, in the order in which they signal.
    fn parts(&self) -> Option<&[FenceRef]> {
        None
    }

    /// The negative code with which it ended, if that is known.
    fn error(&self) -> Option<i32> {
        None
    }

    /// Something about its context that the application should hear, once.
    fn take_warning(&self) -> Option<&'static str> {
        None
    }

    /// When it signalled, if that is known.
    fn timestamp(&self) -> Option<u64> {
        None
    }
}

/// A reference to a fence. In a steady loop, making one allocates nothing.
pub type FenceRef = Ref<dyn Fence>;

impl FenceRef {
    pub fn new<T: Any + Send + Sync>(fence: T) -> Self
    where
        Pooled<T>: Fence,
    {
        Self(pool::allocate(fence))
    }

    pub fn wait(&self, deadline: Deadline, interrupt: Option<&Interrupt>) -> Result<Waited> {
        Arc::clone(&self.0).wait(deadline, interrupt)
    }

    pub fn wait_submitted(&self, interrupt: Option<&Interrupt>) -> Result<()> {
        Arc::clone(&self.0).wait_submitted(interrupt)
    }

    pub fn add_callback(&self, callback: &Callback, event_loop: Option<&EventLoop>) -> Result<()> {
        Arc::clone(&self.0).add_callback(callback, event_loop)
    }

    /// Its parts, or else itself.
    pub fn unwrap(&self) -> &[Self] {
        self.parts().unwrap_or(std::slice::from_ref(self))
    }

    pub fn downcast<T: Any>(&self) -> Option<&T> {
        (&*self.0 as &dyn Any).downcast_ref::<Pooled<T>>().map(|fence| &**fence)
    }
}
