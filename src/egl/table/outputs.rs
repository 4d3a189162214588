//! A sync's own syncobj and its event, which follow it from arming to arming. A plain sync has neither.

use std::os::fd::OwnedFd;
use std::sync::Arc;

use crate::egl::events::Subscription;
use crate::pipe::{Callback, FenceRef, Screen, Syncobj};
use crate::util::fault::Result;

#[derive(Default)]
pub struct Outputs {
    /// Only ever written, so nothing that another holder does to it can change the sync.
    syncobj: Option<Arc<dyn Syncobj>>,
    pub subscription: Option<Subscription>,
}

/// It runs before a subscription's, so that an event's handler finds the syncobj signalled.
fn callback(syncobj: &Arc<dyn Syncobj>) -> Callback {
    Callback::new(syncobj.clone(), 0)
}

/// Resets the syncobj, and has it signal with `fence`: by the kernel if that has the fence, and else by a callback.
fn follow(syncobj: &Arc<dyn Syncobj>, fence: &FenceRef) -> Result<()> {
    syncobj.reset()?;
    if syncobj.import(fence) { Ok(()) } else { fence.add_callback(&callback(syncobj), None) }
}

impl Outputs {
    /// The first export makes the syncobj, and has it follow the sync's `pending` fence.
    pub fn export_syncobj(&mut self, screen: &dyn Screen, pending: Option<&FenceRef>) -> Result<OwnedFd> {
        if let Some(syncobj) = &self.syncobj {
            return syncobj.export();
        }
        let syncobj = screen.syncobj_create()?;
        let fd = syncobj.export()?;
        pending.map(|fence| follow(&syncobj, fence)).transpose()?;
        self.syncobj = Some(syncobj);
        Ok(fd)
    }

    /// Moves over to a new fence, and commits it. On failure nothing has changed.
    pub(super) fn arm(&self, fence: &FenceRef) -> Result<()> {
        let attempt = || {
            self.syncobj.as_ref().map(|syncobj| follow(syncobj, fence)).transpose()?;
            self.subscription.as_ref().map(|subscription| subscription.add_to(fence)).transpose()?;
            // If the event is out already, the fence has signalled, and had no need of what failed.
            fence.commit().or_else(|fault| match &self.subscription {
                Some(subscription) if !subscription.remove_from(fence) => Ok(()),
                _ => Err(fault),
            })
        };
        let result = attempt();
        match &self.syncobj {
            Some(syncobj) if result.is_err() => {
                fence.remove_callback(&callback(syncobj));
                callback(syncobj).run();
            }
            // A shared event has its point only from the commit on.
            Some(syncobj) if fence.parts().is_some() => _ = syncobj.import(fence),
            _ => {}
        }
        result
    }
}
