//! Turns C arguments into typed values, and results back.

use std::ffi::c_void;
use std::ptr::NonNull;

use crate::cl;
use crate::egl::attribs::{Attribs, Name};
use crate::egl::{Code, Display, Handle, Result, SyncRef};
use crate::khronos::tokens;
use crate::khronos::{EGLAttrib, EGLBoolean, EGLDisplay, EGLSync, EGLint};
use crate::util::time::Waited;

#[inline(always)]
pub fn display(raw: EGLDisplay) -> Result<&'static Display> {
    Display::find(raw.addr()).ok_or(Code::BadDisplay.because("the handle is not a display"))
}

#[inline(always)]
pub fn sync(dpy: EGLDisplay, sync: EGLSync) -> Result<SyncRef<'static>> {
    display(dpy)?.sync(Handle(sync.addr()))
}

/// Checked before the call does anything, and written only once it has succeeded.
#[inline]
pub fn output<T>(pointer: *mut T) -> Result<NonNull<T>> {
    NonNull::new(pointer).ok_or(Code::BadParameter.because("the output pointer is null"))
}

/// The two widths in which EGL passes attributes.
pub trait Word: Copy {
    fn widen(self) -> EGLAttrib;
    fn from_token(token: u32) -> Self;
}

impl Word for EGLint {
    fn widen(self) -> EGLAttrib {
        self as EGLAttrib
    }

    fn from_token(token: u32) -> Self {
        token.cast_signed()
    }
}

impl Word for EGLAttrib {
    fn widen(self) -> EGLAttrib {
        self
    }

    fn from_token(token: u32) -> Self {
        token as Self
    }
}

/// Reads the words of a list one by one. A null list is an empty one.
///
/// # Safety
/// `list` is null or ends in `EGL_NONE`, and the reader is not called again once it has given that name.
pub unsafe fn reader<T: Word>(mut list: *const T) -> impl FnMut() -> EGLAttrib {
    move || {
        // SAFETY: the caller's contract.
        let Some(word) = (unsafe { list.as_ref() }) else { return tokens::NONE as EGLAttrib };
        list = list.wrapping_add(1);
        word.widen()
    }
}

/// # Safety
/// `list` is null or ends in `EGL_NONE`, and any CL event in it stays alive through the call.
pub unsafe fn attribs<T: Word>(list: *const T) -> Attribs {
    // SAFETY: the caller's contract, and the parser stops at `EGL_NONE`.
    let mut attribs = Attribs::parse(unsafe { reader(list) });
    // SAFETY: the caller's contract.
    attribs.cl_event = attribs.get(Name::ClEvent).map(|value| unsafe { cl::Handle::new(value.cast_unsigned()) });
    attribs
}

pub fn handle(number: usize) -> *mut c_void {
    std::ptr::without_provenance_mut(number)
}

pub fn done(result: Result<()>) -> Result<EGLBoolean> {
    result.map(|()| tokens::TRUE)
}

pub fn wait_status(waited: Waited) -> EGLint {
    match waited {
        Waited::Signalled => tokens::CONDITION_SATISFIED,
        Waited::TimedOut => tokens::TIMEOUT_EXPIRED,
    }
}
