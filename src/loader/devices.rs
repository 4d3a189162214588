//! Has each of Mesa's devices listed once.
//!
//! Installed, Mesa is loaded under its own name too, and lists its devices itself; the tail vendor then routes them to
//! us. Where Mesa is not in libglvnd's list, we list them.

use std::cell::Cell;
use std::ffi::{OsStr, c_char, c_void};
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;
use std::ptr::null_mut;

use libloading::os::unix::{Library, RTLD_LAZY};

use crate::egl::Result;
use crate::host::{c_str, glvnd, mesa};
use crate::khronos::tokens::{FALSE, TRUE};
use crate::khronos::{EGLBoolean, EGLDevice, EGLint};
use crate::util::lock::Global;

type QueryDevices = unsafe extern "C" fn(EGLint, *mut EGLDevice, *mut EGLint) -> EGLBoolean;

/// Whether another vendor lists Mesa's devices, once that is known. A leaf lock.
static LISTED_BY_MESA: Global<Option<bool>> = Global::new(None);

thread_local!(static ASKING: Cell<bool> = const { Cell::new(false) });

pub fn reset() {
    *LISTED_BY_MESA.lock() = None;
}

/// A library that the process has loaded already.
pub fn loaded_library(name: &OsStr) -> Option<Library> {
    // SAFETY: `RTLD_NOLOAD` runs no initialiser.
    unsafe { Library::open(Some(name), RTLD_LAZY | libc::RTLD_NOLOAD) }.ok()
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
    let mut info = MaybeUninit::<libc::Dl_info>::zeroed();
    // SAFETY: `dladdr` leaves the zeroed struct or fills it in, with the name of a library that is loaded. The two
    // functions have these types.
    let query = unsafe {
        libc::dladdr(glvnd::exports().thread_init as *const c_void, info.as_mut_ptr());
        let libegl = loaded_library(OsStr::from_bytes(c_str(info.assume_init().dli_fname)?.to_bytes()))?;
        let get_proc_address =
            libegl.get::<unsafe extern "C" fn(*const c_char) -> Option<QueryDevices>>(b"eglGetProcAddress\0");
        get_proc_address.ok()?(c"eglQueryDevicesEXT".as_ptr())?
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
/// The arguments are libglvnd's, which has checked them.
pub unsafe fn query(room: EGLint, devices: *mut EGLDevice, count: *mut EGLint) -> Result<EGLBoolean> {
    if ASKING.get() || are_listed_by_mesa() {
        // SAFETY: the caller's contract.
        unsafe { count.write(0) };
        return Ok(TRUE);
    }
    // SAFETY: the caller's contract.
    Ok(unsafe { (mesa().eglQueryDevicesEXT)(room, devices, count) })
}
