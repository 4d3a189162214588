//! The traced side: runs a scenario once for each failure that could befall it.

use fenceline_client::{Error, Result};
use fenceline_tests::Levels;
use nix::errno::Errno;

use crate::injector::{self, Scope};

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
    call().expect("the next call works")
}

/// Fails each call of `scenario` in turn, with each of its errors, and checks that no failure leaks.
pub fn sweep(scope: Scope, mut scenario: impl FnMut()) {
    // What is made once and kept is made here.
    scenario();
    let mut most = Levels::settled();
    for turn in 0.. {
        let mut run = || {
            injector::arm(scope, turn);
            scenario();
            (injector::disarm(), Levels { heap: 0, ..Levels::settled() })
        };
        // A failure may make the driver take up a fallback, once. A leak grows every time.
        for repeat in 1.. {
            let (Some(error), now) = run() else { return };
            if !now.exceed(most) {
                break;
            }
            assert!(repeat < 4, "failure {turn}, {error:?}, leaks: {now:?} after {most:?}");
            most = now;
        }
    }
}
