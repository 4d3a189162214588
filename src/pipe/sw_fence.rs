//! A fence that a call signals: the application's own, or one that stands for something else.

use std::sync::Arc;
use std::task::Wake;

use super::callback::{Callback, Callbacks, Signal};
use super::event_loop::EventLoop;
use super::fence::{Fence, FenceRef, Waited};
use super::interrupt::Interrupt;
use crate::util::fault::Result;
use crate::util::lock::{Condvar, Mutex};
use crate::util::pool::{self, Pooled, Ref};
use crate::util::time::Deadline;

#[derive(Default)]
pub struct SwFence {
    /// The fence's lock.
    callbacks: Mutex<Callbacks>,
    changed: Condvar,
}

impl SwFence {
    /// Signals it, and wakes its waiters only after `unlock`: they would otherwise wake to sleep on the caller's lock.
    pub fn signal_and_unlock(&self, unlock: impl FnOnce()) {
        self.callbacks.lock().signal(true);
        unlock();
        self.changed.notify_all();
    }

    pub fn has_callbacks(&self) -> bool {
        !self.callbacks.lock().is_empty()
    }

    #[cfg(all(test, loom))]
    pub fn has_sleepers(&self) -> bool {
        self.changed.has_sleepers()
    }
}

impl Signal for Pooled<SwFence> {
    fn signal(&self, _: u64) {
        self.signal_and_unlock(|| ());
    }
}

impl Wake for Pooled<SwFence> {
    fn wake(self: Arc<Self>) {
        drop(self.callbacks.lock());
        self.changed.notify_all();
    }
}

impl Fence for Pooled<SwFence> {
    fn is_signalled(&self) -> Result<bool> {
        Ok(self.callbacks.lock().reached())
    }

    fn wait(self: Arc<Self>, deadline: Deadline, interrupt: Option<&Interrupt>) -> Result<Waited> {
        Interrupt::during(interrupt, Arc::clone(&self).into(), || {
            let mut callbacks = self.callbacks.lock();
            while !callbacks.reached() {
                Interrupt::check(interrupt)?;
                if deadline.has_passed() {
                    return Ok(Waited::TimedOut);
                }
                callbacks = self.changed.wait(callbacks, deadline);
            }
            Ok(Waited::Signalled)
        })
    }

    fn add_callback(self: Arc<Self>, callback: &Callback, _: Option<&EventLoop>) -> Result<()> {
        self.callbacks.lock().add(true, callback);
        Ok(())
    }

    fn remove_callback(&self, callback: &Callback) -> bool {
        self.callbacks.lock().remove(true, callback)
    }
}

/// Waits for any fence by sleeping until a callback runs, as `dma_fence_default_wait` does.
pub fn wait_by_callback(fence: &FenceRef, deadline: Deadline, interrupt: Option<&Interrupt>) -> Result<Waited> {
    let woken = Ref(pool::allocate(SwFence::default()));
    let callback = Callback::new(woken.0.clone(), u64::MAX);
    fence.add_callback(&callback, None)?;
    let waited = Arc::clone(&woken.0).wait(deadline, interrupt);
    fence.remove_callback(&callback);
    waited
}
