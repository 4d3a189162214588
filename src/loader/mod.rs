//! The handshake with libglvnd, and the entry points. Raw pointers and panics stop here.

#![allow(unsafe_code, reason = "this module is the boundary with C")]

mod arguments;
mod call;
mod devices;
mod entry_points;
mod events;
mod hosted;
mod layer;
mod log;
mod shared_events;
mod syncs;
mod tail;

use std::ffi::{c_char, c_int, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::null_mut;
use std::sync::atomic::Ordering::Relaxed;

use self::call::{EntryPoint, Role};
use crate::egl::{Display, debug};
use crate::host::abi::{self, Exports, Imports, Vendor};
use crate::host::{self, c_str, glvnd, mesa};
use crate::khronos::{EGLAttrib, EGLBoolean, EGLDisplay, EGLenum, tokens};
use crate::util::fork;
use crate::util::settings::SETTINGS;

/// For the functions that have no EGL error to set.
#[inline(always)]
fn guard<T>(on_panic: T, call: impl FnOnce() -> T) -> T {
    catch_unwind(AssertUnwindSafe(call)).unwrap_or(on_panic)
}

/// libglvnd's first call. On `EGL_FALSE` it moves on to the next vendor.
///
/// # Safety
/// The arguments are as `glvnd/libeglabi.h` describes them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn __egl_Main(
    version: u32,
    exports: *const Exports,
    vendor: Vendor,
    imports: *mut Imports,
) -> EGLBoolean {
    guard(tokens::FALSE, || {
        log::start();
        let loaded = match version >> 16 {
            // SAFETY: the caller's contract, in a version that we know.
            abi::MAJOR_VERSION => unsafe { host::load(version, exports, vendor, imports) },
            _ => Err(format!("libglvnd's vendor interface {version:#x} is not one that Fenceline knows")),
        };
        if let Err(why) = loaded {
            tracing::error!(target: "fenceline::loader", "declining: {why}");
            return tokens::FALSE;
        }
        fork::start_counting();
        // SAFETY: the caller's contract.
        let imports = unsafe {
            glvnd::connect(exports, vendor);
            &mut *imports
        };
        // The application may have unloaded libEGL, and this is a new one that remembers nothing.
        debug::control(None, std::iter::empty());
        devices::reset();
        tail::expect(*imports);

        imports.get_proc_address = Some(get_proc_address);
        if !SETTINGS.disable {
            imports.get_platform_display = Some(get_platform_display);
            imports.get_dispatch_address = Some(get_dispatch_address);
            imports.set_dispatch_index = Some(set_dispatch_index);
        }
        tracing::debug!(target: "fenceline::loader", disabled = SETTINGS.disable, "hosting Mesa");
        tokens::TRUE
    })
}

/// # Safety
/// `name` is a terminated string.
unsafe fn entry_point(name: *const c_char) -> Option<&'static EntryPoint> {
    // SAFETY: the caller's contract.
    let name = unsafe { c_str(name) }.filter(|name| name.to_bytes().starts_with(b"egl"))?;
    entry_points::TABLE.iter().find(|entry| entry.name == name && (!SETTINGS.disable || entry.role == Role::Listing))
}

unsafe extern "C" fn get_proc_address(name: *const c_char) -> *mut c_void {
    // SAFETY: libglvnd passes a terminated string.
    guard(null_mut(), || unsafe {
        entry_point(name).map_or_else(|| (mesa().get_proc_address)(name), |entry| entry.function())
    })
}

unsafe extern "C" fn get_dispatch_address(name: *const c_char) -> *mut c_void {
    // SAFETY: libglvnd passes a terminated string.
    guard(null_mut(), || unsafe {
        entry_point(name).and_then(EntryPoint::stub).unwrap_or_else(|| (mesa().get_dispatch_address)(name))
    })
}

unsafe extern "C" fn set_dispatch_index(name: *const c_char, index: c_int) {
    // SAFETY: libglvnd passes a terminated string.
    guard((), || unsafe {
        entry_point(name).inspect(|entry| entry.set_index(index));
        (mesa().set_dispatch_index)(name, index);
    });
}

unsafe extern "C" fn get_platform_display(
    platform: EGLenum,
    native: *mut c_void,
    list: *const EGLAttrib,
) -> EGLDisplay {
    guard(null_mut(), || {
        // SAFETY: the application's arguments, passed on as they came.
        let raw = unsafe { (mesa().get_platform_display)(platform, native, list) };
        if !raw.is_null() {
            let gbm = if platform == tokens::PLATFORM_GBM { native.expose_provenance() } else { 0 };
            Display::register(raw.expose_provenance()).gbm.store(gbm, Relaxed);
        }
        raw
    })
}
