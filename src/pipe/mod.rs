//! What the front end asks of a driver, in Gallium's words.

mod point;
mod sync_file;

use std::os::fd::OwnedFd;
use std::sync::Arc;

pub use point::Point;

use crate::util::fault::Result;
use crate::util::settings::Fences;
use crate::util::time::{Deadline, Waited};
use crate::winsys::device::Device;
use crate::winsys::poller::Route;
use crate::winsys::scope::Scope;
use crate::winsys::watch::Watcher;

/// The driver of one initialised display.
pub trait Screen: Send + Sync {
    fn name(&self) -> &'static str;

    /// The node whose syncobjs it uses.
    fn device(&self) -> Option<&Arc<Device>>;

    /// Where its sync_files come from, if it has any.
    fn fence_source(&self) -> Option<Fences>;

    fn context_create(&self) -> Result<Arc<dyn Context>>;

    /// Gives the signals that only Mesa's fences can give, waiting for their work, and then lets go of Mesa.
    fn destroy(&self);
}

/// The fences of one EGL context: points on a timeline that counts from 1. It lives as long as any of them.
///
/// `flush` and `fence_server_sync` touch the command stream, so the context must be current. The rest are for any
/// thread. They are [`Fence`]'s methods with the point as an argument, so that a fence needs no allocation.
pub trait Context: Send + Sync {
    /// Submits the commands so far, and returns the point that signals when they have finished, and whether they have.
    fn flush(&self) -> Result<(u64, bool)>;

    /// Makes later commands wait for `fence`, which is not one of this context's. Returns false if it cannot.
    fn fence_server_sync(&self, fence: &dyn Fence) -> bool;

    fn fence_poll(&self, point: u64) -> Result<bool>;
    fn fence_finish(&self, point: u64, deadline: Deadline, scope: &Scope) -> Result<Waited>;
    fn fence_watch(&self, point: u64, watcher: &Watcher, route: &dyn Route) -> Result<()>;
    fn fence_unwatch(&self, point: u64, watcher: &Watcher);
    fn fence_kernel_fd(&self, point: u64) -> Result<Option<OwnedFd>>;

    /// Whether the kernel signals this context's points, so that `fence_kernel_fd` gives an fd without calling Mesa.
    fn is_in_kernel(&self) -> bool;

    /// A sync_file that signals with the point. If the screen's source is `wait`, this waits for the point.
    fn fence_get_fd(&self, point: u64, scope: &Scope) -> Result<OwnedFd>;

    /// The timeline syncobj that has this context's points. The screen must have a device.
    fn timeline_get_fd(&self) -> Result<OwnedFd>;
}

/// Something that signals once. One that ends in error counts as signalled.
pub trait Fence {
    /// The true status.
    fn poll(&self) -> Result<bool>;

    /// Like `poll`, but sure not to block. It may miss a signal.
    fn glance(&self) -> bool {
        self.poll() == Ok(true)
    }

    /// Sleeps until it signals, the deadline passes, or the scope ends.
    fn finish(&self, deadline: Deadline, scope: &Scope) -> Result<Waited>;

    /// Has `watcher` fired once, when it signals. That may be before this returns.
    fn watch(&self, watcher: &Watcher, route: &dyn Route) -> Result<()>;

    /// Once this returns, `watcher` is not firing and will not fire.
    fn unwatch(&self, watcher: &Watcher);

    /// Its sync_file, if the kernel signals it with no help from this process.
    fn kernel_fd(&self) -> Result<Option<OwnedFd>> {
        Ok(None)
    }

    /// The negative code with which it ended, if that is known.
    fn failure(&self) -> Option<i32> {
        None
    }
}
