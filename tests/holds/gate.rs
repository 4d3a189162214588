//! Starting a hold, and ending it for a call that blocks.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use fenceline_tests::prelude::*;
use fenceline_tests::wait_until_asleep;
use nix::unistd::gettid;

/// The kinds of sync that hold a context and need no OpenCL.
pub const HOLDING: [Kind; 2] = [Kind::Reusable, Kind::Watching];

/// Has the current context wait for a new sync.
#[track_caller]
pub fn hold_on(display: Display, kind: Kind) -> Gated {
    let gate = Gated::new(display, kind);
    gate.sync.server_wait().unwrap();
    gate
}

#[track_caller]
pub fn hold(display: Display) -> Gated {
    hold_on(display, Kind::Reusable)
}

/// Runs `call`, while another thread calls `release` once this one is asleep. Tells whether it was asleep in the call.
pub fn releasing<T>(release: impl FnOnce() + Send, call: impl FnOnce() -> T) -> (T, bool) {
    let (caller, returned) = (gettid(), AtomicBool::new(false));
    thread::scope(|scope| {
        let releaser = scope.spawn(|| {
            wait_until_asleep(caller);
            // Relaxed: the caller's going to sleep orders it.
            let blocked = !returned.load(Ordering::Relaxed);
            release();
            blocked
        });
        let result = call();
        returned.store(true, Ordering::Relaxed);
        (result, releaser.join().unwrap())
    })
}

/// Runs `call`, which may block or not. The gate is open afterwards.
pub fn opening_if_blocked<T>(gate: &Gated, call: impl FnOnce() -> T) -> T {
    releasing(|| gate.open(), call).0
}

/// Runs `call`, which must block until the gate is opened.
#[track_caller]
pub fn blocks<T>(gate: &Gated, call: impl FnOnce() -> T) -> T {
    let (result, blocked) = releasing(|| gate.open(), call);
    assert!(blocked, "the call returned before the signal");
    result
}

/// How many threads there are for held contexts.
pub fn hold_threads() -> usize {
    resources::driver_threads().iter().filter(|(_, name)| name == "fenceline-hold").count()
}

/// Lets the driver's threads do whatever they can, so that what is still pending afterwards is held back.
pub fn settle() {
    resources::driver_threads().into_iter().for_each(|(thread, _)| _ = wait_until_asleep(thread));
}
