//! A context whose points are retired by asking Mesa.

use std::os::fd::OwnedFd;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Weak};

use super::queue::Queue;
use super::{Export, STAY, Shared};
use crate::host;
use crate::pipe;
use crate::util::fault::{Fault, Result, insist};
use crate::util::lock::{Mutex, MutexGuard};
use crate::util::time::{Deadline, Waited};
use crate::winsys::device::Syncobj;
use crate::winsys::poller::Route;
use crate::winsys::scope::Scope;
use crate::winsys::source::Lane;
use crate::winsys::watch::{Watcher, Watchers};

pub struct Context {
    pub(super) shared: Arc<Shared>,
    this: Weak<Self>,
    /// The highest point retired. Released under the lock after all its watchers have fired, so whoever acquires it
    /// finds the pixels written and the exported fds signalled.
    done: AtomicU64,
    /// The queue was long when it last grew. A hint, so `Relaxed`.
    is_long: AtomicBool,
    /// Never held through a call to Mesa. Taken before the retirer's lock, and before whatever a watcher takes.
    state: Mutex<State>,
    pub(super) lane: Lane,
}

#[derive(Default)]
struct State {
    last: u64,
    queue: Queue,
    watchers: Watchers<u64>,
    /// The DRM timeline, from its first export on.
    syncobj: Option<Syncobj>,
    /// The retirer has it on its list.
    enlisted: bool,
}

impl State {
    #[inline(never)]
    fn tell_outside(&mut self, point: u64) {
        if let Some(syncobj) = &self.syncobj {
            insist("signal a timeline point", || syncobj.signal_point(point));
        }
        self.watchers.fire_up_to(point);
    }
}

impl Context {
    pub(super) fn new(shared: Arc<Shared>) -> Arc<Self> {
        Arc::new_cyclic(|this| Self {
            shared,
            this: this.clone(),
            done: AtomicU64::new(0),
            is_long: AtomicBool::new(false),
            state: Mutex::default(),
            lane: Lane::default(),
        })
    }

    pub(super) fn done(&self) -> u64 {
        self.done.load(Acquire)
    }

    fn is_done(&self, point: u64) -> bool {
        self.done() >= point
    }

    /// Lends out Mesa's fence for `point`, unless that has been retired. `work` also says whether it has signalled.
    pub(super) fn with_fence<T>(&self, point: u64, work: impl FnOnce(host::Fence) -> (T, bool)) -> Option<T> {
        let fence = self.state.lock().queue.pin(point)?;
        let (result, signalled) = work(fence);
        let mut state = self.state.lock();
        state.queue.unpin(point);
        if signalled && !self.is_done(point) {
            self.announce(&mut state, point);
        }
        self.release_retired(state);
        Some(result)
    }

    #[inline(always)]
    fn announce(&self, state: &mut State, point: u64) {
        if state.syncobj.is_some() || !state.watchers.is_empty() {
            state.tell_outside(point);
        }
        self.done.store(point, Release);
    }

    /// Mesa finds a sync by walking a list, so each of its fences goes as early as it can.
    fn release_retired(&self, mut state: MutexGuard<'_, State>) {
        let retired = state.queue.retire(self.done.load(Relaxed));
        drop(state);
        if let Some(loan) = retired.destroy(|fence| self.shared.host.destroy_fence(fence)) {
            self.state.lock().queue.repay(loan);
        }
    }

    /// Waits in Mesa for at most `timeout` nanoseconds, and retires the point if it has signalled.
    pub(super) fn ask(&self, point: u64, timeout: u64) -> Result<bool> {
        if self.is_done(point) {
            return Ok(true);
        }
        let host = &self.shared.host;
        let asked = self.with_fence(point, |fence| {
            let result = host.wait_fence(fence, timeout);
            if let (Ok(true), Some(export)) = (result, &self.shared.export) {
                export.note_signalled(host, fence);
            }
            (result, result == Ok(true))
        });
        if self.is_done(point) { Ok(true) } else { asked.unwrap_or(Ok(true)) }
    }

    /// Retires all that has signalled: by one question if that is everything, and else by bisection.
    pub(super) fn catch_up(&self) -> Result<()> {
        let mut pending = self.state.lock().last;
        if self.ask(pending, 0)? {
            return Ok(());
        }
        loop {
            let done = self.done();
            let middle = done.midpoint(pending);
            if middle <= done {
                return Ok(());
            } else if !self.ask(middle, 0)? {
                pending = middle;
            }
        }
    }

    /// Like `ask`. In a long queue it then catches up, as each later question about an old fence would walk it again.
    fn ask_for_application(&self, point: u64, timeout: u64) -> Result<bool> {
        if self.is_done(point) {
            return Ok(true);
        }
        let signalled = self.ask(point, timeout)?;
        if signalled && self.is_long.load(Relaxed) {
            let _ = self.catch_up();
        }
        Ok(signalled)
    }

