//! Mesa's calls that Fenceline has to know of. The closure `mesa` makes the application's call to Mesa.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::os::fd::BorrowedFd;
use std::ptr::{null_mut, with_exposed_provenance_mut as pointer};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::arguments::{display, find};
use super::call::{clear_error, fail};
use crate::egl::events::Swaps;
use crate::egl::{Display, Error, Result, Session, debug};
use crate::hold;
use crate::host::{c_str, glvnd, guard, loaded_library, mesa};
use crate::khronos::tokens::{self, FALSE, SUCCESS, TRUE};
use crate::khronos::*;
use crate::util::exit;

/// The DRM fd of the application's GBM device.
///
/// # Safety
/// The device is alive while the fd is in use, as it must be while its display is initialised.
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
            || exit::around_initialize(|| (mesa().eglInitialize)(dpy, &mut version.0, &mut version.1) != FALSE),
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

pub fn terminate(display: &Display, mesa: impl FnOnce() -> EGLBoolean) -> Result<EGLBoolean> {
    Ok(display.terminate(|| mesa() != FALSE).map(EGLBoolean::from).unwrap_or_else(|| {
        clear_error();
        TRUE
    }))
}

pub unsafe fn query_string(dpy: EGLDisplay, name: EGLint, mesas: *const c_char) -> Result<*const c_char> {
    // SAFETY: Mesa's strings are constants, or part of a display, which it never frees.
    match (Display::find(dpy.addr()), unsafe { c_str(mesas) }) {
        (Some(display), Some(mesas)) => Ok(display.string(name, mesas)?.as_ptr()),
        _ => Ok(mesas),
    }
}

pub fn create_context(dpy: EGLDisplay, share: EGLContext, mesa: impl FnOnce() -> EGLContext) -> EGLContext {
    let context = mesa();
    if let Some(session) = Display::find(dpy.addr()).and_then(Display::running_session).filter(|_| !context.is_null()) {
        session.contexts.created(context.addr());
        hold::context_created(context.addr(), share.addr());
    }
    context
}

pub fn destroy_context(dpy: EGLDisplay, context: EGLContext, mesa: impl FnOnce() -> EGLBoolean) -> Result<EGLBoolean> {
    // Before Mesa frees it, and can give the address to another thread's new context.
    if let Some(session) = Display::find(dpy.addr()).and_then(Display::running_session) {
        session.contexts.destroyed(context.addr(), glvnd::current() == Some((dpy.addr(), context.addr())));
    }
    Ok(verdict(hold::destroy_context(context.addr(), || mesa() != FALSE)?))
}

/// The result of a call that a hold may have kept from Mesa, whose last error is then another call's.
fn verdict(succeeded: bool) -> EGLBoolean {
    succeeded.then(clear_error).is_some().into()
}

pub fn make_current(
    next: EGLContext,
    surfaces: [EGLSurface; 2],
    mesa: impl FnOnce() -> EGLBoolean,
) -> Result<EGLBoolean> {
    let before = glvnd::current().filter(|(_, context)| *context != next.addr());
    let switched = hold::make_current(next.addr(), surfaces.map(EGLSurface::expose_provenance), || mesa() != FALSE)?;
    if let Some((display, context)) = before.filter(|_| switched)
        && let Some(session) = Display::find(display).and_then(Display::running_session)
    {
        session.contexts.released(context);
    }
    Ok(switched.into())
}

pub fn release_thread(mesa: impl FnOnce() -> EGLBoolean) -> Result<EGLBoolean> {
    debug::THREAD_LABEL.set(0);
    make_current(null_mut(), [null_mut(); 2], mesa)
}

pub fn destroy_surface(dpy: EGLDisplay, surface: EGLSurface, mesa: impl FnOnce() -> EGLBoolean) -> Result<EGLBoolean> {
    if let Some(session) = Display::find(dpy.addr()).and_then(Display::running_session) {
        session.swaps.forget(surface.addr());
    }
    Ok(verdict(hold::destroy_surface(surface.addr(), || mesa() != FALSE)?))
}

