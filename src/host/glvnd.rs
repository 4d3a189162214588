//! The libglvnd that loaded the driver.

use std::ffi::{CStr, OsStr, OsString, c_void};
use std::mem::transmute;
use std::os::unix::ffi::OsStrExt;
use std::ptr::null_mut;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Release};

use super::abi::{Exports, Vendor};
use super::loaded_library;
use crate::khronos::{EGLint, tokens};

// Replaced when the application unloads libEGL and loads it again, since the driver stays. Released by the handshake,
// which libglvnd finishes before it calls anything else of ours.
static EXPORTS: AtomicPtr<Exports> = AtomicPtr::new(null_mut());
static VENDOR: AtomicPtr<c_void> = AtomicPtr::new(null_mut());
static GET_ERROR: AtomicPtr<c_void> = AtomicPtr::new(null_mut());

/// # Safety
/// The arguments are those that libglvnd gave to `__egl_Main`.
pub unsafe fn connect(exports: *const Exports, vendor: Vendor) {
    VENDOR.store(vendor, Release);
    EXPORTS.store(exports.cast_mut(), Release);
    // A GL call must not look it up: that would wait for any other thread's `dlopen`.
    GET_ERROR.store(function(c"eglGetError"), Release);
}

/// For use within an EGL call, which is when libglvnd is sure to be loaded.
pub fn exports() -> &'static Exports {
    // SAFETY: libglvnd keeps the table for as long as it is loaded.
    unsafe { EXPORTS.load(Acquire).as_ref() }.expect("libglvnd has no entry point of ours before the handshake")
}

/// The file that libglvnd was loaded from.
pub fn path() -> Option<OsString> {
    // SAFETY: `dladdr` leaves the zeroed struct or fills it in, with the name of a library that is loaded.
    unsafe {
        let mut info = std::mem::zeroed();
        libc::dladdr(exports().thread_init as *const c_void, &mut info);
        (!info.dli_fname.is_null()).then(|| OsStr::from_bytes(CStr::from_ptr(info.dli_fname).to_bytes()).into())
    }
}

/// One of libEGL's own functions, or null. It lasts as long as `exports` does.
pub fn function(name: &CStr) -> *mut c_void {
    let libegl = path().and_then(|path| loaded_library(&path));
    // SAFETY: the symbol's address is only taken.
    libegl
        .and_then(|libegl| unsafe { libegl.get(name.to_bytes_with_nul()) }.ok())
        .map_or(null_mut(), |address| *address)
}

/// Moves this thread's error from Mesa to libglvnd, where our own calls to Mesa do not clear it.
///
/// For a GL call. Within an EGL call, libglvnd would no longer ask Mesa for that call's error.
pub fn keep_error() {
    // SAFETY: it is null, or `eglGetError` of the libEGL that the thread's context belongs to.
    let get_error = unsafe { transmute::<*mut c_void, Option<extern "C" fn() -> EGLint>>(GET_ERROR.load(Acquire)) };
    if let Some(get_error) = get_error {
        (exports().set_egl_error)(get_error());
    }
}

/// Fenceline, as libglvnd knows it.
pub fn vendor() -> Vendor {
    VENDOR.load(Acquire)
}

/// This thread's context, or 0.
pub fn current_context() -> usize {
    (exports().get_current_context)().addr()
}

/// This thread's display and context.
pub fn current() -> Option<(usize, usize)> {
    let context = current_context();
    (context != 0).then(|| ((exports().get_current_display)().addr(), context))
}

/// The surfaces that this thread draws to and reads from.
pub fn current_surfaces() -> [usize; 2] {
    [tokens::DRAW, tokens::READ].map(|which| (exports().get_current_surface)(which).addr())
}
