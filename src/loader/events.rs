//! The C side of the event loop calls. Each `unsafe fn` here trusts its pointers as far as the call's spec does.

use std::ffi::{c_int, c_void};
use std::ptr::with_exposed_provenance_mut as pointer;
use std::sync::Arc;

use super::arguments::output;
use super::call::clear_error;
use crate::egl::events::{DrmEvent, Handler, Payload};
use crate::egl::{Code, Display, Error, Result};
use crate::khronos::tokens::TRUE;
use crate::khronos::*;

pub type SyncProc = unsafe extern "C" fn(EGLDisplay, EGLSync, *mut c_void);
pub type SwapProc = unsafe extern "C" fn(EGLDisplay, EGLSurface, u64, u64, *mut c_void);
pub type DrmEventProc = unsafe extern "C" fn(EGLDisplay, *const c_void, *mut c_void);

pub unsafe fn prepare(
    display: &Display,
    objects: *mut c_int,
    size: EGLint,
    count: *mut EGLint,
    timeout: *mut EGLint,
) -> Result<EGLBoolean> {
    if !display.is_initialized() {
        return Err(Error::NO_DISPLAY.not_initialized());
    }
    let count = output(count)?;
    if !objects.is_null() && size < 0 {
        return Err(Code::BadParameter.because("the size of the array is negative"));
    }
    let (fd, ready) = display.prepare_events()?;
    // SAFETY: the application's outputs. Each that may be null is checked, and the array has room for `size`.
    unsafe {
        // A null array asks how many objects there are. Any other gets no more than fit.
        count.write((objects.is_null() || size > 0).into());
        if !objects.is_null() && size > 0 {
            objects.write(fd);
        }
        if !timeout.is_null() {
            timeout.write(if ready { 0 } else { -1 });
        }
    }
    Ok(TRUE)
}

pub fn dispatch(display: &Display) -> Result<EGLBoolean> {
    display.dispatch_events()?;
    // A callback may have left an error of its own.
    clear_error();
    Ok(TRUE)
}

pub unsafe fn copy(event: *const c_void) -> Result<DrmEvent> {
    if event.is_null() {
        return Err(Code::BadParameter.because("the DRM event is null"));
    }
    // SAFETY: the application's event has its header, and as many bytes as that claims.
    DrmEvent::copy(|length| unsafe { std::slice::from_raw_parts(event.cast(), length) })
}

pub unsafe fn on_signal(dpy: EGLDisplay, sync: EGLSync, call: Option<SyncProc>, user: *mut c_void) -> Option<Handler> {
    let (call, [dpy, sync, user]) = (call?, [dpy, sync, user].map(<*mut c_void>::expose_provenance));
    // SAFETY: the application gave this function for these arguments.
    Some(Arc::new(move |_| unsafe { call(pointer(dpy), pointer(sync), pointer(user)) }))
}

pub unsafe fn on_swap(dpy: EGLDisplay, of: EGLSurface, call: Option<SwapProc>, user: *mut c_void) -> Option<Handler> {
    let (call, [dpy, surface, user]) = (call?, [dpy, of, user].map(<*mut c_void>::expose_provenance));
    Some(Arc::new(move |payload| {
        if let Payload::Swap { frame, time } = *payload {
            // SAFETY: the application gave this function for these arguments.
            unsafe { call(pointer(dpy), pointer(surface), frame, time, pointer(user)) }
        }
    }))
}

pub unsafe fn on_drm_event(dpy: EGLDisplay, call: Option<DrmEventProc>, user: *mut c_void) -> Option<Handler> {
    let (call, [dpy, user]) = (call?, [dpy, user].map(<*mut c_void>::expose_provenance));
    Some(Arc::new(move |payload| {
        if let Payload::Drm(event) = payload {
            // SAFETY: the application gave this function for these arguments, and the copy outlives the call.
            unsafe { call(pointer(dpy), event.words().as_ptr().cast(), pointer(user)) }
        }
    }))
}
