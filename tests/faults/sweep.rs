//! The traced side: runs a scenario once for each failure that could befall it.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::{Duration, Instant};

use fenceline_client::{Error, Result};
use fenceline_tests::{Levels, Need, PATIENCE, allocations, effort};
use nix::errno::Errno;

use crate::injector::{self, Scope};

thread_local!(static SCOPE: Cell<Scope> = const { Cell::new(Scope::All) });

/// Unwinds a scenario that cannot go on without its device.
struct DeviceLost;

pub fn stop_if_lost() {
    if SCOPE.get() == Scope::Loss && injector::injected().is_some() {
        resume_unwind(Box::new(DeviceLost));
    }
}

/// Makes a call that must succeed, or else give the error that fits the injected one and succeed when it is repeated.
#[track_caller]
pub fn persist<T>(mut call: impl FnMut() -> Result<T>) -> T {
    let error = match call() {
        Ok(value) => return value,
        Err(error) => error,
    };
    let fitting = match injector::injected() {
        None | Some(Errno::EINTR) => panic!("{error}, where the call had to succeed"),
        Some(Errno::ENODEV) => Error::CONTEXT_LOST,
        Some(_) => Error::BAD_ALLOC,
    };
    assert_eq!(error, fitting);
    stop_if_lost();
    call().expect("the next call works")
}

/// Checks that a timed wait succeeds. It gets one try, so that a lost wake-up shows. But a lost device wakes nobody.
#[track_caller]
pub fn expect_soon(mut wait: impl FnMut(Duration) -> bool) {
    let start = Instant::now();
    while !wait(if SCOPE.get() == Scope::Loss { Duration::from_millis(20) } else { PATIENCE }) {
        stop_if_lost();
        assert!(start.elapsed() < PATIENCE, "the signal never came");
    }
    assert!(start.elapsed() < PATIENCE, "only the timeout woke the waiter");
}

/// Runs `scenario` with its first failure, then with its second, and so on until none is left.
fn run_each(scope: Scope, scenario: &mut impl FnMut()) {
    SCOPE.set(scope);
    for turn in 0.. {
        injector::arm(scope, turn);
        if let Err(panic) = catch_unwind(AssertUnwindSafe(&mut *scenario))
            && !panic.is::<DeviceLost>()
        {
            resume_unwind(panic);
        }
        if injector::disarm().is_none() {
            break;
        }
    }
    SCOPE.set(Scope::All);
}

/// The levels, with only the driver's own share of the heap.
///
/// Its spare allocations take a pass more to settle, for which a guest has time only in a long run.
fn levels() -> Levels {
    let levels = Levels::settled();
    Levels { heap: effort(allocations::live_bytes(), 0), ..levels }
}

/// Fails each call of `scenario` in turn, and checks that no failure leaks.
pub fn sweep(scope: Scope, mut scenario: impl FnMut()) {
    allocations::watch();
    // What is made once and kept is made here.
    scenario();
    let mut seen = vec![levels()];
    // A failure may make the driver take up a fallback, once. A leak grows with every pass.
    while seen.len() < 8 {
        run_each(scope, &mut scenario);
        let now = levels();
        if seen.iter().any(|&earlier| !now.exceed(earlier)) {
            return;
        }
        seen.push(now);
    }
    panic!("some failure leaks: {seen:?}");
}

/// Unplugs the device at each of the scenario's ioctls. What it still owed a signal is rightly kept, so is no leak.
pub fn sweep_losses(mut scenario: impl FnMut()) {
    if Need::Syncobjs.is_expected() || Need::Vgem.is_expected() {
        run_each(Scope::Loss, &mut scenario);
    }
}
