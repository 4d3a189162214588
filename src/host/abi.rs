//! libglvnd's vendor interface (`glvnd/libeglabi.h`).

use std::ffi::{c_char, c_int, c_void};

use crate::khronos::*;

/// libglvnd's record of one vendor.
pub type Vendor = *mut c_void;

pub type Main = unsafe extern "C" fn(u32, *const Exports, Vendor, *mut Imports) -> EGLBoolean;

/// The layouts below are those of this major version. The version word has it in its high half.
pub const MAJOR_VERSION: u32 = 0;

/// What libglvnd offers a vendor.
#[repr(C)]
pub struct Exports {
    pub thread_init: extern "C" fn(),
    pub get_current_api: extern "C" fn() -> EGLenum,
    pub get_current_vendor: extern "C" fn() -> Vendor,
    pub get_current_context: extern "C" fn() -> EGLContext,
    pub get_current_display: extern "C" fn() -> EGLDisplay,
    pub get_current_surface: extern "C" fn(EGLint) -> EGLSurface,
    pub fetch_dispatch_entry: unsafe extern "C" fn(Vendor, c_int) -> *mut c_void,
    pub set_egl_error: extern "C" fn(EGLint),
    pub set_last_vendor: unsafe extern "C" fn(Vendor) -> EGLBoolean,
    pub get_vendor_from_display: extern "C" fn(usize) -> Vendor,
    pub get_vendor_from_device: extern "C" fn(usize) -> Vendor,
    /// Since minor version 2. Before that the table ends above, and this must not be read.
    pub set_vendor_for_device: std::mem::MaybeUninit<unsafe extern "C" fn(EGLDevice, Vendor) -> EGLBoolean>,
}

/// What a vendor must offer libglvnd. Mesa fills in the optional rest.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Imports {
    pub get_platform_display: unsafe extern "C" fn(EGLenum, *mut c_void, *const EGLAttrib) -> EGLDisplay,
    pub get_supports_api: unsafe extern "C" fn(EGLenum) -> EGLBoolean,
    pub get_vendor_string: unsafe extern "C" fn(c_int) -> *const c_char,
    pub get_proc_address: unsafe extern "C" fn(*const c_char) -> *mut c_void,
    pub get_dispatch_address: unsafe extern "C" fn(*const c_char) -> *mut c_void,
    pub set_dispatch_index: unsafe extern "C" fn(*const c_char, c_int),
}

impl Imports {
    /// # Safety
    /// Each entry of the table is null or a function of its type.
    pub unsafe fn read(table: *const Self) -> Option<Self> {
        // SAFETY: the caller's contract, and no entry is null when they are read as functions.
        unsafe { (!table.cast::<[usize; 6]>().read().contains(&0)).then(|| table.read()) }
    }
}
