//! Fences and waits, as Mesa has them.

use fenceline_tests::gpu::Driver;
use fenceline_tests::prelude::*;
use fenceline_tests::submits::{self, AMDGPU_WAITS, Hold, MSM_SUBMIT_FENCE_FD_IN};

use crate::frames::*;

pub fn tests() -> Vec<Test> {
    tests![
        a_fence_is_pending_until_its_submit_ends.on_drivers(&HELD).also_on_mesa(),
        a_waiter_wakes_when_the_submit_ends.on_drivers(&HELD).also_on_mesa(),
        a_fence_outlives_its_context.on_drivers(&HELD).also_on_mesa(),
        contexts_finish_in_any_order.on_drivers(&HELD).also_on_mesa(),
        a_wait_for_another_contexts_fence_returns_at_once.on_drivers(&HELD).also_on_mesa(),
        a_wait_for_an_imported_fence_goes_into_the_next_submit.on_drivers(&HELD).also_on_mesa(),
        zink_has_drawn_when_its_fence_signals.on_drivers(&[Driver::Zink]).also_on_mesa(),
    ]
}

const TYPES: [EGLenum; 2] = [EGL_SYNC_FENCE, EGL_SYNC_NATIVE_FENCE_ANDROID];

fn a_fence_is_pending_until_its_submit_ends() {
    let (_, context) = start();
    before_and_after_using_timeline(&context, || {
        for kind in TYPES {
            let hold = Hold::start();
            let sync = frame(&context, kind);
            assert_pending(sync);
            assert_eq!(sync.wait(Duration::from_millis(1)), Ok(TimedOut));
            hold.release();
            assert_signaled(sync);
        }
    });
}

fn a_waiter_wakes_when_the_submit_ends() {
    let (_, context) = start();
    before_and_after_using_timeline(&context, || {
        for kind in TYPES {
            let hold = Hold::start();
            let sync = frame(&context, kind);
            let waiter = Blocked::on(move || sync.wait(FOREVER));
            hold.release();
            assert_eq!(waiter.join(), Ok(Satisfied));
        }
    });
}

/// radeonsi waits for a context's work as it destroys it, so the work ends first, with nobody looking.
fn a_fence_outlives_its_context() {
    let (_, context) = start();
    let syncs = while_busy(&context, || TYPES.map(|kind| frame(&context, kind)));
    drop(context);
    syncs.into_iter().for_each(assert_signals);
}

fn contexts_finish_in_any_order() {
    let (display, slow) = start();
    let quick = new_context(display);
    for kind in TYPES {
        slow.make_current().unwrap();
        let hold = Hold::start();
        let older = frame(&slow, kind);
        assert_pending(older);
        hold.let_others_pass();
        quick.make_current().unwrap();
        whole_frame(&quick, kind);
        assert_pending(older);
        hold.release();
        assert_signals(older);
    }
}

fn a_wait_for_another_contexts_fence_returns_at_once() {
    let (display, consumer) = start();
    let producer = new_context(display);
    before_and_after_using_timeline(&producer, || {
        for kind in TYPES {
            let hold = Hold::start();
            let sync = frame(&producer, kind);
            consumer.make_current().unwrap();
            sync.server_wait().unwrap();
            assert_pending(sync);
            hold.release();
            whole_frame(&consumer, EGL_SYNC_FENCE);
            producer.make_current().unwrap();
        }
    });
}

fn a_wait_for_an_imported_fence_goes_into_the_next_submit() {
    let (display, context) = start();
    let flag = if Driver::current() == Some(Driver::Radeonsi) { AMDGPU_WAITS } else { MSM_SUBMIT_FENCE_FD_IN };
    let submits_that_wait = || {
        whole_frame(&context, EGL_SYNC_FENCE);
        submits::take().into_iter().filter(|flags| flags & flag != 0).count()
    };
    before_and_after_using_timeline(&context, || {
        let fence = HeldFence::pending();
        let sync = display.import_fence(fence.fd()).unwrap();
        assert_eq!(submits_that_wait(), 0);
        sync.server_wait().unwrap();
        assert_pending(sync);
        assert_eq!(submits_that_wait(), 1);
        fence.signal();
        assert_signals(sync);
    });
}

fn zink_has_drawn_when_its_fence_signals() {
    let (display, context) = start();
    let ((sync, signaled), drawing) = during_draw(&context, || {
        let sync = display.fence().unwrap();
        (sync, sync.is_signaled())
    });
    assert_eq!(signaled, Ok(false));
    assert_signals(sync);
    assert!(drawing.is_finished());
    assert!(context.pixels().iter().all(|&pixel| pixel == DRAWN));
}
