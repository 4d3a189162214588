//! The traced side: runs a scenario once for each failure that could befall it.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::{Duration, Instant};

use fenceline_client::{Error, Result};
use fenceline_tests::{Levels, Need, PATIENCE};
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

/// Runs `scenario` with one failure, and returns that, unless there were not so many.
fn run(scope: Scope, turn: u32, scenario: &mut impl FnMut()) -> Option<Errno> {
    SCOPE.set(scope);
    injector::arm(scope, turn);
    if let Err(panic) = catch_unwind(AssertUnwindSafe(scenario))
        && !panic.is::<DeviceLost>()
    {
        resume_unwind(panic);
    }
    SCOPE.set(Scope::All);
    injector::disarm()
}

/// Fails each call of `scenario` in turn, and checks that no failure leaks.
pub fn sweep(scope: Scope, mut scenario: impl FnMut()) {
    // What is made once and kept is made here.
    scenario();
    let mut most = Levels::settled();
    for turn in 0.. {
        // A failure may make the driver take up a fallback, once. A leak grows every time.
        for repeat in 1.. {
            let Some(error) = run(scope, turn, &mut scenario) else { return };
            let now = Levels { heap: 0, ..Levels::settled() };
            if !now.exceed(most) {
                break;
            }
            assert!(repeat < 4, "failure {turn}, {error:?}, leaks: {now:?} after {most:?}");
            most = now;
        }
    }
}

/// Unplugs the device at each of the scenario's ioctls. What it still owed a signal is rightly kept, so is no leak.
pub fn sweep_losses(mut scenario: impl FnMut()) {
    if Need::Syncobjs.is_expected() || Need::Vgem.is_expected() {
        (0..).map_while(|turn| run(Scope::Loss, turn, &mut scenario)).for_each(drop);
    }
}
