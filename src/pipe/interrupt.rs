//! What lets `eglTerminate` end every wait on a display, whatever the waiter sleeps on.

use std::task::Waker;
use std::time::Duration;

use crate::util::fault::{Fault, Result};
use crate::util::lock::atomic::{AtomicBool, Ordering};
use crate::util::lock::{Condvar, Mutex};
use crate::util::time::Deadline;

/// The longest sleep in a wait that nothing can wake, such as Mesa's. After each, the waiter looks at its interrupt.
pub const SLICE: Duration = Duration::from_millis(50);

#[derive(Default)]
pub struct Interrupt {
    /// Released before anybody is woken, and acquired by each waiter before it sleeps again.
    is_raised: AtomicBool,
    /// Taken before whatever a waker takes.
    waiters: Mutex<Vec<Waker>>,
    waiter_left: Condvar,
}

impl Interrupt {
    pub fn check(this: Option<&Self>) -> Result<()> {
        if this.is_some_and(|this| this.is_raised.load(Ordering::Acquire)) { Err(Fault::Terminated) } else { Ok(()) }
    }

    /// Runs a `wait` that calls [`check`](Self::check) before each sleep, and whose sleep `waker` ends.
    pub fn during<T>(this: Option<&Self>, waker: Waker, wait: impl FnOnce() -> T) -> T {
        let Some(this) = this else { return wait() };
        let address = waker.data();
        this.waiters.lock().push(waker);
        let result = wait();
        let mut waiters = this.waiters.lock();
        if let Some(index) = waiters.iter().position(|waker| waker.data() == address) {
            waiters.swap_remove(index);
        }
        drop(waiters);
        this.waiter_left.notify_all();
        result
    }

    /// Fails every wait, now and from now on, with [`Fault::Terminated`].
    ///
    /// It wakes them until they have left, for at most a second. Once is not enough for a futex in a shared page: that
    /// word is a stranger's to write, so nothing can be stored there to stop a thread that is just about to sleep.
    pub fn raise(&self) {
        self.is_raised.store(true, Ordering::Release);
        let (mut waiters, patience) = (self.waiters.lock(), Deadline::within(Duration::from_secs(1)));
        while !waiters.is_empty() && !patience.has_passed() {
            waiters.iter().for_each(Waker::wake_by_ref);
            waiters = self.waiter_left.wait(waiters, Deadline::within(Duration::from_millis(1)));
        }
    }
}
