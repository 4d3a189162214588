//! Does something exactly once for each arming that it follows, when that has signalled.

use std::sync::Arc;

use super::arming::Arming;
use crate::util::fault::Result;
use crate::util::lock::Mutex;
use crate::winsys::poller::Route;
use crate::winsys::watch::{Notify, Watcher};

/// Bound by the rules of [`Notify`].
pub type Action = Box<dyn Fn() + Send + Sync>;

/// Its methods are called under the sync's lock. The fences' notices come from any thread.
pub struct Follower {
    action: Action,
    /// Notices still to come before the action is due; 0 while it follows nothing. Taken under a fence's lock, and
    /// held through the action, so that whoever finds it at 0 knows the action is done.
    missing: Mutex<usize>,
}

impl Notify for Follower {
    fn notify(&self, _: u64) {
        let mut missing = self.missing.lock();
        if *missing == 1 {
            (self.action)();
        }
        *missing = missing.saturating_sub(1);
    }
}

impl Follower {
    pub fn new(action: Action) -> Arc<Self> {
        Arc::new(Self { action, missing: Mutex::new(0) })
    }

    fn watcher(self: &Arc<Self>) -> Watcher {
        Watcher::new(self.clone(), 0)
    }

    /// Starts to follow, but holds the action back until [`confirm`](Self::confirm), since the call may yet fail.
    pub fn prepare(self: &Arc<Self>, arming: &Arming, route: &dyn Route) -> Result<()> {
        // The application's arming has no fence to send its notice, so only `settle` ends it.
        *self.missing.lock() = 1 + arming.fences().count().max(1);
        arming.fences().try_for_each(|fence| fence.watch(&self.watcher(), route)).inspect_err(|_| self.abandon(arming))
    }

    pub fn confirm(&self) {
        self.notify(0);
    }

    pub fn follow(self: &Arc<Self>, arming: &Arming, route: &dyn Route) -> Result<()> {
        self.prepare(arming, route).map(|()| self.confirm())
    }

    /// The arming has signalled: acts now, unless a notice came first.
    pub fn settle(self: &Arc<Self>, arming: &Arming) {
        self.stop(arming, &self.action);
    }

    /// Stops without acting.
    pub fn abandon(self: &Arc<Self>, arming: &Arming) {
        self.stop(arming, &|| {});
    }

    fn stop(self: &Arc<Self>, arming: &Arming, last: &dyn Fn()) {
        let mut missing = self.missing.lock();
        if std::mem::take(&mut *missing) > 0 {
            last();
            drop(missing);
            arming.fences().for_each(|fence| fence.unwatch(&self.watcher()));
        }
    }
}