fn session(dpy: EGLDisplay) -> Option<Arc<Session>> {
    Display::find(dpy.addr())?.session().ok()
}

pub fn create_image(
    dpy: EGLDisplay,
    context: EGLContext,
    target: EGLenum,
    mesa: impl FnOnce() -> EGLImage,
) -> EGLImage {
    hold::before_create_image(context.addr());
    let image = mesa();
    if let Some(session) = (!image.is_null()).then(|| session(dpy)).flatten() {
        session.has_images.set();
        // A pixmap, such as a GBM buffer, or a Wayland buffer may be a dma-buf as well.
        if [tokens::LINUX_DMA_BUF, tokens::NATIVE_PIXMAP, tokens::WAYLAND_BUFFER].contains(&target) {
            session.screen.note_dma_buf();
        }
    }
    image
}

pub fn destroy_image(dpy: EGLDisplay, image: EGLImage, mesas: impl FnOnce() -> EGLBoolean) -> Result<EGLBoolean> {
    let [dpy, image] = [dpy, image].map(<*mut c_void>::expose_provenance);
    // SAFETY: Mesa checks both handles.
    let later = move |image| _ = unsafe { (mesa().eglDestroyImage)(pointer(dpy), pointer(image)) };
    Ok(verdict(hold::put_off_destroying(image, later)? || mesas() != FALSE))
}

pub fn export_image(dpy: EGLDisplay, exported: EGLBoolean) -> EGLBoolean {
    (exported != FALSE).then(|| session(dpy)).flatten().inspect(|session| session.screen.note_dma_buf());
    exported
}

/// A call that needs the current context bound in Mesa. The thread may be cancelled inside `mesa`.
pub fn bound(call: &'static CStr, mesa: impl FnOnce() -> EGLBoolean) -> EGLBoolean {
    hold::finish(call.to_str().unwrap_or_default());
    mesa()
}

/// The thread may be cancelled inside `mesa`, so all else is under a guard.
pub fn swap(dpy: EGLDisplay, surface: EGLSurface, mesa: impl FnOnce() -> EGLBoolean) -> EGLBoolean {
    let swapped = if hold::before_swap(dpy.addr(), surface.addr()) { verdict(true) } else { mesa() };
    if Swaps::are_any_watched() && swapped != FALSE {
        guard((), || {
            if let Some(session) = Display::find(dpy.addr()).and_then(Display::running_session) {
                session.swapped(surface.addr());
                clear_error();
            }
        });
    }
    swapped
}

/// libglvnd has checked the list, so Mesa takes the callback.
pub fn debug_control(callback: Option<DebugProc>, mesa: impl FnOnce() -> EGLint) -> EGLint {
    debug::HAS_CALLBACK.store(callback.is_some(), Relaxed);
    mesa()
}

pub fn label(
    dpy: EGLDisplay,
    kind: EGLenum,
    object: EGLSync,
    label: EGLLabel,
    mesa: impl FnOnce() -> EGLint,
) -> EGLint {
    let (display, label) = (Display::find(dpy.addr()), label.expose_provenance());
    if kind == tokens::OBJECT_SYNC && display.is_some() {
        clear_error();
        // This call returns its error as well as setting it.
        let labelled = find(dpy, object).and_then(|sync| sync.set_label(label)).map_err(Error::not_initialized);
        let failed = labelled.inspect_err(|error| fail(c"eglLabelObjectKHR", *error, &[dpy]));
        return failed.map_or_else(|error| error.code as EGLint, |()| SUCCESS);
    }
    let status = mesa();
    match (status, kind, display) {
        (SUCCESS, tokens::OBJECT_THREAD, _) => debug::THREAD_LABEL.set(label),
        (SUCCESS, tokens::OBJECT_DISPLAY, Some(display)) => display.set_label(label),
        _ => {}
    }
    status
}
