//! freedreno gives up implicit sync for good once a context makes or waits for a fence fd. Video and clients' buffers
//! then tear, so that must happen only where the program asked for a kernel fence.

use fenceline_client::raw::proc_address;
use fenceline_tests::Surface;
use fenceline_tests::event_loop::{Counter, leak, run_until};
use fenceline_tests::gpu::Driver;
use fenceline_tests::prelude::*;
use fenceline_tests::submits::{self, MSM_SUBMIT_NO_IMPLICIT};

use crate::frames::*;

pub fn tests() -> Vec<Test> {
    let as_mesa = tests![
        plain_fences_keep_implicit_sync,
        a_wait_for_another_contexts_plain_fence_keeps_implicit_sync,
        an_import_that_the_gpu_never_waits_for_keeps_implicit_sync,
        a_native_fence_costs_only_its_own_context_implicit_sync,
    ];
    let ours = tests![
        a_swap_callback_keeps_implicit_sync,
        a_sync_callback_keeps_implicit_sync,
        looking_up_a_function_keeps_implicit_sync,
        tracing_keeps_implicit_sync.env("FENCELINE_TRACE", "/dev/null"),
        a_gpu_without_timeline_syncobjs_keeps_implicit_sync,
        rearming_a_plain_fence_keeps_implicit_sync,
        a_wait_for_a_signalled_reusable_sync_keeps_implicit_sync,
        a_timeline_point_costs_only_its_own_context_implicit_sync,
    ];
    let on_freedreno = |test: Test| test.on_drivers(&[Driver::Freedreno]);
    let as_mesa = as_mesa.into_iter().map(on_freedreno).map(Test::also_on_mesa);
    as_mesa.chain(ours.into_iter().map(on_freedreno)).collect()
}

/// Draws five frames with plain fences, and checks their submits and all earlier ones.
#[track_caller]
fn assert_implicit_sync(context: &Context) {
    context.make_current().unwrap();
    (0..5).for_each(|_| whole_frame(context, EGL_SYNC_FENCE));
    let submits = submits::take();
    assert!(submits.len() >= 5, "{submits:x?}");
    let without = submits.iter().filter(|&flags| flags & MSM_SUBMIT_NO_IMPLICIT != 0).count();
    assert_eq!(without, 0, "of {} submits", submits.len());
}

fn plain_fences_keep_implicit_sync() {
    assert_implicit_sync(&start().1);
}

fn a_wait_for_another_contexts_plain_fence_keeps_implicit_sync() {
    let (display, consumer) = start();
    let producer = new_context(display);
    let sync = while_busy(&producer, || {
        let sync = frame(&producer, EGL_SYNC_FENCE);
        consumer.make_current().unwrap();
        sync.server_wait().unwrap();
        sync
    });
    assert_implicit_sync(&consumer);
    assert_signals(sync);
    sync.server_wait().unwrap();
    assert_implicit_sync(&consumer);
    assert_implicit_sync(&producer);
}

fn an_import_that_the_gpu_never_waits_for_keeps_implicit_sync() {
    let (display, context) = start();
    let fence = HeldFence::pending();
    let sync = display.import_fence(fence.fd()).unwrap();
    assert_pending(sync);
    fence.signal();
    assert_signals(sync);
    assert_implicit_sync(&context);
}

/// Checks that the interposer sees the flag, too.
fn costs_only_its_own_context(use_kernel_fence: fn(&Context)) {
    let (display, other) = start();
    let context = new_context(display);
    use_kernel_fence(&context);
    submits::take();
    whole_frame(&context, EGL_SYNC_FENCE);
    let submits = submits::take();
    assert!(submits.last().is_some_and(|flags| flags & MSM_SUBMIT_NO_IMPLICIT != 0), "{submits:x?}");
    assert_implicit_sync(&other);
}

fn a_native_fence_costs_only_its_own_context_implicit_sync() {
    costs_only_its_own_context(|context| whole_frame(context, EGL_SYNC_NATIVE_FENCE_ANDROID));
}

fn a_timeline_point_costs_only_its_own_context_implicit_sync() {
    costs_only_its_own_context(use_timeline);
}

fn a_swap_callback_keeps_implicit_sync() {
    let (display, context) = start();
    let (surface, swaps) = (Surface::pbuffer(display), leak(Counter::new()));
    surface.bind(&context);
    surface.on_swap(leak(|_| _ = swaps.add())).unwrap();
    for count in 1..=3 {
        while_busy(&context, || {
            context.clear(DRAWN);
            surface.swap().unwrap();
        });
        run_until(display, || swaps.get() == count);
    }
    drop(context);
    let submits = submits::take();
    assert!(submits.len() >= 3 && submits.iter().all(|flags| flags & MSM_SUBMIT_NO_IMPLICIT == 0), "{submits:x?}");
}

fn a_sync_callback_keeps_implicit_sync() {
    let (display, context) = start();
    for _ in 0..2 {
        let deliveries = while_busy(&context, || Counter::of(frame(&context, EGL_SYNC_FENCE)));
        run_until(display, || deliveries.get() == 1);
    }
    assert_implicit_sync(&context);
}

fn looking_up_a_function_keeps_implicit_sync() {
    for name in [c"eglDupTimelinePointFENCELINE", c"eglDupSyncobjFENCELINE", c"eglCreateSharedEventFENCELINE"] {
        assert!(!proc_address(name).is_null());
    }
    assert_implicit_sync(&start().1);
}

fn tracing_keeps_implicit_sync() {
    a_wait_for_another_contexts_plain_fence_keeps_implicit_sync();
}

fn a_gpu_without_timeline_syncobjs_keeps_implicit_sync() {
    submits::hide_timelines();
    a_wait_for_another_contexts_plain_fence_keeps_implicit_sync();
    a_swap_callback_keeps_implicit_sync();
}

fn rearming_a_plain_fence_keeps_implicit_sync() {
    let (display, context) = start();
    let sync = display.signaled_sync(EGL_SYNC_FENCE).unwrap();
    for _ in 0..3 {
        context.clear(DRAWN);
        sync.rearm(&[]).unwrap();
        assert_signals(sync);
    }
    assert_implicit_sync(&context);
}

fn a_wait_for_a_signalled_reusable_sync_keeps_implicit_sync() {
    let (display, context) = start();
    let sync = display.reusable_sync().unwrap();
    sync.signal().unwrap();
    sync.server_wait().unwrap();
    assert_implicit_sync(&context);
}
