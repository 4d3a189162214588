//! The vendor that libglvnd loads after Mesa. Its work is in the front library's `loader::tail`.
//!
//! It is a library of its own only because libglvnd takes each library once.

#![allow(non_snake_case, unsafe_code, reason = "this is one C entry point")]

use std::ffi::c_void;

type Main = unsafe extern "C" fn(u32, *const c_void, *mut c_void, *mut c_void) -> u32;

/// Declines unless the front library is loaded.
///
/// # Safety
/// The arguments are as `glvnd/libeglabi.h` describes them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn __egl_Main(
    version: u32,
    exports: *const c_void,
    vendor: *mut c_void,
    imports: *mut c_void,
) -> u32 {
    // SAFETY: the names are terminated, the symbol has this type, and the front library is never unloaded.
    unsafe {
        let front = libc::dlopen(c"libEGL_fenceline.so.0".as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD);
        if front.is_null() {
            return 0;
        }
        let main =
            std::mem::transmute::<*mut c_void, Option<Main>>(libc::dlsym(front, c"__fenceline_tail_Main".as_ptr()));
        libc::dlclose(front);
        main.map_or(0, |main| main(version, exports, vendor, imports))
    }
}
