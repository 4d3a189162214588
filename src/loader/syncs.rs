//! The C side of the sync calls. Each `unsafe fn` here trusts its pointers as far as the call's spec does.

use std::ffi::c_int;
use std::os::fd::IntoRawFd;

use super::arguments::{self, Word, attribs, display, done, handle, output, wait_status};
use crate::egl::{Door, Result};
use crate::khronos::tokens::TRUE;
use crate::khronos::*;

unsafe fn create_at<T: Word>(door: Door, dpy: EGLDisplay, kind: EGLenum, list: *const T) -> Result<EGLSync> {
    // SAFETY: the application's list.
    Ok(handle(display(dpy)?.create_sync(door, kind, &unsafe { attribs(list) })?.0))
}

pub unsafe fn create(dpy: EGLDisplay, kind: EGLenum, list: *const EGLAttrib) -> Result<EGLSync> {
    // SAFETY: the application's list.
    unsafe { create_at(Door::CreateSync, dpy, kind, list) }
}

pub unsafe fn create_khr(dpy: EGLDisplay, kind: EGLenum, list: *const EGLint) -> Result<EGLSync> {
    // SAFETY: the application's list.
    unsafe { create_at(Door::CreateSyncKhr, dpy, kind, list) }
}

pub unsafe fn create_64_khr(dpy: EGLDisplay, kind: EGLenum, list: *const EGLAttrib) -> Result<EGLSync> {
    // SAFETY: the application's list.
    unsafe { create_at(Door::CreateSync64Khr, dpy, kind, list) }
}

#[inline(always)]
pub fn destroy(dpy: EGLDisplay, sync: EGLSync) -> Result<EGLBoolean> {
    done(arguments::sync(dpy, sync)?.destroy())
}

#[inline(always)]
pub fn client_wait(dpy: EGLDisplay, sync: EGLSync, flags: EGLint, timeout: EGLTime) -> Result<EGLint> {
    arguments::sync(dpy, sync)?.client_wait(flags, timeout).map(wait_status)
}

pub fn server_wait(dpy: EGLDisplay, sync: EGLSync, flags: EGLint) -> Result<EGLBoolean> {
    done(arguments::sync(dpy, sync)?.server_wait(flags))
}

#[inline(always)]
pub unsafe fn attrib<T: Word>(dpy: EGLDisplay, sync: EGLSync, name: EGLint, value: *mut T) -> Result<EGLBoolean> {
    let (sync, value) = (arguments::sync(dpy, sync)?, output(value)?);
    let token = sync.attrib(name.cast_unsigned())?;
    // SAFETY: the application's output.
    unsafe { value.write(T::from_token(token)) };
    Ok(TRUE)
}

#[inline(always)]
pub fn signal(dpy: EGLDisplay, sync: EGLSync, mode: EGLenum) -> Result<EGLBoolean> {
    done(arguments::sync(dpy, sync)?.signal_khr(mode))
}

pub unsafe fn unsignal(dpy: EGLDisplay, sync: EGLSync, list: *const EGLAttrib) -> Result<EGLBoolean> {
    // SAFETY: the application's list.
    done(arguments::sync(dpy, sync)?.unsignal(&unsafe { attribs(list) }))
}

pub unsafe fn client_signal(dpy: EGLDisplay, sync: EGLSync, list: *const EGLAttrib) -> Result<EGLBoolean> {
    // SAFETY: the application's list.
    done(arguments::sync(dpy, sync)?.client_signal(&unsafe { attribs(list) }))
}

pub fn dup_sync_file(dpy: EGLDisplay, sync: EGLSync) -> Result<c_int> {
    Ok(arguments::sync(dpy, sync)?.dup_sync_file()?.into_raw_fd())
}

pub unsafe fn dup_timeline_point(dpy: EGLDisplay, sync: EGLSync, point: *mut u64) -> Result<c_int> {
    let (sync, point) = (arguments::sync(dpy, sync)?, output(point)?);
    let (fd, value) = sync.dup_timeline_point()?;
    // SAFETY: the application's output.
    unsafe { point.write(value) };
    Ok(fd.into_raw_fd())
}

pub fn dup_syncobj(dpy: EGLDisplay, sync: EGLSync) -> Result<c_int> {
    Ok(arguments::sync(dpy, sync)?.dup_syncobj()?.into_raw_fd())
}
