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
mod reload;
mod tail;

use std::ffi::{c_char, c_int, c_void};
use std::ptr::null_mut;
use std::sync::atomic::Ordering::Relaxed;

use self::call::{EntryPoint, Role};
use crate::egl::Display;
use crate::hold;
use crate::host::abi::{self, Exports, Imports, Vendor};
use crate::host::{self, c_str, glvnd, guard, mesa};
use crate::khronos::{EGLAttrib, EGLBoolean, EGLDisplay, EGLenum, tokens};
use crate::util::fork;
use crate::util::settings::SETTINGS;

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
        reload::note_handshake();
        devices::reset();
        tail::expect();

        imports.get_proc_address = get_proc_address;
        imports.get_platform_display = get_platform_display;
        if !SETTINGS.disable {
            imports.get_dispatch_address = get_dispatch_address;
            imports.set_dispatch_index = set_dispatch_index;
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
    let entry = entry_points::TABLE.iter().copied().find(|entry| entry.name == name);
    entry.filter(|entry| !SETTINGS.disable || entry.role == Role::Always)
}

unsafe extern "C" fn get_proc_address(name: *const c_char) -> *mut c_void {
    // SAFETY: libglvnd passes a terminated string.
    guard(null_mut(), || unsafe {
        let mesas = (mesa().imports.get_proc_address)(name);
        let guarded = || hold::guarded_delete(c_str(name)?, mesas).filter(|_| !SETTINGS.disable);
        entry_point(name).map(|entry| entry.replace(mesas)).or_else(guarded).unwrap_or(mesas)
    })
}

unsafe extern "C" fn get_dispatch_address(name: *const c_char) -> *mut c_void {
    // SAFETY: libglvnd passes a terminated string.
    guard(null_mut(), || unsafe {
        let owned = entry_point(name).filter(|entry| entry.role.is_owned());
        let look_up = |entry: &EntryPoint| entry.look_up((mesa().imports.get_proc_address)(name));
        owned.map_or_else(|| (mesa().imports.get_dispatch_address)(name), look_up)
    })
}

unsafe extern "C" fn set_dispatch_index(name: *const c_char, index: c_int) {
    // SAFETY: libglvnd passes a terminated string.
    guard((), || unsafe {
        entry_point(name).inspect(|entry| entry.index.store(index, Relaxed));
        (mesa().imports.set_dispatch_index)(name, index);
    });
}

unsafe extern "C" fn get_platform_display(
    platform: EGLenum,
    native: *mut c_void,
    list: *const EGLAttrib,
) -> EGLDisplay {
    guard(null_mut(), || {
        reload::refresh_thread();
        // SAFETY: the application's arguments, passed on as they came.
        let raw = unsafe { devices::get_display(platform, native, list) };
        if !raw.is_null() {
            reload::refresh_display(raw);
            if !SETTINGS.disable {
                let gbm = if platform == tokens::PLATFORM_GBM { native.expose_provenance() } else { 0 };
                Display::register(raw.expose_provenance()).gbm.store(gbm, Relaxed);
            }
        }
        raw
    })
}