    /// The oldest pending point, after its place among the fences of all contexts.
    pub(super) fn oldest(&self) -> Option<(u64, u64)> {
        let mut state = self.state.lock();
        let point = self.done.load(Relaxed) + 1;
        state.queue.order_of(point).map(|order| (order, point))
    }

    /// Gives a pending fence the next point.
    #[inline(never)]
    fn enqueue(&self, fence: host::Fence) -> Result<u64> {
        let mut state = self.state.lock();
        if state.syncobj.is_some() {
            self.enlist(&mut state)?;
        }
        state.last += 1;
        let point = state.last;
        state.queue.push(point, self.shared.placed.fetch_add(1, Relaxed), fence);
        self.is_long.store(state.queue.is_long(), Relaxed);
        let due = state.queue.is_due_for_trim();
        drop(state);
        if due {
            // The fence is placed either way, and the next one tries again.
            let _ = self.catch_up();
        }
        Ok(point)
    }

    fn enlist(&self, state: &mut State) -> Result<()> {
        if !state.enlisted {
            self.shared.retirer.enlist(self.this.upgrade().ok_or(Fault::Terminated)?)?;
            state.enlisted = true;
        }
        Ok(())
    }

    /// Leaves the retirer's list if nothing outside is waiting to be told.
    pub(super) fn leave_if_idle(&self) {
        let mut state = self.state.lock();
        if state.watchers.is_empty() && (state.syncobj.is_none() || self.is_done(state.last)) {
            state.enlisted = false;
            self.shared.retirer.discharge(self);
        }
    }

    pub(super) fn watch(&self, point: u64, watcher: &Watcher) -> Result<()> {
        let mut state = self.state.lock();
        if self.is_done(point) {
            watcher.fire();
        } else {
            self.enlist(&mut state)?;
            state.watchers.insert(point, watcher);
        }
        Ok(())
    }
}

impl pipe::Context for Context {
    fn flush(&self) -> Result<(u64, bool)> {
        let mesa = self.shared.host.enter()?;
        let (fence, signalled) = match self.shared.export {
            Some(Export::Host { .. }) => (mesa.create_native_fence()?, false),
            _ => mesa.create_fence()?,
        };
        if !signalled {
            return Ok((self.enqueue(fence).inspect_err(|_| mesa.destroy_fence(fence))?, false));
        }
        let mut state = self.state.lock();
        state.last += 1;
        let point = state.last;
        self.announce(&mut state, point);
        let older = state.queue.keep(Some(fence));
        if state.queue.is_empty() {
            drop(state)
        } else {
            self.release_retired(state)
        }
        older.into_iter().for_each(|fence| mesa.destroy_fence(fence));
        Ok((point, true))
    }

    fn fence_server_sync(&self, fence: &dyn pipe::Fence) -> bool {
        self.shared.gpu && crate::drivers::hand_to_gpu(&self.shared.host, fence)
    }

    fn fence_poll(&self, point: u64) -> Result<bool> {
        self.ask_for_application(point, 0)
    }

    fn fence_finish(&self, point: u64, deadline: Deadline, scope: &Scope) -> Result<Waited> {
        loop {
            if self.ask_for_application(point, deadline.remaining().unwrap_or(STAY).min(STAY))? {
                return Ok(Waited::Signalled);
            }
            scope.check()?;
            if deadline.has_passed() {
                return Ok(Waited::TimedOut);
            }
        }
    }

    fn fence_watch(&self, point: u64, watcher: &Watcher, _: &dyn Route) -> Result<()> {
        self.watch(point, watcher)
    }

    fn fence_unwatch(&self, point: u64, watcher: &Watcher) {
        self.state.lock().watchers.remove(point, watcher);
    }

    fn fence_kernel_fd(&self, point: u64) -> Result<Option<OwnedFd>> {
        self.gpu_sync_file(point)
    }

    fn is_in_kernel(&self) -> bool {
        false
    }

    fn fence_get_fd(&self, point: u64, scope: &Scope) -> Result<OwnedFd> {
        self.sync_file(point, scope)
    }

    fn timeline_get_fd(&self) -> Result<OwnedFd> {
        let device = self.shared.device.as_ref().ok_or(Fault::Refused("the display has no syncobjs"))?;
        let mut state = self.state.lock();
        if let Some(syncobj) = &state.syncobj {
            return syncobj.export();
        }
        let syncobj = device.create_syncobj()?;
        let fd = syncobj.export()?;
        match self.done.load(Relaxed) {
            0 => {}
            done => syncobj.signal_point(done)?,
        }
        self.enlist(&mut state)?;
        state.syncobj = Some(syncobj);
        Ok(fd)
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        let queue = &mut self.state.get_mut().queue;
        let destroy = |fence| self.shared.host.destroy_fence(fence);
        queue.retire(u64::MAX).destroy(destroy);
        queue.keep(None).into_iter().for_each(destroy);
    }
}
