//! Turns C arguments into typed values, and results back. Each `unsafe fn` here trusts its pointers as far as the
//! call's spec does.

use std::ffi::{c_int, c_void};
use std::os::fd::{IntoRawFd, OwnedFd};
use std::ptr::NonNull;

use super::call::PANICKED;
use crate::cl;
use crate::egl::attribs::{Attribs, Name};
use crate::egl::{Code, Display, Function, Handle, Result, SyncRef};
use crate::host::guard;
use crate::khronos::*;
use crate::pipe::Waited;
use crate::util::settings::SETTINGS;

pub fn display(raw: EGLDisplay) -> Result<&'static Display> {
    Display::find(raw.addr()).ok_or(Code::BadDisplay.because("the handle is not a display"))
}

pub fn find(dpy: EGLDisplay, sync: EGLSync) -> Result<SyncRef<'static>> {
    display(dpy)?.sync(Handle(sync.addr()))
}

/// Checked before the call does anything, and written only once it has succeeded.
pub fn output<T>(pointer: *mut T) -> Result<NonNull<T>> {
    NonNull::new(pointer).ok_or(Code::BadParameter.because("the output pointer is null"))
}

pub unsafe fn store<T>(pointer: *mut T, call: impl FnOnce() -> Result<T>) -> Result<EGLBoolean> {
    // SAFETY: the application's output.
    unsafe { output(pointer)?.write(call()?) };
    Ok(tokens::TRUE)
}

/// Reads a list of `EGLint` or of `EGLAttrib`. A null list is an empty one.
pub unsafe fn attribs<T: Copy + TryInto<EGLAttrib>>(mut list: *const T) -> Attribs {
    let mut attribs = Attribs::parse(|| {
        // SAFETY: the list ends in `EGL_NONE`, where the parser stops.
        let word = unsafe { list.as_ref() }.inspect(|_| list = list.wrapping_add(1));
        word.and_then(|&word| word.try_into().ok()).unwrap_or(tokens::NONE as EGLAttrib)
    });
    // SAFETY: a CL event in the list stays alive through the call.
    attribs.cl_event = attribs.get(Name::ClEvent).map(|value| unsafe { cl::Handle::new(value.cast_unsigned()) });
    attribs
}

/// The handle of a sync or of a shared event is a number, and is never read through.
pub fn handle(result: Result<usize>) -> Result<*mut c_void> {
    result.map(std::ptr::without_provenance_mut)
}

pub fn done(result: Result<()>) -> Result<EGLBoolean> {
    result.map(|()| tokens::TRUE)
}

pub fn raw_fd(result: Result<OwnedFd>) -> Result<c_int> {
    result.map(IntoRawFd::into_raw_fd)
}

pub fn wait(wait: impl FnOnce() -> Result<Waited>) -> Result<EGLint> {
    Ok(match guard(Err(PANICKED), wait)? {
        Waited::Signalled => tokens::CONDITION_SATISFIED,
        Waited::TimedOut => tokens::TIMEOUT_EXPIRED,
    })
}

pub fn client_wait(sync: SyncRef<'_>, flags: EGLint, timeout: EGLTime) -> Result<EGLint> {
    let is_over = sync.known_status() == Some(true) && SETTINGS.trace.is_none();
    if is_over { Ok(tokens::CONDITION_SATISFIED) } else { wait(move || sync.client_wait(flags, timeout)) }
}

pub unsafe fn attrib<T: TryFrom<EGLenum>>(sync: SyncRef<'_>, name: EGLint, value: *mut T) -> Result<EGLBoolean> {
    let token = || match sync.known_status().filter(|_| name.cast_unsigned() == tokens::SYNC_STATUS) {
        Some(signalled) => Ok(if signalled { tokens::SIGNALED } else { tokens::UNSIGNALED }),
        None => guard(Err(PANICKED), move || sync.attrib(name.cast_unsigned())),
    };
    // SAFETY: the application's output.
    unsafe { store(value, || T::try_from(token()?).or(Err(PANICKED))) }
}

pub unsafe fn create<T>(function: Function, dpy: EGLDisplay, kind: EGLenum, list: *const T) -> Result<EGLSync>
where
    T: Copy + TryInto<EGLAttrib>,
{
    // SAFETY: the application's list.
    handle(display(dpy)?.create_sync(function, kind, &unsafe { attribs(list) }).map(|sync| sync.0))
}

pub unsafe fn dup_timeline_point(sync: SyncRef<'_>, point: *mut u64) -> Result<c_int> {
    let (point, (fd, value)) = (output(point)?, sync.dup_timeline_point()?);
    // SAFETY: the application's output.
    unsafe { point.write(value) };
    Ok(fd.into_raw_fd())
}
