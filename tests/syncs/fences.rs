//! A fence signals when its own work has ended: never before, and without further help.

use std::thread;

use fenceline_client::fd::is_readable_within;
use fenceline_tests::prelude::*;
use fenceline_tests::resources::FdLimit;

pub fn tests() -> Vec<Test> {
    tests![
        a_fence_is_pending_until_the_drawing_ends.shares_process(),
        a_desktop_gl_fence_is_pending_until_the_drawing_ends.shares_process(),
        polling_alone_sees_a_fence_signal.shares_process(),
        placing_a_fence_flushes_for_a_thread_with_no_context.shares_process(),
        a_thread_with_another_context_waits_for_the_drawing.shares_process(),
        the_flush_bit_flushes_the_current_context.needs(&[Need::Llvmpipe]).shares_process(),
        the_flush_bit_is_ignored_with_no_context.shares_process(),
        a_fence_does_not_wait_for_later_drawing.shares_process(),
        a_later_fence_implies_every_earlier_one.shares_process(),
        a_fence_belongs_to_the_context_that_was_current.shares_process(),
        a_context_keeps_its_fences_in_order_across_threads.shares_process(),
        a_fence_outlives_its_context.shares_process(),
        a_context_that_is_destroyed_while_current_still_places_fences.shares_process(),
        destroying_a_fence_does_not_release_its_waiter_early.shares_process(),
        ten_thousand_live_fences_fit_in_128_fds.needs(&[Need::FencesWithoutFds]),
        a_full_fd_table_gives_a_true_fence_or_bad_alloc.shares_process(),
    ]
}

fn check_pending_until_drawn(api: Api) {
    let display = display();
    let context = Context::with(display, api, 200, 100).unwrap();
    for kind in command_types() {
        eprintln!("type {kind:#x}");
        context.clear(0);
        let ((sync, status), drawing) = during_draw(&context, || {
            let sync = display.create_sync(kind, &[]).unwrap();
            (sync, sync.is_signaled())
        });
        assert_eq!(status, Ok(false), "type {kind:#x}");
        assert_signals(sync);
        assert!(drawing.is_finished(), "type {kind:#x} signalled early");
        assert!(context.pixels().iter().all(|&pixel| pixel == DRAWN));
    }
}

pub fn a_fence_is_pending_until_the_drawing_ends() {
    check_pending_until_drawn(Api::Gles);
}

fn a_desktop_gl_fence_is_pending_until_the_drawing_ends() {
    check_pending_until_drawn(Api::OpenGl);
}

fn polling_alone_sees_a_fence_signal() {
    let display = display();
    let context = Context::new(display).unwrap();
    for kind in command_types() {
        let drawing = context.watched_draw(Duration::from_millis(40), DRAWN);
        let sync = display.create_sync(kind, &[]).unwrap();
        eventually("the fence signals", || sync.is_signaled().unwrap());
        assert!(drawing.is_finished(), "type {kind:#x} signalled early");
    }
}

fn placing_a_fence_flushes_for_a_thread_with_no_context() {
    let display = display();
    let context = Context::new(display).unwrap();
    for kind in command_types() {
        context.long_draw(Duration::from_millis(20), DRAWN);
        let sync = display.create_sync(kind, &[]).unwrap();
        thread::spawn(move || assert_signals(sync)).join().unwrap();
    }
}

fn a_thread_with_another_context_waits_for_the_drawing() {
    let display = display();
    let (other, context) = (Context::new(display).unwrap(), Context::new(display).unwrap());
    let (sync, drawing) = during_draw(&context, || display.fence().unwrap());
    let waiter = thread::spawn(move || {
        other.make_current().unwrap();
        sync.wait_with(EGL_SYNC_FLUSH_COMMANDS_BIT, FOREVER)
    });
    assert_eq!(waiter.join().unwrap(), Ok(Satisfied));
    assert!(drawing.is_finished());
}

fn the_flush_bit_flushes_the_current_context() {
    let display = display();
    let context = Context::new(display).unwrap();
    for gate in gates() {
        let gated = Gated::new(display, gate);
        let drawing = context.watched_draw(Duration::ZERO, DRAWN);
        assert_eq!(gated.sync.wait(Duration::from_millis(10)), Ok(TimedOut));
        assert!(!drawing.is_finished(), "nothing has flushed yet");
        assert_eq!(gated.sync.wait_with(EGL_SYNC_FLUSH_COMMANDS_BIT, Duration::ZERO), Ok(TimedOut));
        eventually("the flushed drawing ends", || drawing.is_finished());
    }
}

fn the_flush_bit_is_ignored_with_no_context() {
    let sync = display().reusable_sync().unwrap();
    assert_eq!(sync.wait_with(EGL_SYNC_FLUSH_COMMANDS_BIT, Duration::from_millis(1)), Ok(TimedOut));
    sync.signal().unwrap();
    assert_eq!(sync.wait_with(EGL_SYNC_FLUSH_COMMANDS_BIT, FOREVER), Ok(Satisfied));
}

fn a_fence_does_not_wait_for_later_drawing() {
    let display = display();
    let context = Context::new(display).unwrap();
    context.prepare_long_draws();
    let mut earlier = display.fence().unwrap();
    let (_, _drawing) = during_draw(&context, || {
        let later = display.fence().unwrap();
        assert_signals(std::mem::replace(&mut earlier, later));
    });
    context.finish();
}

