//! A fence command.

use std::os::fd::OwnedFd;
use std::sync::Arc;

use super::{Context, Fence};
use crate::util::fault::Result;
use crate::util::time::{Deadline, Waited};
use crate::winsys::poller::Route;
use crate::winsys::scope::Scope;
use crate::winsys::watch::Watcher;

/// A point on a context's timeline.
#[derive(Clone)]
#[must_use]
pub struct Point {
    pub context: Arc<dyn Context>,
    pub value: u64,
}

impl Point {
    /// Places a fence command in the context, which must be current. Also says whether it has signalled already.
    #[inline]
    pub fn place(context: Arc<dyn Context>) -> Result<(Self, bool)> {
        let (value, signalled) = context.flush()?;
        Ok((Self { context, value }, signalled))
    }

    /// Names the context for as long as it lives.
    pub fn context_id(&self) -> usize {
        Arc::as_ptr(&self.context).addr()
    }
}

impl Fence for Point {
    fn poll(&self) -> Result<bool> {
        self.context.fence_poll(self.value)
    }

    fn finish(&self, deadline: Deadline, scope: &Scope) -> Result<Waited> {
        self.context.fence_finish(self.value, deadline, scope)
    }

    fn watch(&self, watcher: &Watcher, route: &dyn Route) -> Result<()> {
        self.context.fence_watch(self.value, watcher, route)
    }

    fn unwatch(&self, watcher: &Watcher) {
        self.context.fence_unwatch(self.value, watcher);
    }

    fn kernel_fd(&self) -> Result<Option<OwnedFd>> {
        self.context.fence_kernel_fd(self.value)
    }
}
