//! An OpenCL event as a fence.

use opencl_sys::{CL_COMPLETE, CL_QUEUED};

use super::event::{Event, Handle};
use super::pending::{self, Dependant, Outcome, RECHECK, Reference};
use crate::pipe::Fence;
use crate::util::fault::Result;
use crate::util::pool::{Pool, Pooled, Recycle};
use crate::util::time::{Deadline, Waited};
use crate::winsys::poller::Route;
use crate::winsys::scope::Scope;
use crate::winsys::watch::Watcher;

/// Holds one reference to the event, until its last clone is dropped. That calls OpenCL, so hold no lock then.
#[derive(Clone)]
pub struct ClFence(Pooled<Option<Link>>);

struct Link {
    /// Names the event in the table of pending ones.
    id: usize,
    status_may_block: bool,
    outcome: Pooled<Outcome>,
    reference: Pooled<Reference>,
}

impl Drop for Link {
    fn drop(&mut self) {
        pending::abandon(self.id);
    }
}

impl Recycle for Option<Link> {
    fn pool() -> &'static Pool<Self> {
        static POOL: Pool<Option<Link>> = Pool::new();
        &POOL
    }

    fn clear(&mut self) {
        *self = None;
    }
}

impl ClFence {
    pub fn new(handle: Handle) -> Result<Self> {
        let event = Event::retain(handle)?;
        let status_may_block = event.status_may_block();
        let reference = Pooled::new(|reference: &mut Reference| reference.0 = Some(event));
        let outcome = Pooled::new(|_| {});
        let link = Link { id: pending::add(&outcome, &reference), status_may_block, outcome, reference };

        let status = link.reference.check(link.id)?;
        if let Some(event) = link.reference.0.as_ref().filter(|_| status > CL_COMPLETE) {
            // The callback first: once the kernel runs, rusticl would block that call until it has finished.
            event.on_completion(pending::callback, link.id)?;
            // If it did block, the event has ended by now, and its queue may be gone.
            if status == CL_QUEUED && link.outcome.status().is_none() {
                event.flush_queue()?;
            }
        }
        Ok(Self(Pooled::new(|slot| *slot = Some(link))))
    }

    fn link(&self) -> &Link {
        (*self.0).as_ref().expect("filled while in use")
    }

    fn has_ended(&self) -> bool {
        self.link().outcome.status().is_some()
    }
}

impl Fence for ClFence {
    /// The callback alone is not enough: it may come after `clWaitForEvents` has returned.
    fn poll(&self) -> Result<bool> {
        Ok(self.has_ended() || self.link().reference.check(self.link().id)? <= CL_COMPLETE)
    }

    fn glance(&self) -> bool {
        if self.link().status_may_block { self.has_ended() } else { self.poll() == Ok(true) }
    }

    fn finish(&self, deadline: Deadline, scope: &Scope) -> Result<Waited> {
        if self.glance() {
            return Ok(Waited::Signalled);
        }
        let link = self.link();
        let _enrolment = scope.enrol(link.outcome.shared().clone());
        let _dependant = link.status_may_block.then(|| Dependant::new(link.id)).transpose()?;
        loop {
            let until = if link.status_may_block { deadline } else { deadline.min(Deadline::within(RECHECK)) };
            link.outcome.bell.sleep_until(until, || self.has_ended() || scope.check().is_err());
            if self.glance() {
                return Ok(Waited::Signalled);
            }
            scope.check()?;
            if deadline.has_passed() {
                return Ok(Waited::TimedOut);
            }
        }
    }

    fn watch(&self, watcher: &Watcher, _: &dyn Route) -> Result<()> {
        // Keeps the rechecks going until the watcher is there to do so.
        let _dependant = (!self.has_ended()).then(|| Dependant::new(self.link().id)).transpose()?;
        self.link().outcome.watch(watcher);
        Ok(())
    }

    fn unwatch(&self, watcher: &Watcher) {
        self.link().outcome.unwatch(watcher);
    }

    fn failure(&self) -> Option<i32> {
        self.link().outcome.status().filter(|status| *status < CL_COMPLETE)
    }
}