fn a_later_fence_implies_every_earlier_one() {
    let display = display();
    let context = Context::new(display).unwrap();
    let place = |kind| {
        let drawing = context.watched_draw(Duration::from_millis(10), DRAWN);
        (display.create_sync(kind, &[]).unwrap(), drawing)
    };
    let placed: Vec<_> = command_types().into_iter().cycle().take(9).map(place).collect();
    eventually("the last fence signals", || {
        // Newest first, so that a fence that signals meanwhile cannot look out of order.
        let signaled: Vec<_> = placed.iter().rev().map(|(sync, _)| sync.is_signaled().unwrap()).collect();
        assert!(signaled.is_sorted(), "{signaled:?}");
        for ((_, drawing), &signaled) in placed.iter().rev().zip(&signaled) {
            assert!(!signaled || drawing.is_finished());
        }
        signaled[0]
    });
}

fn a_fence_belongs_to_the_context_that_was_current() {
    let display = display();
    let (idle, busy) = (Context::new(display).unwrap(), Context::new(display).unwrap());
    let sync = display.signaled_sync(EGL_SYNC_FENCE).unwrap();
    // The idle context's count of fences runs ahead of the busy one's, and must not be taken for it.
    idle.make_current().unwrap();
    for _ in 0..10 {
        sync.rearm(&[]).unwrap();
        assert_signals(sync);
    }
    busy.make_current().unwrap();
    let (status, drawing) = during_draw(&busy, || {
        assert_signals(sync);
        sync.rearm(&[]).unwrap();
        sync.is_signaled()
    });
    assert_eq!(status, Ok(false));
    assert_signals(sync);
    assert!(drawing.is_finished());
}

fn a_context_keeps_its_fences_in_order_across_threads() {
    let display = display();
    let context = Context::new(display).unwrap();
    context.long_draw(Duration::from_millis(60), DRAWN);
    let first = display.fence().unwrap();
    display.release_current().unwrap();
    let moved = thread::spawn(move || {
        context.make_current().unwrap();
        assert_signals(display.fence().unwrap());
        assert_signaled(first);
    });
    moved.join().unwrap();
}

fn a_fence_outlives_its_context() {
    let display = display();
    for kind in command_types() {
        let context = Context::new(display).unwrap();
        let (sync, _) = during_draw(&context, || display.create_sync(kind, &[]).unwrap());
        let waiter = Blocked::or_done(move || sync.wait(FOREVER));
        drop(context);
        // This one may get the address of the destroyed context.
        let _successor = Context::new(display).unwrap();
        assert_eq!(waiter.join(), Ok(Satisfied));
        assert_signaled(sync);
        if kind == EGL_SYNC_NATIVE_FENCE_ANDROID {
            assert!(is_readable_within(sync.dup_fence().unwrap(), PATIENCE).unwrap());
        }
        sync.rearm(&[]).unwrap();
        assert_signals(sync);
    }
}

fn a_context_that_is_destroyed_while_current_still_places_fences() {
    let display = display();
    let context = Context::new(display).unwrap();
    context.prepare_long_draws();
    // SAFETY: the handles are live.
    assert_eq!(unsafe { egl().eglDestroyContext(display.raw(), context.raw()) }, EGL_TRUE);
    let (sync, drawing) = during_draw(&context, || display.fence().unwrap());
    assert_signals(sync);
    assert!(drawing.is_finished());
}

fn destroying_a_fence_does_not_release_its_waiter_early() {
    let display = display();
    let context = Context::new(display).unwrap();
    for kind in command_types() {
        let (waiter, drawing) = during_draw(&context, || {
            let sync = display.create_sync(kind, &[]).unwrap();
            let waiter = Blocked::or_done(move || sync.wait(FOREVER));
            sync.destroy().unwrap();
            waiter
        });
        assert_eq!(waiter.join(), Ok(Satisfied));
        assert!(drawing.is_finished(), "type {kind:#x} released its waiter early");
    }
}

fn ten_thousand_live_fences_fit_in_128_fds() {
    let display = display();
    let context = Context::new(display).unwrap();
    let _limit = FdLimit::new(128);
    context.long_draw(Duration::from_millis(200), DRAWN);
    let native = if Need::NativeFences.is_expected() { EGL_SYNC_NATIVE_FENCE_ANDROID } else { EGL_SYNC_FENCE };
    let types = [EGL_SYNC_FENCE, native].into_iter().cycle().take(10_000);
    let fences: Vec<_> = types.map(|kind| display.create_sync(kind, &[]).unwrap()).collect();
    fences.into_iter().for_each(assert_signals);
}

fn a_full_fd_table_gives_a_true_fence_or_bad_alloc() {
    let display = display();
    let context = Context::new(display).unwrap();
    for kind in command_types() {
        let drawing = context.watched_draw(Duration::from_millis(100), DRAWN);
        let full = FdLimit::full();
        match display.create_sync(kind, &[]) {
            Ok(sync) => {
                assert_signals(sync);
                assert!(drawing.is_finished(), "type {kind:#x} signalled early");
            }
            // Only a GPU's fence passes through an fd.
            Err(error) => assert_eq!((error, Need::Gpu.is_expected()), (Error::BAD_ALLOC, true), "type {kind:#x}"),
        }
        drop(full);
        assert_signals(display.create_sync(kind, &[]).unwrap());
        assert!(drawing.is_finished());
    }
}
