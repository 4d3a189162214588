//! Sleeping until a timeline reaches a position.

use std::os::fd::AsFd;
use std::sync::Arc;
use std::task::Wake;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::retry_on_intr;

use super::throttle::Throttle;
use super::value::Shared;
use crate::pipe::event_loop::EventFd;
use crate::pipe::{Interrupt, Position, SLICE, Waited};
use crate::util::fault::{Fault, Result};
use crate::util::time::Deadline;
use crate::winsys::device::{Stage, Syncobj};

/// After this many slices in the kernel, a wait for a value that is not on its way moves to a futex.
const PATIENCE: u32 = 5;

impl Wake for Shared {
    fn wake(self: Arc<Self>) {
        drop(self.state.lock());
        self.changed.notify_all();
        self.page().inspect(|page| page.wake());
    }
}

impl Shared {
    pub fn wait_in_memory(
        self: &Arc<Self>,
        at: Position,
        until: Deadline,
        interrupt: Option<&Interrupt>,
    ) -> Result<Waited> {
        let mut throttle = Throttle::default();
        Interrupt::during(interrupt, Arc::clone(self).into(), || {
            loop {
                let mut state = self.state.lock();
                let page = self.page().map(|page| (page, page.changes()));
                if self.read(&mut state)? >= at {
                    return Ok(Waited::Signalled);
                }
                Interrupt::check(interrupt)?;
                if until.has_passed() {
                    return Ok(Waited::TimedOut);
                }
                if let Some((page, changes)) = page {
                    drop(state);
                    throttle.woken_in_vain(until);
                    page.sleep(changes, until);
                } else {
                    drop(self.changed.wait(state, until));
                }
            }
        })
    }

    /// Sleeps until the kernel has a fence for `at`, or a little less. Returns false if the kernel cannot tell that.
    pub fn wait_submitted(&self, at: Position, interrupt: Option<&Interrupt>) -> Result<bool> {
        let is_point = at.lap == self.state.lock().position.lap;
        let (Some(syncobj), true, Ok(eventfd)) = (self.syncobj(), is_point, EventFd::new().map(Arc::new)) else {
            return Ok(false);
        };
        if !syncobj.eventfd(at.value, Stage::Submitted, eventfd.0.as_fd())? {
            return Ok(false);
        }
        Interrupt::during(interrupt, Arc::clone(&eventfd).into(), || {
            Interrupt::check(interrupt)?;
            retry_on_intr(|| poll(&mut [PollFd::new(&eventfd.0, PollFlags::IN)], None))?;
            Interrupt::check(interrupt).map(|()| true)
        })
    }

    /// Nothing wakes a wait on a syncobj whose device is unplugged, so it goes in slices. That is fine while work is
    /// running. But an idle process must stay asleep and let the GPU suspend, so then it is left to `by_callback`.
    pub fn wait_on_syncobj(
        &self,
        syncobj: &Syncobj,
        at: Position,
        deadline: Deadline,
        interrupt: Option<&Interrupt>,
        by_callback: impl Fn() -> Result<Waited>,
    ) -> Result<Waited> {
        let mut slices = 0u32;
        loop {
            let mut state = self.state.lock();
            let (position, submitted) = (state.position, state.local.get().submitted);
            drop(state);
            if at <= position {
                return Ok(Waited::Signalled);
            }
            // A wrap is no point that the kernel could wait for.
            if at.lap != position.lap || (slices >= PATIENCE && at > submitted) {
                match by_callback() {
                    Err(Fault::Os(_)) if at.lap == position.lap => {}
                    result => return result,
                }
            }
            if syncobj.wait(at.value, deadline.min(Deadline::within(SLICE)), None)? {
                let mut state = self.state.lock();
                let reached = state.position.max(at);
                state.reach(reached);
                return Ok(Waited::Signalled);
            }
            Interrupt::check(interrupt)?;
            if deadline.has_passed() {
                return Ok(Waited::TimedOut);
            }
            slices = slices.saturating_add(1);
        }
    }
}
