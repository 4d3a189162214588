//! An application may unload libEGL and load it again. Mesa alone would go with it and start afresh, but the driver
//! keeps Mesa loaded. So this makes both forget what the new libglvnd does not know of.

use std::cell::Cell;
use std::ffi::OsString;
use std::ptr::{null, null_mut};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use crate::egl::{Display, debug};
use crate::host::{glvnd, guard, mesa};
use crate::khronos::{EGLDisplay, tokens};
use crate::util::lock::Global;

/// Rises in the handshake, which libglvnd finishes before any thread's call, so it needs no ordering.
static RELOADS: AtomicU32 = AtomicU32::new(0);
/// The file of the latest libEGL, and the displays that it has got since a reload. Taken before any other lock.
static LIBEGL: Global<(Option<OsString>, Vec<usize>)> = Global::new((None, Vec::new()));

thread_local!(static RELOADS_SEEN: Cell<u32> = const { Cell::new(0) });

pub fn note_handshake() {
    let (before, _) = std::mem::replace(&mut *LIBEGL.lock(), (glvnd::path(), Vec::new()));
    // A libEGL from another file may be a second one, beside a first that is still in use.
    if before == glvnd::path() {
        RELOADS.fetch_add(1, Relaxed);
        debug::HAS_CALLBACK.store(false, Relaxed);
        // SAFETY: no callback, and no list.
        unsafe { (mesa().eglDebugMessageControlKHR)(None, null()) };
        refresh_thread();
    }
}

/// Drops this thread's context, label and API from an earlier load. Each call that can set the first two begins here.
pub fn refresh_thread() {
    let reloads = RELOADS.load(Relaxed);
    if reloads > 0 {
        catch_up_with(reloads);
    }
}

#[cold]
fn catch_up_with(reloads: u32) {
    if RELOADS_SEEN.replace(reloads) != reloads {
        debug::THREAD_LABEL.set(0);
        // SAFETY: neither takes a pointer. libglvnd passes on no `eglBindAPI` for the API that it believes is bound.
        guard((), || unsafe {
            if (glvnd::exports().get_current_context)().is_null() {
                (mesa().eglReleaseThread)();
            }
            (mesa().eglBindAPI)((glvnd::exports().get_current_api)());
        });
    }
}

/// Terminates a display that this libglvnd is about to get for the first time, and drops its label.
pub fn refresh_display(raw: EGLDisplay) {
    let Some(mut libegl) = (RELOADS.load(Relaxed) > 0).then(|| LIBEGL.lock()) else { return };
    if !libegl.1.contains(&raw.addr()) {
        libegl.1.push(raw.addr());
        // SAFETY: Mesa checks the handle.
        let terminate = || unsafe {
            (mesa().eglLabelObjectKHR)(raw, tokens::OBJECT_DISPLAY, raw, null_mut());
            (mesa().eglTerminate)(raw) != tokens::FALSE
        };
        let ours = Display::find(raw.addr()).inspect(|display| display.set_label(0));
        let _ = ours.map_or_else(|| Some(terminate()), |display| display.terminate(terminate));
    }
}
