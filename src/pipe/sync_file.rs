//! A sync_file as a fence.

use std::os::fd::{AsFd, OwnedFd};

use super::Fence;
use crate::util::fault::Result;
use crate::util::time::{Deadline, Waited};
use crate::winsys::poller::Route;
use crate::winsys::scope::Scope;
use crate::winsys::sync_file::{SyncFile, duplicate};
use crate::winsys::watch::Watcher;

impl Fence for SyncFile {
    fn poll(&self) -> Result<bool> {
        self.is_signalled()
    }

    fn finish(&self, deadline: Deadline, scope: &Scope) -> Result<Waited> {
        scope.poll(Some(self.as_fd()), deadline)
    }

    fn watch(&self, watcher: &Watcher, route: &dyn Route) -> Result<()> {
        self.add_watcher(watcher, route)
    }

    fn unwatch(&self, watcher: &Watcher) {
        self.remove_watcher(watcher);
    }

    fn kernel_fd(&self) -> Result<Option<OwnedFd>> {
        duplicate(self).map(Some)
    }

    fn failure(&self) -> Option<i32> {
        self.error()
    }
}
