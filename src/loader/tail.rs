//! The tail vendor, which `libEGL_fenceline_tail.so.0` only forwards to.
//!
//! libglvnd gives a device to the last vendor that lists it, which is Mesa. The tail comes after Mesa, lists nothing,
//! and uses its turn to give Mesa's devices to Fenceline. It serves no display.

use std::ffi::{c_char, c_int, c_void};
use std::ptr::null_mut;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::devices;
use crate::egl::Code;
use crate::host::abi::*;
use crate::host::{c_str, glvnd, guard, mesa};
use crate::khronos::tokens::{FALSE, TRUE};
use crate::khronos::*;

/// `setVendorForDevice` came with this minor version.
const MINOR_VERSION: u32 = 2;

/// Set from the front library's handshake until the tail's, which libglvnd makes on one thread.
static EXPECTED: AtomicBool = AtomicBool::new(false);

pub fn expect() {
    EXPECTED.store(true, Relaxed);
}

/// The tail library's `__egl_Main`. It declines unless this libglvnd has just taken the front library.
///
/// # Safety
/// The arguments are as `glvnd/libeglabi.h` describes them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn __fenceline_tail_Main(
    version: u32,
    _: *const Exports,
    _: Vendor,
    imports: *mut Imports,
) -> EGLBoolean {
    guard(FALSE, || {
        let known = version >> 16 == MAJOR_VERSION && version & 0xFFFF >= MINOR_VERSION;
        if !EXPECTED.swap(false, Relaxed) || !known {
            return FALSE;
        }
        let ours = Imports {
            get_platform_display: no_display,
            get_proc_address,
            get_dispatch_address: no_stub,
            set_dispatch_index: ignore_index,
            ..mesa().imports
        };
        // SAFETY: the caller's contract, in a version that we know.
        unsafe { imports.write(ours) };
        TRUE
    })
}

extern "C" fn no_display(_: EGLenum, _: *mut c_void, _: *const EGLAttrib) -> EGLDisplay {
    null_mut()
}

extern "C" fn no_stub(_: *const c_char) -> *mut c_void {
    null_mut()
}

extern "C" fn ignore_index(_: *const c_char, _: c_int) {}

/// Asked only after `no_display`. Success there would hide the error that the real vendors gave.
extern "C" fn get_error() -> EGLint {
    Code::BadParameter as EGLint
}

unsafe extern "C" fn claim_devices(_: EGLint, _: *mut EGLDevice, count: *mut EGLint) -> EGLBoolean {
    // SAFETY: the handshake checked that libglvnd has this function, and libglvnd passes a count to fill in.
    guard(FALSE, || unsafe {
        for device in devices::mesas() {
            glvnd::exports().set_vendor_for_device.assume_init()(device, glvnd::vendor());
        }
        count.write(0);
        TRUE
    })
}

/// libglvnd drops a vendor that lacks any core function. Mesa's stand in, and nothing is ever routed to them.
unsafe extern "C" fn get_proc_address(name: *const c_char) -> *mut c_void {
    // SAFETY: libglvnd passes a terminated string.
    guard(null_mut(), || unsafe {
        match c_str(name).map(std::ffi::CStr::to_bytes) {
            Some(b"eglQueryDevicesEXT") => claim_devices as *mut c_void,
            Some(b"eglGetError") => get_error as *mut c_void,
            _ => (mesa().imports.get_proc_address)(name),
        }
    })
}
