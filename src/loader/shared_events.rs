//! The C side of the shared event calls. A handle is a number, and is never read through.

use std::ffi::{c_int, c_void};
use std::os::fd::IntoRawFd;

use super::arguments::{self, display, done, handle, output, wait_status};
use crate::egl::{Result, shared_event};
use crate::khronos::tokens::TRUE;
use crate::khronos::*;

pub fn copy(dpy: EGLDisplay, sync: EGLSync) -> Result<*mut c_void> {
    arguments::sync(dpy, sync)?.copy_event().map(handle)
}

pub fn create(dpy: EGLDisplay, fd: c_int) -> Result<*mut c_void> {
    shared_event::create(display(dpy)?, fd).map(handle)
}

pub fn retain(event: *mut c_void) -> Result<EGLBoolean> {
    done(shared_event::retain(event.addr()))
}

pub fn release(event: *mut c_void) -> Result<EGLBoolean> {
    done(shared_event::release(event.addr()))
}

pub fn signal(event: *mut c_void, value: u64) -> Result<EGLBoolean> {
    done(shared_event::signal(event.addr(), value))
}

/// # Safety
/// `value` is null or writable.
pub unsafe fn query(event: *mut c_void, value: *mut u64) -> Result<EGLBoolean> {
    let (output, value) = (output(value)?, shared_event::query(event.addr())?);
    // SAFETY: the caller's contract.
    unsafe { output.write(value) };
    Ok(TRUE)
}

pub fn wait(event: *mut c_void, value: u64, timeout: EGLTime) -> Result<EGLint> {
    shared_event::wait(event.addr(), value, timeout).map(wait_status)
}

pub fn dup(event: *mut c_void) -> Result<c_int> {
    Ok(shared_event::export(event.addr())?.into_raw_fd())
}
