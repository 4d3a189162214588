//! A sync's own binary syncobj.
//!
//! The driver only ever writes to it, so nothing that another holder does to it can change the sync.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use super::arming::Arming;
use super::follower::Follower;
use super::goal::Goal;
use crate::util::fault::{Result, insist};
use crate::winsys::device::{Device, Syncobj};
use crate::winsys::poller::Route;

pub struct Mirror {
    syncobj: Arc<Syncobj>,
    /// Signals it from the CPU, for an arming that has no fence in the kernel.
    follower: Arc<Follower>,
}

fn signal(syncobj: &Syncobj) {
    insist("signal a sync's syncobj", || syncobj.signal());
}

impl Mirror {
    /// Starts out signalled, like a sync that is about to be armed.
    pub fn new(device: &Device) -> Result<Self> {
        let syncobj = Arc::new(device.create_signalled_syncobj()?);
        let theirs = Arc::clone(&syncobj);
        Ok(Self { syncobj, follower: Follower::new(Box::new(move || signal(&theirs))) })
    }

    pub fn export(&self) -> Result<OwnedFd> {
        self.syncobj.export()
    }

    /// Resets the syncobj for a new arming. Next comes `confirm` or `undo`.
    pub fn prepare(&self, arming: &Arming, route: &dyn Route) -> Result<()> {
        if !arming.is_in_kernel() {
            self.follower.prepare(arming, route)?;
        }
        self.syncobj.reset().inspect_err(|_| self.follower.abandon(arming))
    }

    /// Gives the syncobj the arming's own fence if it can, and else leaves it to the follower.
    pub fn confirm(&self, arming: &Arming, route: &dyn Route) -> Result<()> {
        if !arming.is_in_kernel() {
            self.follower.confirm();
            return Ok(());
        }
        let import = |sync_file: BorrowedFd<'_>| self.syncobj.import_sync_file(sync_file).is_ok();
        let imported = match arming {
            Arming::File(file) => import(file.as_fd()),
            _ => matches!(arming.kernel_fd(), Ok(Some(sync_file)) if import(sync_file.as_fd())),
        };
        if imported { Ok(()) } else { self.follower.follow(arming, route) }
    }

    /// In the place of `confirm`, for an arming that is one point in the kernel. Returns whether that worked.
    pub fn take_point_of(&self, goal: &Goal) -> bool {
        goal.event.timeline.share_point(goal.at, &self.syncobj)
    }

    pub fn undo(&self, arming: &Arming) {
        self.follower.abandon(arming);
        signal(&self.syncobj);
    }

    pub fn settle(&self, arming: &Arming) {
        self.follower.settle(arming);
    }
}
