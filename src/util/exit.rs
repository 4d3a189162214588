//! Keeps the driver out of Mesa while `exit` runs the handler in which Mesa 26 frees its displays.
//!
//! A thread that was waiting in Mesa then would lock a freed display. A call that begins afterwards only fails. Older
//! Mesas free nothing, and a program's later handlers may go on using them, so the pause ends with that handler.

use std::cell::LazyCell;
use std::sync::Once;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::Duration;

use super::fork::Birth;
use super::time::Deadline;

/// Bounds each wait here: `exit` may come from a signal handler, over a lock that the awaited thread needs.
const PATIENCE: Duration = Duration::from_secs(1);
const PAUSED: u32 = 1 << 31;

// A `Busy` releases its count on leaving, and `pause` acquires it, so what it did in Mesa comes before Mesa's handler.
/// Workers that owe a signal.
static OWING: AtomicU32 = AtomicU32::new(0);
/// Calls in progress, and `PAUSED`. `resume` releases it, so a later call finds Mesa's list of displays empty.
static CALLS: AtomicU32 = AtomicU32::new(0);
/// Written before `resume` releases `CALLS`, and read after a call has acquired that.
static HAS_RESUMED: AtomicBool = AtomicBool::new(false);

/// `exit` waits for it to be dropped.
pub struct Busy(&'static AtomicU32, Birth);

impl Drop for Busy {
    fn drop(&mut self) {
        if !self.1.is_inherited() {
            self.0.fetch_sub(1, Release);
        }
    }
}

/// For a worker that has signals to give. After Mesa's handler nobody could tell when their frames end.
pub fn owe() -> Busy {
    OWING.fetch_add(1, Relaxed);
    Busy(&OWING, Birth::default())
}

/// For one call to Mesa. Waits out the pause.
pub fn enter() -> Busy {
    let unless_paused = |calls| (calls & PAUSED == 0).then_some(calls + 1);
    if !wait_until(|| CALLS.fetch_update(Acquire, Relaxed, unless_paused).is_ok()) {
        CALLS.fetch_add(1, Acquire);
    }
    Busy(&CALLS, Birth::default())
}

/// Whether Mesa's handler has run, so that a call which has failed will never succeed.
pub fn is_past_mesa() -> bool {
    HAS_RESUMED.load(Relaxed)
}

/// Calls Mesa's `eglInitialize`, which registers the handler. Handlers run in reverse, so ours enclose it.
#[allow(unsafe_code)]
pub fn around_initialize(initialize: impl FnOnce() -> bool) -> bool {
    // It only saves registering them again.
    static HAS_SUCCEEDED: AtomicBool = AtomicBool::new(false);
    if HAS_SUCCEEDED.load(Relaxed) {
        return initialize();
    }
    static ONCE: Once = Once::new();
    // SAFETY: the handler is async-signal-safe, and the library is never unloaded.
    ONCE.call_once(|| _ = unsafe { libc::pthread_atfork(None, None, Some(forget_parents_threads)) });
    // SAFETY: the library is never unloaded.
    let register = |handler| unsafe { libc::atexit(handler) };
    register(resume);
    let succeeded = initialize();
    register(pause);
    HAS_SUCCEEDED.fetch_or(succeeded, Relaxed);
    succeeded
}

/// For a new child, which has one thread.
extern "C" fn forget_parents_threads() {
    OWING.store(0, Relaxed);
    CALLS.store(0, Relaxed);
}

extern "C" fn pause() {
    wait_until(|| is_past_mesa() || OWING.load(Acquire) == 0);
    CALLS.fetch_or(PAUSED, AcqRel);
    wait_until(|| CALLS.load(Acquire) == PAUSED);
}

extern "C" fn resume() {
    HAS_RESUMED.store(true, Relaxed);
    CALLS.fetch_and(!PAUSED, Release);
}

/// False if its patience runs out. It polls, so that no other call has a wake-up to pay for.
fn wait_until(is_done: impl Fn() -> bool) -> bool {
    let deadline = LazyCell::new(|| Deadline::within(PATIENCE));
    while !is_done() {
        if deadline.has_passed() {
            return false;
        }
        std::thread::sleep(Duration::from_millis(1));
    }
    true
}
