//! A position of a timeline, as a fence.

use std::os::fd::OwnedFd;
use std::sync::Arc;

use super::value::Shared;
use crate::pipe::{Callback, EventLoop, Fence, FenceRef, Interrupt, Position, Waited, wait_by_callback};
use crate::util::fault::Result;
use crate::util::pool::{Pooled, Ref};
use crate::util::time::Deadline;

pub struct Point {
    pub timeline: Arc<Shared>,
    pub at: Position,
    /// What is to bring the timeline here.
    pub work: Option<FenceRef>,
}

impl Fence for Pooled<Point> {
    fn is_signalled(&self) -> Result<bool> {
        let mut state = self.timeline.state.lock();
        Ok(state.position >= self.at || self.timeline.read(&mut state)? >= self.at)
    }

    fn wait(self: Arc<Self>, deadline: Deadline, interrupt: Option<&Interrupt>) -> Result<Waited> {
        let Some(syncobj) = self.timeline.syncobj() else {
            return self.timeline.wait_in_memory(self.at, deadline, interrupt);
        };
        let by_callback = || wait_by_callback(&Ref(self.clone()), deadline, interrupt);
        self.timeline.wait_on_syncobj(syncobj, self.at, deadline, interrupt, by_callback)
    }

    fn wait_submitted(self: Arc<Self>, interrupt: Option<&Interrupt>) -> Result<()> {
        if self.timeline.wait_submitted(self.at, interrupt)? {
            Ok(())
        } else {
            self.wait(Deadline::NEVER, interrupt).map(drop)
        }
    }

    fn add_callback(self: Arc<Self>, callback: &Callback, event_loop: Option<&EventLoop>) -> Result<()> {
        self.timeline.add_callback(self.at, callback, event_loop)
    }

    fn remove_callback(&self, callback: &Callback) -> bool {
        self.timeline.remove_callback(self.at, callback)
    }

    fn commit(&self) -> Result<()> {
        self.work.as_ref().map_or(Ok(()), |work| self.timeline.signal_after(self.at, work))
    }

    fn sync_file(&self) -> Result<Option<OwnedFd>> {
        self.timeline.sync_file(self.at)
    }

    fn context(&self) -> Option<usize> {
        self.work.as_ref()?.context().filter(|context| self.timeline.waits_only_for(*context))
    }
}
