//! `EGL_INTEL_native_event_objects` and the events of `EGL_FENCELINE_events`.

#![allow(unsafe_code, reason = "calls into C")]

mod callbacks;
mod examples;
mod forwarded;
mod old_kernel;
mod polling;
mod scale;
mod signals;
mod swaps;

use std::process::ExitCode;
use std::time::Duration;

use fenceline_client::Display;
use fenceline_tests::event_loop::{dispatch, prepare, remove_drm_callback};
use fenceline_tests::{Test, run};

fn main() -> ExitCode {
    let tests = [
        polling::tests(),
        signals::tests(),
        callbacks::tests(),
        scale::tests(),
        old_kernel::tests(),
        swaps::tests(),
        forwarded::tests(),
        examples::tests(),
    ];
    run(tests.concat().into_iter().map(Test::with_pocl))
}

/// Each such test starts with [`idle_display`].
fn sharing(tests: impl IntoIterator<Item = Test>) -> Vec<Test> {
    tests.into_iter().map(Test::shares_process).collect()
}

/// The display, with no event or DRM callback left from an earlier test.
fn idle_display() -> Display {
    let display = fenceline_tests::display();
    remove_drm_callback(display).and_then(|()| dispatch(display)).unwrap();
    display
}

fn restart(display: Display) {
    display.terminate().unwrap();
    fenceline_tests::initialize(display);
}

/// Gives a stray event the time to arrive, and delivers it.
fn settle(display: Display) {
    prepare(display).unwrap().is_readable_within(Duration::from_millis(20));
    dispatch(display).unwrap();
}

#[track_caller]
fn expect_idle(display: Display) {
    let prepared = prepare(display).unwrap();
    assert_eq!((prepared.timeout, prepared.is_readable_within(Duration::ZERO)), (-1, false));
}
