//! A GPU's contexts finish in no common order, so one context's signal never waits for another's.

use fenceline_tests::event_loop::{Counter, dispatch, run_until};
use fenceline_tests::prelude::*;
use fenceline_tests::submits::{self, Hold};
use fenceline_tests::{driver_info, wait_until_asleep};

use crate::frames::*;

pub fn tests() -> Vec<Test> {
    tests![
        a_callback_does_not_wait_for_another_contexts_older_fence.on_drivers(&HELD),
        without_timeline_syncobjs_a_callback_does_not_wait_for_it_either.on_drivers(&HELD),
        without_timeline_syncobjs_a_shared_event_does_not_wait_for_it_either.on_drivers(&HELD),
    ]
}

/// Has `watch` put a frame into a second context while the first has an older fence pending, with and without a
/// callback. It returns a check, which does not block, of whether that frame has been reported.
fn overtake<Has: Fn() -> bool>(watch: impl Fn(&Context) -> Has) {
    let (display, slow) = start();
    let quick = new_context(display);
    // A driver that waits for the older fence, and looks at the others now and then, now never looks.
    submits::ignore_timeouts();
    for is_older_watched in [false, true] {
        let slow_hold = Hold::start();
        slow.make_current().unwrap();
        let older = frame(&slow, EGL_SYNC_FENCE);
        assert_pending(older);
        let older_deliveries = is_older_watched.then(|| Counter::of(older));

        let quick_hold = Hold::start();
        quick.make_current().unwrap();
        let has_come = watch(&quick);
        resources::driver_threads().into_iter().for_each(|(thread, _)| _ = wait_until_asleep(thread));
        dispatch(display).unwrap();
        assert!(!has_come());
        quick_hold.release();
        eventually("the newer frame's signal comes", || dispatch(display).is_ok() && has_come());

        assert_pending(older);
        assert!(older_deliveries.is_none_or(|deliveries| deliveries.get() == 0));
        slow_hold.release();
        run_until(display, || older_deliveries.is_none_or(|deliveries| deliveries.get() == 1));
    }
}

fn a_callback_does_not_wait_for_another_contexts_older_fence() {
    overtake(|context| {
        let sync = frame(context, EGL_SYNC_FENCE);
        let deliveries = Counter::of(sync);
        move || deliveries.get() == 1
    });
}

fn without_timeline_syncobjs_a_callback_does_not_wait_for_it_either() {
    submits::hide_timelines();
    a_callback_does_not_wait_for_another_contexts_older_fence();
    assert_eq!(driver_info().timeline, "memory");
}

fn without_timeline_syncobjs_a_shared_event_does_not_wait_for_it_either() {
    submits::hide_timelines();
    overtake(|context| {
        let event = frame(context, EGL_SYNC_METAL_SHARED_EVENT_ANGLE).copy_event().unwrap();
        move || event.value() == Ok(1)
    });
    assert_eq!(driver_info().timeline, "memory");
}
