//! Mesa still gives fences after a reset, and with no fd free, though it cannot export them then.

use std::ptr::null_mut;

use fenceline_client::fd::is_readable_within;
use fenceline_client::gl;
use fenceline_client::gl::GL_COLOR_BUFFER_BIT;
use fenceline_tests::Surface;
use fenceline_tests::event_loop::{Counter, run_until};
use fenceline_tests::gpu::{self, Driver};
use fenceline_tests::prelude::*;
use fenceline_tests::resources::FdLimit;
use fenceline_tests::submits::{self, Hold};

use crate::frames::*;
use crate::timelines::Point;

const RADEONSI: [Driver; 1] = [Driver::Radeonsi];

pub fn tests() -> Vec<Test> {
    tests![
        fences_are_made_and_signal_after_a_reset.on_drivers(&RADEONSI).also_on_mesa(),
        points_syncobjs_events_and_callbacks_signal_after_a_reset.on_drivers(&RADEONSI),
        a_fence_is_made_with_no_fd_free.on_drivers(&Driver::OVER_DRM_SHIM).also_on_mesa(),
        a_fence_made_with_no_fd_free_is_pending_and_can_be_exported_later.on_drivers(&RADEONSI).also_on_mesa(),
        a_point_and_an_event_placed_with_no_fd_free_still_signal.on_drivers(&HELD),
    ]
}

/// A display with a current context that survives a reset, and a pbuffer to draw to.
fn start_robust() -> Display {
    const RESET_NOTIFICATION_STRATEGY: EGLenum = 0x3138;
    const LOSE_CONTEXT_ON_RESET: EGLenum = 0x31BF;
    let display = gpu::display();
    let list = [EGL_CONTEXT_MAJOR_VERSION, 3, RESET_NOTIFICATION_STRATEGY, LOSE_CONTEXT_ON_RESET, EGL_NONE];
    let surface = Surface::pbuffer(display).raw();
    // SAFETY: the list is terminated, null stands for no config and no shared context, and EGL checks the handles.
    unsafe {
        let context = egl().eglCreateContext(display.raw(), null_mut(), null_mut(), list.as_ptr().cast());
        assert!(!context.is_null());
        assert_eq!(egl().eglMakeCurrent(display.raw(), surface, surface, context), EGL_TRUE);
    }
    display
}

#[track_caller]
fn robust_frame(display: Display, kind: EGLenum) -> SyncObject {
    // SAFETY: it takes no pointers.
    unsafe { gl().glClear(GL_COLOR_BUFFER_BIT) };
    display.create_sync(kind, &[]).unwrap()
}

fn fences_are_made_and_signal_after_a_reset() {
    let display = start_robust();
    assert_signals(robust_frame(display, EGL_SYNC_FENCE));
    submits::take();
    submits::refuse();
    for kind in [EGL_SYNC_FENCE, EGL_SYNC_NATIVE_FENCE_ANDROID].repeat(2) {
        let sync = robust_frame(display, kind);
        sync.server_wait().unwrap();
        assert_signals(sync);
        if kind == EGL_SYNC_NATIVE_FENCE_ANDROID {
            assert!(sync.dup_fence().is_err(), "a submit that was refused has no sync_file");
        }
        sync.destroy().unwrap();
    }
    assert!(!submits::take().is_empty(), "a submit was refused");
}

fn points_syncobjs_events_and_callbacks_signal_after_a_reset() {
    let display = start_robust();
    let reused = robust_frame(display, EGL_SYNC_FENCE);
    let (syncobj, deliveries) = (Point::of_syncobj(reused), Counter::of(reused));
    run_until(display, || deliveries.get() == 1);
    submits::refuse();

    for kind in [EGL_SYNC_FENCE, EGL_SYNC_NATIVE_FENCE_ANDROID] {
        let sync = robust_frame(display, kind);
        assert_eq!(last_error(), None, "the export that failed was the driver's own");
        Point::on_timeline(sync).assert_signals();
        assert_signals(sync);
    }
    let event = robust_frame(display, EGL_SYNC_METAL_SHARED_EVENT_ANGLE).copy_event().unwrap();
    assert_eq!(event.wait(1, PATIENCE), Ok(Satisfied));
    reused.rearm(&[]).unwrap();
    syncobj.assert_signals();
    run_until(display, || deliveries.get() == 2);
}

fn a_fence_is_made_with_no_fd_free() {
    let (_, context) = start();
    let _limit = FdLimit::full();
    (0..3).for_each(|_| whole_frame(&context, EGL_SYNC_FENCE));
}

fn a_fence_made_with_no_fd_free_is_pending_and_can_be_exported_later() {
    let (_, context) = start();
    before_and_after_using_timeline(&context, || {
        let hold = Hold::start();
        let limit = FdLimit::full();
        let [plain, native] = [EGL_SYNC_FENCE, EGL_SYNC_NATIVE_FENCE_ANDROID].map(|kind| frame(&context, kind));
        [plain, native].into_iter().for_each(assert_pending);
        drop(limit);
        let fd = native.dup_fence().unwrap();
        assert!(!is_readable_within(&fd, Duration::ZERO).unwrap());
        hold.release();
        assert!(is_readable_within(&fd, PATIENCE).unwrap());
        [plain, native].into_iter().for_each(assert_signals);
    });
}

fn a_point_and_an_event_placed_with_no_fd_free_still_signal() {
    let (display, context) = start();
    use_timeline(&context);
    let (event, hold) = (display.create_event().unwrap(), Hold::start());
    let limit = FdLimit::full();
    let sync = frame(&context, EGL_SYNC_FENCE);
    display.signal_after_commands(event, 1).unwrap();
    assert_eq!(event.value(), Ok(0));
    drop(limit);
    let point = Point::on_timeline(sync);
    hold.release();
    point.assert_signals();
    assert_eq!(event.wait(1, PATIENCE), Ok(Satisfied));
}
