//! Mesa's calls that Fenceline has to know of. Each `unsafe fn` here passes the application's arguments on as they came.

use std::ffi::{c_char, c_int, c_void};
use std::os::fd::BorrowedFd;
use std::ptr::with_exposed_provenance_mut as pointer;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::arguments::{self, display, reader};
use super::call::{clear_error, fail};
use super::devices::loaded_library;
use crate::egl::debug::{self, Message, Sink};
use crate::egl::events::Swaps;
use crate::egl::{Display, Error, Result};
use crate::host::{c_str, glvnd, mesa};
use crate::khronos::tokens::{self, FALSE, SUCCESS, TRUE};
use crate::khronos::*;

/// The DRM fd of the application's GBM device.
///
/// # Safety
/// The device is alive while the fd is in use.
unsafe fn gbm_fd<'a>(display: &Display) -> Option<BorrowedFd<'a>> {
    let gbm = Some(display.gbm.load(Relaxed)).filter(|gbm| *gbm != 0)?;
    let library = loaded_library("libgbm.so.1".as_ref())?;
    // SAFETY: that is the function's type, and the caller vouches for the device, which owns the fd.
    unsafe {
        let fd = library.get::<unsafe extern "C" fn(*mut c_void) -> c_int>(b"gbm_device_get_fd\0").ok()?(pointer(gbm));
        (fd >= 0).then(|| BorrowedFd::borrow_raw(fd))
    }
}

pub unsafe fn initialize(dpy: EGLDisplay, major: *mut EGLint, minor: *mut EGLint) -> Result<EGLBoolean> {
    let display = display(dpy)?;
    let mut version = (0, 0);
    // SAFETY: the outputs are locals, and Mesa has just used the GBM device when we ask for its fd.
    let initialized = unsafe {
        display.initialize(
            || (mesa().eglInitialize)(dpy, &mut version.0, &mut version.1) != FALSE,
            || (mesa().eglTerminate)(dpy) != FALSE,
            || gbm_fd(display),
        )?
    };
    if initialized {
        for (output, value) in [(major, version.0), (minor, version.1)] {
            // SAFETY: the application's outputs, each null or writable.
            if let Some(output) = unsafe { output.as_mut() } {
                *output = value;
            }
        }
        // Our own questions to Mesa may have left an error there.
        clear_error();
    }
    Ok(initialized.into())
}

pub unsafe fn terminate(dpy: EGLDisplay) -> Result<EGLBoolean> {
    // SAFETY: passed on.
    let terminated = display(dpy)?.terminate(|| unsafe { (mesa().eglTerminate)(dpy) } != FALSE);
    Ok(terminated.map(EGLBoolean::from).unwrap_or_else(|| {
        clear_error();
        TRUE
    }))
}

pub unsafe fn query_string(dpy: EGLDisplay, name: EGLint) -> Result<*const c_char> {
    // SAFETY: passed on.
    let theirs = unsafe { (mesa().eglQueryString)(dpy, name) };
    // SAFETY: Mesa's strings are constants, or part of a display, which it never frees.
    match (Display::find(dpy.addr()), unsafe { c_str(theirs) }) {
        (Some(display), Some(theirs)) => Ok(display.string(name, theirs)?.as_ptr()),
        _ => Ok(theirs),
    }
}

pub unsafe fn create_context(
    dpy: EGLDisplay,
    config: EGLConfig,
    share: EGLContext,
    list: *const EGLint,
) -> Result<EGLContext> {
    // SAFETY: passed on.
    let context = unsafe { (mesa().eglCreateContext)(dpy, config, share, list) };
    if let Some(session) = display(dpy)?.running_session().filter(|_| !context.is_null()) {
        session.contexts.created(context.addr());
    }
    Ok(context)
}

pub unsafe fn destroy_context(dpy: EGLDisplay, context: EGLContext) -> Result<EGLBoolean> {
    // Before Mesa frees it, and can give the address to another thread's new context.
    if let Some(session) = display(dpy)?.running_session() {
        session.contexts.destroyed(context.addr(), glvnd::current() == Some((dpy.addr(), context.addr())));
    }
    // SAFETY: passed on.
    Ok(unsafe { (mesa().eglDestroyContext)(dpy, context) })
}

/// Runs a call of Mesa's that makes `next` the current context.
fn switch_context(next: usize, call: impl FnOnce() -> EGLBoolean) -> EGLBoolean {
    let before = glvnd::current().filter(|(_, context)| *context != next);
    let switched = call();
    if let Some((display, context)) = before.filter(|_| switched != FALSE)
        && let Some(session) = Display::find(display).and_then(Display::running_session)
    {
        session.contexts.released(context);
    }
    switched
}

