//! Which handles name a sync, and which do not.

use std::collections::HashSet;
use std::ptr::{null, null_mut};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;

use fenceline_client::check;
use fenceline_tests::prelude::*;
use fenceline_tests::software_display;

pub fn tests() -> Vec<Test> {
    tests![
        core_and_khr_calls_share_their_handles.shares_process(),
        a_destroyed_handle_is_refused.shares_process(),
        a_stale_handle_never_names_a_new_sync.shares_process(),
        a_handle_that_is_destroyed_under_a_query_is_never_another_sync.shares_process(),
        a_handle_of_another_display_is_refused.shares_process(),
        a_made_up_handle_is_refused,
        a_made_up_display_is_refused.shares_process(),
    ]
}

/// Checks that each call that takes a sync fails with `error`.
#[track_caller]
pub fn assert_refused(sync: SyncObject, error: Error) {
    let (egl, display, raw, mut value) = (egl(), sync.display().raw(), sync.raw(), 0);
    // SAFETY: the driver checks the handles, and the output is live.
    let khr = unsafe {
        [
            check(egl.eglGetSyncAttribKHR(display, raw, EGL_SYNC_STATUS as EGLint, &mut value) != EGL_FALSE),
            check(egl.eglClientWaitSyncKHR(display, raw, 0, 0) != 0),
            check(egl.eglWaitSyncKHR(display, raw, 0) != 0),
            check(egl.eglDestroySyncKHR(display, raw) != EGL_FALSE),
        ]
    };
    assert_eq!(khr, [Err(error); 4], "{sync:x?}");
    let others = [
        sync.attrib(EGL_SYNC_TYPE).map(drop),
        sync.is_signaled().map(drop),
        sync.wait(FOREVER).map(drop),
        sync.server_wait(),
        sync.signal(),
        sync.client_signal(&[]),
        sync.rearm(&[]),
        sync.dup_fence().map(drop),
        sync.copy_event().map(drop),
        sync.destroy(),
    ];
    assert_eq!(others, [Err(error); 10], "{sync:x?}");
}

fn core_and_khr_calls_share_their_handles() {
    let display = display();
    let _context = Context::new(display).unwrap();
    let (egl, mut kind) = (egl(), 0);

    let core = display.fence().unwrap();
    // SAFETY: the handles are live, and so is the output.
    unsafe {
        assert_eq!(egl.eglWaitSyncKHR(display.raw(), core.raw(), 0), EGL_TRUE as EGLint);
        assert_eq!(egl.eglClientWaitSyncKHR(display.raw(), core.raw(), 0, u64::MAX), EGL_CONDITION_SATISFIED as EGLint);
        assert_eq!(egl.eglGetSyncAttribKHR(display.raw(), core.raw(), EGL_SYNC_TYPE as EGLint, &mut kind), EGL_TRUE);
        assert_eq!(egl.eglDestroySyncKHR(display.raw(), core.raw()), EGL_TRUE);
    }
    assert_eq!(kind, EGL_SYNC_FENCE as EGLint);
    assert_eq!(core.destroy(), Err(Error::BAD_PARAMETER));

    // SAFETY: the list may be null.
    let khr = SyncObject::from_raw(display, unsafe { egl.eglCreateSyncKHR(display.raw(), EGL_SYNC_FENCE, null()) });
    khr.server_wait().unwrap();
    assert_signals(khr);
    khr.destroy().unwrap();
}

fn a_destroyed_handle_is_refused() {
    let display = display();
    let _context = Context::new(display).unwrap();
    for kind in all_types() {
        for sync in [display.create_sync(kind, &[]).unwrap(), display.signaled_sync(kind).unwrap()] {
            sync.destroy().unwrap();
            assert_refused(sync, Error::BAD_PARAMETER);
        }
    }
}

fn a_stale_handle_never_names_a_new_sync() {
    let display = display();
    let mut seen = HashSet::new();
    // More than a 16-bit generation could tell apart.
    for _ in 0..if Need::FullSpeed.is_expected() { 70_000 } else { 1000 } {
        let sync = display.reusable_sync().unwrap();
        assert!(seen.insert(sync.raw()), "{sync:x?} was handed out before");
        sync.destroy().unwrap();
    }
}

fn a_handle_that_is_destroyed_under_a_query_is_never_another_sync() {
    let display = display();
    // Relaxed: the driver must cope with a handle from any moment.
    let (latest, done) = (AtomicUsize::new(0), AtomicBool::new(false));
    thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Ordering::Relaxed) {
                let pending = SyncObject::from_raw(display, latest.load(Ordering::Relaxed) as _);
                let status = pending.is_signaled();
                assert!(matches!(status, Ok(false) | Err(Error::BAD_PARAMETER)), "{status:?}");
            }
        });
        for _ in 0..if Need::FullSpeed.is_expected() { 100_000 } else { 3000 } {
            let pending = display.reusable_sync().unwrap();
            latest.store(pending.raw() as usize, Ordering::Relaxed);
            pending.destroy().unwrap();
            display.signaled_sync(EGL_SYNC_FENCE).unwrap().destroy().unwrap();
        }
        done.store(true, Ordering::Relaxed);
    });
}

fn a_handle_of_another_display_is_refused() {
    let (theirs, ours) = (software_display(), display());
    let _context = Context::new(ours).unwrap();
    let (foreign, own) = (theirs.reusable_sync().unwrap(), ours.reusable_sync().unwrap());
    assert_refused(SyncObject::from_raw(ours, foreign.raw()), Error::BAD_PARAMETER);
    assert_pending(foreign);
    assert_pending(own);
}

fn a_made_up_handle_is_refused() {
    let display = display();
    let context = Context::new(display).unwrap();
    let (live, event) = (display.reusable_sync().unwrap(), display.create_event().unwrap());
    let near = (0..usize::BITS).map(|bit| live.raw() as usize ^ 1 << bit);
    let others = [display.raw(), context.raw(), event.raw()].map(|handle| handle as usize);
    for handle in near.chain(others).chain([0, 1, 0xdead_beef, usize::MAX]) {
        assert_refused(SyncObject::from_raw(display, handle as _), Error::BAD_PARAMETER);
    }
    assert_pending(live);
}

fn a_made_up_display_is_refused() {
    let display = display();
    let _context = Context::new(display).unwrap();
    let live = display.reusable_sync().unwrap();
    for made_up in [null_mut(), 0xdead_beef_usize as _, live.raw()].map(Display::from_raw) {
        assert_eq!(made_up.fence(), Err(Error::BAD_DISPLAY));
        assert_eq!(made_up.create_sync_khr(EGL_SYNC_FENCE, &[]), Err(Error::BAD_DISPLAY));
        assert_eq!(made_up.create_sync_64(EGL_SYNC_FENCE, &[]), Err(Error::BAD_DISPLAY));
        assert_refused(SyncObject::from_raw(made_up, live.raw()), Error::BAD_DISPLAY);
    }
    assert_pending(live);
}
