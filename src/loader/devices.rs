//! Has each of Mesa's devices listed once, and served by Fenceline.
//!
//! Installed, Mesa is loaded under its own name too, and lists its devices itself; the tail vendor then routes them to
//! us. Where Mesa is not in libglvnd's list, we list them.

use std::cell::Cell;
use std::ffi::{c_char, c_void};
use std::ptr::{null, null_mut};

use crate::host::{glvnd, mesa};
use crate::khronos::tokens::{self, FALSE, TRUE};
use crate::khronos::*;
use crate::util::lock::Global;

type QueryDevices = unsafe extern "C" fn(EGLint, *mut EGLDevice, *mut EGLint) -> EGLBoolean;

/// Whether another vendor lists Mesa's devices, once that is known. A leaf lock.
static LISTED_BY_MESA: Global<Option<bool>> = Global::new(None);

thread_local!(static ASKING: Cell<bool> = const { Cell::new(false) });

pub fn reset() {
    *LISTED_BY_MESA.lock() = None;
}

fn list(query: QueryDevices) -> Vec<EGLDevice> {
    let mut count = 0;
    // SAFETY: the outputs are locals, and the array has as much room as we say.
    unsafe {
        if query(0, null_mut(), &mut count) == FALSE || count <= 0 {
            return Vec::new();
        }
        let mut devices = vec![null_mut(); count as usize];
        let found = query(count, devices.as_mut_ptr(), &mut count) != FALSE;
        devices.truncate(if found { count as usize } else { 0 });
        devices
    }
}

pub fn mesas() -> Vec<EGLDevice> {
    list(mesa().eglQueryDevicesEXT)
}

/// The vendor interface does not say who else is loaded, so this asks libglvnd as an application would, while we
/// list nothing. libglvnd holds no lock while it asks a vendor for devices.
fn others() -> Option<Vec<EGLDevice>> {
    // SAFETY: the two functions have these types.
    let query = unsafe {
        let get_proc_address: Option<unsafe extern "C" fn(*const c_char) -> Option<QueryDevices>> =
            std::mem::transmute(glvnd::function(c"eglGetProcAddress"));
        get_proc_address?(c"eglQueryDevicesEXT".as_ptr())?
    };
    ASKING.set(true);
    let devices = list(query);
    ASKING.set(false);
    Some(devices)
}

fn are_listed_by_mesa() -> bool {
    let known = *LISTED_BY_MESA.lock();
    known.unwrap_or_else(|| {
        let listed = others().zip(mesas().first()).is_some_and(|(others, first)| others.contains(first));
        *LISTED_BY_MESA.lock().insert(listed)
    })
}

/// # Safety
/// `count` is writable.
pub unsafe fn query(count: *mut EGLint, mesa: impl FnOnce() -> EGLBoolean) -> EGLBoolean {
    if !ASKING.get() && !are_listed_by_mesa() {
        return mesa();
    }
    // SAFETY: the caller's contract.
    unsafe { count.write(0) };
    TRUE
}

/// Mesa's display, but for a device not the one that Mesa would give under its own name.
///
/// While another thread lists devices, between Mesa's turn and the tail's, libglvnd asks Mesa itself for a device's
/// display. It refuses a handle that two vendors give. Mesa has a display for each spelling of an attribute list, so
/// this spells the list differently: empty for null, null for empty, and else with its first pair twice.
///
/// # Safety
/// The arguments are as `eglGetPlatformDisplay` takes them.
pub unsafe fn get_display(platform: EGLenum, native: *mut c_void, list: *const EGLAttrib) -> EGLDisplay {
    const PLATFORM_DEVICE: EGLenum = 0x313F;
    const NONE: EGLAttrib = tokens::NONE as EGLAttrib;
    let get = mesa().imports.get_platform_display;
    // SAFETY: the caller's contract. The list is read up to its `EGL_NONE`, and the new one has that too.
    unsafe {
        if platform != PLATFORM_DEVICE {
            return get(platform, native, list);
        }
        if list.is_null() || *list == NONE {
            return get(platform, native, if list.is_null() { &NONE } else { null() });
        }
        let pairs = (0..).take_while(|pair| *list.add(2 * pair) != NONE).count();
        let words = std::slice::from_raw_parts(list, 2 * pairs + 1);
        get(platform, native, [&words[..2], words].concat().as_ptr())
    }
}