pub unsafe fn make_current(
    dpy: EGLDisplay,
    draw: EGLSurface,
    read: EGLSurface,
    context: EGLContext,
) -> Result<EGLBoolean> {
    // SAFETY: passed on.
    Ok(switch_context(context.addr(), || unsafe { (mesa().eglMakeCurrent)(dpy, draw, read, context) }))
}

pub fn release_thread() -> Result<EGLBoolean> {
    debug::label_thread(0);
    // SAFETY: the call has no arguments.
    Ok(switch_context(0, || unsafe { (mesa().eglReleaseThread)() }))
}

pub unsafe fn destroy_surface(dpy: EGLDisplay, surface: EGLSurface) -> Result<EGLBoolean> {
    if let Some(session) = display(dpy)?.running_session() {
        session.swaps.forget(surface.addr());
    }
    // SAFETY: passed on.
    Ok(unsafe { (mesa().eglDestroySurface)(dpy, surface) })
}

#[inline]
fn after_swap(dpy: EGLDisplay, surface: EGLSurface, swapped: EGLBoolean) -> Result<EGLBoolean> {
    if Swaps::are_any_watched()
        && swapped != FALSE
        && let Some(session) = display(dpy)?.running_session()
    {
        session.swaps.swapped(&session, surface.addr());
        clear_error();
    }
    Ok(swapped)
}

pub unsafe fn swap(dpy: EGLDisplay, surface: EGLSurface) -> Result<EGLBoolean> {
    // SAFETY: passed on.
    after_swap(dpy, surface, unsafe { (mesa().eglSwapBuffers)(dpy, surface) })
}

pub unsafe fn swap_with_damage_khr(
    dpy: EGLDisplay,
    surface: EGLSurface,
    rects: *const EGLint,
    count: EGLint,
) -> Result<EGLBoolean> {
    // SAFETY: passed on.
    after_swap(dpy, surface, unsafe { (mesa().eglSwapBuffersWithDamageKHR)(dpy, surface, rects, count) })
}

pub unsafe fn swap_with_damage_ext(
    dpy: EGLDisplay,
    surface: EGLSurface,
    rects: *const EGLint,
    count: EGLint,
) -> Result<EGLBoolean> {
    // SAFETY: passed on.
    after_swap(dpy, surface, unsafe { (mesa().eglSwapBuffersWithDamageEXT)(dpy, surface, rects, count) })
}

pub unsafe fn debug_control(callback: Option<DebugProc>, list: *const EGLAttrib) -> Result<EGLint> {
    // SAFETY: passed on.
    let status = unsafe { (mesa().eglDebugMessageControlKHR)(callback, list) };
    if status == SUCCESS {
        let sink = callback.map(|callback| -> Sink {
            Arc::new(move |message| {
                let Message { error, command, severity, thread_label, object_label, text } = *message;
                let (thread, object) = (pointer(thread_label), pointer(object_label));
                // SAFETY: the application gave this function for these arguments, and the strings outlive the call.
                unsafe {
                    callback(error.cast_unsigned(), command.as_ptr(), severity as EGLint, thread, object, text.as_ptr())
                }
            })
        });
        // SAFETY: the application's list, and `from_fn` below stops at its `EGL_NONE`.
        let mut next = unsafe { reader(list) };
        let name = |word| (word != tokens::NONE as EGLAttrib).then_some(word);
        debug::control(sink, std::iter::from_fn(|| Some((name(next())?, next()))));
    }
    Ok(status)
}

pub unsafe fn label(dpy: EGLDisplay, kind: EGLenum, object: *mut c_void, label: EGLLabel) -> Result<EGLint> {
    let number = label.expose_provenance();
    if kind == tokens::OBJECT_SYNC {
        clear_error();
        // This call returns its error as well as setting it.
        let labelled = arguments::sync(dpy, object).and_then(|sync| sync.set_label(number));
        let failed = labelled.map_err(Error::not_initialized).inspect_err(|error| fail(*error, &[dpy]));
        return Ok(failed.map_or_else(|error| error.code as EGLint, |()| SUCCESS));
    }
    // SAFETY: passed on.
    let status = unsafe { (mesa().eglLabelObjectKHR)(dpy, kind, object, label) };
    match (status, kind) {
        (SUCCESS, tokens::OBJECT_THREAD) => debug::label_thread(number),
        (SUCCESS, tokens::OBJECT_DISPLAY) => display(dpy)?.set_label(number),
        _ => {}
    }
    Ok(status)
}
