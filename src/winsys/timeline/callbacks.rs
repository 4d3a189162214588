//! Noticing that the kernel or another process has raised a timeline, for the sake of its callbacks.
//!
//! A syncobj writes an eventfd. A request for that cannot be taken back, and the eventfd does not say which one fired.
//! So a timeline has one eventfd, and asks only for its lowest point: callbacks may come and go without piling up in
//! the kernel. No fd can stand for a shared page, or for a syncobj before Linux 6.6, so there a worker waits.

use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

use super::throttle::Throttle;
use super::value::{Local, Requests, Shared};
use crate::pipe::event_loop::{EventFd, Loops, Source};
use crate::pipe::{Callback, EventLoop, Position, SLICE};
use crate::util::fault::{Result, retry};
use crate::util::time::Deadline;
use crate::util::worker::{Work, Worker};
use crate::winsys::device::{Stage, Syncobj};

impl Requests {
    /// Points signal in order, so the requests that have fired are the lowest.
    fn forget_fired(&mut self) {
        self.points.truncate(self.points.len().saturating_sub(self.eventfd.read() as usize));
    }

    /// Makes sure that the eventfd fires no later than `at`. Returns false if the kernel is too old.
    fn request(&mut self, syncobj: &Syncobj, position: Position, at: Position) -> Result<bool> {
        // A wrap is no point. This process does it, and runs the callbacks then.
        if at.lap != position.lap || self.points.last().is_some_and(|lowest| *lowest <= at) {
            return Ok(true);
        }
        let accepted = syncobj.eventfd(at.value, Stage::Signalled, self.eventfd.0.as_fd())?;
        self.points.extend(accepted.then_some(at));
        Ok(accepted)
    }
}

impl Shared {
    pub fn add_callback(self: &Arc<Self>, at: Position, callback: &Callback, on: Option<&EventLoop>) -> Result<()> {
        let mut state = self.state.lock();
        let (position, local) = (self.read(&mut state)?, state.local.get());
        let is_open_to_others = self.syncobj().is_some() || self.page().is_some();
        if at > position && is_open_to_others && !self.join_loop(local, position, at, on)? {
            self.queue_worker(local)?;
            if local.callbacks.lowest().is_none_or(|lowest| at < lowest) {
                self.wake_worker(local);
            }
        }
        local.callbacks.add(at, callback);
        Ok(())
    }

    pub fn remove_callback(&self, at: Position, callback: &Callback) -> bool {
        let mut state = self.state.lock();
        let removed = state.local.get().callbacks.remove(at, callback);
        state.local.get().leave_loops_if_unwatched();
        removed
    }

    /// Returns false if no eventfd can stand for the timeline.
    fn join_loop(
        self: &Arc<Self>,
        local: &mut Local,
        now: Position,
        at: Position,
        on: Option<&EventLoop>,
    ) -> Result<bool> {
        let Some(syncobj) = self.syncobj().filter(|_| local.worker.is_none()) else { return Ok(false) };
        let requests = match &mut local.eventfd {
            Some(requests) => requests,
            none => none.insert(Requests { eventfd: EventFd::new()?, loops: Loops::default(), points: Vec::new() }),
        };
        if local.callbacks.is_empty() {
            requests.forget_fired();
        }
        if !requests.request(syncobj, now, at)? {
            requests.loops.leave(requests.eventfd.0.as_fd());
            local.eventfd = None;
            return Ok(false);
        }
        requests.loops.join(on, requests.eventfd.0.as_fd(), self.clone()).map(|()| true)
    }

    pub fn queue_worker(self: &Arc<Self>, local: &mut Local) -> Result<()> {
        if let (Some(syncobj), None) = (self.syncobj(), &local.wakeup) {
            local.wakeup = Some(Arc::new(syncobj.sibling()?));
        }
        local.worker.get_or_insert_default().queue("fenceline-event", self.clone())
    }

    /// Has it look at the callbacks again. On a page it does so anyway, whenever the value changes.
    fn wake_worker(&self, local: &Local) {
        self.changed.notify_all();
        local.wakeup.as_ref().map(|wakeup| retry("wake a timeline's worker", || wakeup.signal()));
    }

    /// The owner is gone. If no callback is left, waits for the worker, so that the timeline's fd closes now.
    pub fn orphan(&self) {
        let mut state = self.state.lock();
        let local = state.local.get();
        local.callbacks.discard_beyond(local.submitted);
        local.leave_loops_if_unwatched();
        let Some(worker): Option<Worker> = local.worker.take() else { return };
        self.wake_worker(local);
        let is_unwatched = local.callbacks.is_empty();
        drop(state);
        // As for an interrupt, one wake-up on a page is not enough.
        for _ in (0..1000).filter(|_| is_unwatched) {
            self.page().inspect(|page| page.wake());
            if worker.join(Deadline::within(Duration::from_millis(1))) {
                break;
            }
        }
    }
}

impl Source for Shared {
    fn dispatch(&self) {
        let mut state = self.state.lock();
        state.local.get().eventfd.as_mut().map(Requests::forget_fired);
        // If this fails, the callbacks stay, and the new request below fires at once for another try.
        retry("read a timeline", || self.read(&mut state));
        let (position, local) = (state.position, state.local.get());
        if let (Some(syncobj), Some(requests), Some(at)) =
            (self.syncobj(), &mut local.eventfd, local.callbacks.lowest())
        {
            retry("watch a timeline", || requests.request(syncobj, position, at));
        }
    }
}

impl Work for Shared {
    fn run(&self) {
        let (mut throttle, mut awaited) = (Throttle::default(), None);
        loop {
            let mut state = self.state.lock();
            let (page, wakeup) = (self.page().map(|page| (page, page.changes())), state.local.get().wakeup.clone());
            let position = retry("read a timeline", || {
                wakeup.as_deref().map(Syncobj::reset).transpose()?;
                self.read(&mut state)
            });
            let Some(lowest) = state.local.get().callbacks.lowest() else { return };
            if position.is_none_or(|position| position.lap != lowest.lap) {
                drop(self.changed.wait(state, Deadline::NEVER));
                continue;
            }
            drop(state);
            if awaited.replace(lowest) == Some(lowest) {
                throttle.woken_in_vain(Deadline::NEVER);
            }
            if let Some((page, changes)) = page {
                page.sleep(changes, Deadline::NEVER);
            } else if self.syncobj().is_none_or(|it| it.wait(lowest.value, Deadline::NEVER, wakeup.as_deref()).is_err())
            {
                std::thread::sleep(SLICE);
            }
        }
    }
}
