//! Waiting for a state to be reached, however slow the machine is.

use std::sync::Arc;
use std::sync::atomic::{AtomicI32, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::unistd::{Pid, gettid};

/// The bound on anything that must happen. Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) fn poll_for<T>(mut probe: impl FnMut() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    loop {
        let (expired, found) = (start.elapsed() > PATIENCE, probe());
        if expired || found.is_some() {
            return found;
        }
        thread::sleep(Duration::from_millis(1));
    }
}

/// Polls until `condition` holds.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    assert!(poll_for(|| condition().then_some(())).is_some(), "gave up waiting until {what}");
}

/// Waits until a thread of any process is asleep in the kernel several times running, which a short wait for a lock
/// is not. Returns false if the thread has ended.
#[track_caller]
pub fn wait_until_asleep(thread: Pid) -> bool {
    let mut streak = 0;
    let settled = poll_for(|| {
        let stat = std::fs::read_to_string(format!("/proc/{thread}/stat")).unwrap_or_default();
        match stat.rsplit_once(") ").map(|(_, fields)| &fields[..1]) {
            None | Some("Z" | "X") => return Some(false),
            Some("S") => streak += 1,
            Some(_) => streak = 0,
        }
        (streak == 4).then_some(true)
    });
    settled.expect("the thread neither sleeps nor ends")
}

/// A thread that is blocked in a call.
pub struct Blocked<T> {
    thread: JoinHandle<T>,
    id: Pid,
}

impl<T: Send + 'static> Blocked<T> {
    /// Starts `call` on a new thread, and returns once it has blocked. Panics if it returns instead.
    #[track_caller]
    pub fn on(call: impl FnOnce() -> T + Send + 'static) -> Self {
        Self::after(|| (), |()| call())
    }

    /// As [`Self::on`], for a call that may rightly have returned already.
    pub fn or_done(call: impl FnOnce() -> T + Send + 'static) -> Self {
        Self::start(|| (), |()| call()).0
    }

    /// As [`Self::on`], after `prepare` on the same thread, which may sleep without being taken for the call.
    #[track_caller]
    pub fn after<P>(prepare: impl FnOnce() -> P + Send + 'static, call: impl FnOnce(P) -> T + Send + 'static) -> Self {
        let (blocked, asleep) = Self::start(prepare, call);
        assert!(asleep, "the call returned without blocking");
        blocked
    }

    fn start<P>(
        prepare: impl FnOnce() -> P + Send + 'static,
        call: impl FnOnce(P) -> T + Send + 'static,
    ) -> (Self, bool) {
        // Relaxed: the id is all that passes through it.
        let id = Arc::new(AtomicI32::new(0));
        let published = id.clone();
        let thread = thread::spawn(move || {
            let prepared = prepare();
            published.store(gettid().as_raw(), Ordering::Relaxed);
            call(prepared)
        });
        eventually("the thread starts", || id.load(Ordering::Relaxed) != 0 || thread.is_finished());
        let id = Pid::from_raw(id.load(Ordering::Relaxed));
        (Self { thread, id }, wait_until_asleep(id))
    }

    pub fn id(&self) -> Pid {
        self.id
    }

    pub fn handle(&self) -> &JoinHandle<T> {
        &self.thread
    }

    /// Lets the thread act on any wake-up that it has had, then tells whether it is still in the call.
    pub fn is_still_blocked(&self) -> bool {
        !self.thread.is_finished() && wait_until_asleep(self.id)
    }

    /// The call's result. Panics if it does not come.
    #[track_caller]
    pub fn join(self) -> T {
        eventually("the blocked call returns", || self.thread.is_finished());
        self.thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}
