//! An application's side of `EGL_INTEL_native_event_objects` and `EGL_FENCELINE_events`.

use std::ffi::c_void;
use std::os::fd::BorrowedFd;
use std::ptr::{from_ref, null_mut};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use fenceline_client::raw::{DrmEvent, EGLDisplay, EGLSync};
use fenceline_client::tokens::EGL_TRUE;
use fenceline_client::{Display, Result, SyncObject, check, egl, fd};

use crate::PATIENCE;

/// Keeps a callback, or what it refers to, for the rest of the process.
pub fn leak<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}

/// What `eglPrepareForEventsWaitINTEL` gave.
#[derive(Clone, Copy, Debug)]
pub struct Prepared {
    /// Open until `eglTerminate`.
    pub fd: BorrowedFd<'static>,
    pub timeout: i32,
}

impl Prepared {
    pub fn is_readable_within(self, time: Duration) -> bool {
        fd::is_readable_within(self.fd, time).unwrap()
    }
}

pub fn prepare(display: Display) -> Result<Prepared> {
    let (mut fd, mut count, mut timeout) = (-1, -1, i32::MIN);
    // SAFETY: each output is a live integer, and one is the room that is stated.
    check(unsafe { egl().eglPrepareForEventsWaitINTEL(display.raw(), &mut fd, 1, &mut count, &mut timeout) } != 0)?;
    assert!(count == 1 && matches!(timeout, -1 | 0), "{count} fds and a timeout of {timeout}");
    // SAFETY: the driver keeps it open until the display is terminated, and no test uses it after that.
    Ok(Prepared { fd: unsafe { BorrowedFd::borrow_raw(fd) }, timeout })
}

pub fn dispatch(display: Display) -> Result<()> {
    // SAFETY: EGL checks the handle, and every callback that was set lives forever.
    check(unsafe { egl().eglDispatchEventsINTEL(display.raw()) } == EGL_TRUE)
}

/// One turn of a loop: prepares, sleeps if EGL allows it, and dispatches. Panics if nothing wakes it.
#[track_caller]
pub fn turn(display: Display) -> Result<()> {
    let prepared = prepare(display)?;
    assert!(prepared.timeout == 0 || prepared.is_readable_within(PATIENCE), "nothing woke the loop");
    dispatch(display)
}

#[track_caller]
pub fn run_until(display: Display, mut done: impl FnMut() -> bool) {
    let start = std::time::Instant::now();
    while !done() {
        assert!(start.elapsed() < 2 * PATIENCE, "the loop turns, but what it waits for does not come");
        turn(display).unwrap();
    }
}

pub fn on_signal<F: Fn(SyncObject) + Sync>(sync: SyncObject, callback: &'static F) -> Result<()> {
    unsafe extern "C" fn call<F: Fn(SyncObject)>(display: EGLDisplay, sync: EGLSync, user: *mut c_void) {
        // SAFETY: `user` is the `&'static F` that was set with this function.
        (unsafe { &*user.cast::<F>() })(SyncObject::from_raw(Display::from_raw(display), sync));
    }
    let (display, user) = (sync.display().raw(), from_ref(callback).cast_mut().cast());
    // SAFETY: EGL checks the handles, and `user` is what `call` expects.
    check(unsafe { egl().eglSetSyncCallbackFENCELINE(display, sync.raw(), Some(call::<F>), user) } == EGL_TRUE)
}

pub fn remove_callback(sync: SyncObject) -> Result<()> {
    // SAFETY: EGL checks the handles.
    check(unsafe { egl().eglSetSyncCallbackFENCELINE(sync.display().raw(), sync.raw(), None, null_mut()) } == EGL_TRUE)
}

/// Counts deliveries. Sequentially consistent, so that threads can take turns by it.
#[derive(Default)]
pub struct Counter(AtomicUsize);

impl Counter {
    pub const fn new() -> Self {
        Self(AtomicUsize::new(0))
    }

    /// A new counter, set as the callback of `sync`.
    #[track_caller]
    pub fn of(sync: SyncObject) -> &'static Self {
        let counter = leak(Self::new());
        counter.watch(sync).unwrap();
        counter
    }

    pub fn watch(&'static self, sync: SyncObject) -> Result<()> {
        unsafe extern "C" fn count(_: EGLDisplay, _: EGLSync, user: *mut c_void) {
            // SAFETY: `user` is the `&'static Counter` that was set with this function.
            unsafe { &*user.cast::<Counter>() }.add();
        }
        let (display, user) = (sync.display().raw(), from_ref(self).cast_mut().cast());
        // SAFETY: EGL checks the handles, and `user` is what `count` expects.
        check(unsafe { egl().eglSetSyncCallbackFENCELINE(display, sync.raw(), Some(count), user) } == EGL_TRUE)
    }

    /// Returns the new count.
    pub fn add(&self) -> usize {
        self.0.fetch_add(1, Ordering::SeqCst) + 1
    }

    pub fn get(&self) -> usize {
        self.0.load(Ordering::SeqCst)
    }
}

/// The bytes of a DRM event whose header states their length. `tag` stands where a vblank has its user data.
pub fn drm_event(kind: u32, length: usize, tag: u64) -> Vec<u8> {
    let header = [kind.to_ne_bytes(), (length as u32).to_ne_bytes()].concat();
    header.into_iter().chain(tag.to_ne_bytes().into_iter().cycle()).take(length.max(size_of::<DrmEvent>())).collect()
}

pub fn forward(display: Display, event: &[u8]) -> Result<()> {
    let stated = u32::from_ne_bytes(event[4..8].try_into().unwrap());
    assert!(event.len() >= stated as usize);
    // SAFETY: the bytes hold a header, and as much as it states.
    check(unsafe { egl().eglForwardEventINTEL(display.raw(), event.as_ptr().cast()) } == EGL_TRUE)
}

pub fn on_drm_event<F: Fn(Display, &[u8]) + Sync>(display: Display, callback: &'static F) -> Result<()> {
    unsafe extern "C" fn call<F: Fn(Display, &[u8])>(display: EGLDisplay, event: *const DrmEvent, user: *mut c_void) {
        assert!(event.cast::<u64>().is_aligned(), "C reads 64-bit fields through this pointer");
        // SAFETY: the driver passes a whole event, and `user` is the `&'static F` that was set with this function.
        let (callback, bytes) =
            unsafe { (&*user.cast::<F>(), std::slice::from_raw_parts(event.cast(), (*event).length as usize)) };
        callback(Display::from_raw(display), bytes);
    }
    let user = from_ref(callback).cast_mut().cast();
    // SAFETY: EGL checks the handle, and `user` is what `call` expects.
    check(unsafe { egl().eglSetDrmEventCallbackFENCELINE(display.raw(), Some(call::<F>), user) } == EGL_TRUE)
}

pub fn remove_drm_callback(display: Display) -> Result<()> {
    // SAFETY: EGL checks the handle.
    check(unsafe { egl().eglSetDrmEventCallbackFENCELINE(display.raw(), None, null_mut()) } == EGL_TRUE)
}
