//! A value of a shared event, as a fence.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use crate::egl::shared_event::SharedEvent;
use crate::pipe::{Fence, Point};
use crate::util::fault::Result;
use crate::util::time::{Deadline, Waited};
use crate::winsys::poller::Route;
use crate::winsys::scope::Scope;
use crate::winsys::timeline::{Offer, Position};
use crate::winsys::watch::Watcher;

#[derive(Clone)]
pub struct Goal {
    pub event: Arc<SharedEvent>,
    pub at: Position,
}

impl Goal {
    /// Whether the command's fence can itself be the event's point. The wrap to 0 is a reset, and no point.
    pub fn can_take_fence_of(&self, command: &Point) -> bool {
        command.context.is_in_kernel() && self.event.timeline.is_syncobj() && self.at.value != 0
    }

    /// Has the end of `command` bring the event here. Nothing takes that back.
    ///
    /// Returns whether the command's fence has become the event's point, which then stands for both.
    pub fn promise(&self, command: &Point, route: &dyn Route) -> Result<bool> {
        let timeline = &self.event.timeline;
        if timeline.position()? >= self.at {
            return Ok(false);
        }
        let sync_file = if self.can_take_fence_of(command) { command.kernel_fd()? } else { None };
        match sync_file.map_or(Ok(Offer::Declined), |sync_file| timeline.promise_fence(self.at, sync_file.as_fd()))? {
            Offer::Taken => return Ok(true),
            Offer::Needless => {}
            Offer::Declined => {
                timeline.promise(self.at, command.context_id(), |watcher| command.watch(watcher, route))?
            }
        }
        Ok(false)
    }
}

impl Fence for Goal {
    fn poll(&self) -> Result<bool> {
        Ok(self.event.timeline.position()? >= self.at)
    }

    fn finish(&self, deadline: Deadline, scope: &Scope) -> Result<Waited> {
        self.event.timeline.wait(self.at, deadline, Some(scope))
    }

    fn watch(&self, watcher: &Watcher, route: &dyn Route) -> Result<()> {
        self.event.timeline.watch(self.at, watcher, route)
    }

    fn unwatch(&self, watcher: &Watcher) {
        self.event.timeline.unwatch(self.at, watcher);
    }

    fn kernel_fd(&self) -> Result<Option<OwnedFd>> {
        self.event.timeline.sync_file(self.at)
    }
}
