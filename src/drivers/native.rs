//! The driver for a GPU: each of Mesa's fences moves onto the context's DRM timeline at once, and the kernel does the rest.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::util::fault::{Fault, Result};
use crate::util::settings::Fences;
use crate::util::time::{Deadline, Waited};
use crate::winsys::device::Device;
use crate::winsys::poller::Route;
use crate::winsys::scope::Scope;
use crate::winsys::timeline::{Position, Timeline};
use crate::winsys::watch::Watcher;
use crate::{host, pipe};

pub struct Screen {
    host: Arc<host::Display>,
    device: Arc<Device>,
}

impl Screen {
    pub fn new(host: Arc<host::Display>, device: Arc<Device>) -> Self {
        Self { host, device }
    }
}

impl pipe::Screen for Screen {
    fn name(&self) -> &'static str {
        "native"
    }

    fn device(&self) -> Option<&Arc<Device>> {
        Some(&self.device)
    }

    fn fence_source(&self) -> Option<Fences> {
        Some(Fences::Host)
    }

    fn context_create(&self) -> Result<Arc<dyn pipe::Context>> {
        Ok(Arc::new(Context {
            host: Arc::clone(&self.host),
            timeline: Timeline::new(Some(&self.device))?,
            last: AtomicU64::new(0),
            done: AtomicU64::new(0),
        }))
    }

    fn destroy(&self) {
        self.host.close();
    }
}

struct Context {
    host: Arc<host::Display>,
    timeline: Timeline,
    /// The last point placed. Only the thread with the context uses it, and `eglMakeCurrent` orders the hand-over.
    last: AtomicU64,
    /// A point known to have signalled, which saves an ioctl. Released and acquired to pass on what the kernel ordered.
    done: AtomicU64,
}

impl pipe::Context for Context {
    fn flush(&self) -> Result<(u64, bool)> {
        let fence = self.host.enter()?.create_native_fence()?;
        let sync_file = self.host.export_fence(fence);
        self.host.destroy_fence(fence);
        let point = self.last.load(Relaxed) + 1;
        self.timeline.append(point, sync_file?.as_fd())?;
        self.last.store(point, Relaxed);
        Ok((point, false))
    }

    fn fence_server_sync(&self, fence: &dyn pipe::Fence) -> bool {
        super::hand_to_gpu(&self.host, fence)
    }

    fn fence_poll(&self, point: u64) -> Result<bool> {
        if self.done.load(Acquire) >= point {
            return Ok(true);
        }
        let done = self.timeline.position()?.value;
        self.done.fetch_max(done, Release);
        Ok(done >= point)
    }

    fn fence_finish(&self, point: u64, deadline: Deadline, scope: &Scope) -> Result<Waited> {
        if self.done.load(Acquire) >= point {
            return Ok(Waited::Signalled);
        }
        let waited = self.timeline.wait(Position::first_lap(point), deadline, Some(scope))?;
        if waited == Waited::Signalled {
            self.done.fetch_max(point, Release);
        }
        Ok(waited)
    }

    fn fence_watch(&self, point: u64, watcher: &Watcher, route: &dyn Route) -> Result<()> {
        self.timeline.watch(Position::first_lap(point), watcher, route)
    }

    fn fence_unwatch(&self, point: u64, watcher: &Watcher) {
        self.timeline.unwatch(Position::first_lap(point), watcher);
    }

    fn fence_kernel_fd(&self, point: u64) -> Result<Option<OwnedFd>> {
        self.timeline.sync_file(Position::first_lap(point))
    }

    fn is_in_kernel(&self) -> bool {
        true
    }

    fn fence_get_fd(&self, point: u64, _: &Scope) -> Result<OwnedFd> {
        self.fence_kernel_fd(point)?.ok_or(Fault::Library("another process has reset the context's timeline"))
    }

    fn timeline_get_fd(&self) -> Result<OwnedFd> {
        self.timeline.export()
    }
}
