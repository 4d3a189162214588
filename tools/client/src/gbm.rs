//! As much of `libgbm.so.1` as an EGL display and a window on it need.

use std::ffi::{c_int, c_void};
use std::io;
use std::os::fd::{AsRawFd, IntoRawFd, OwnedFd};

use libloading::Library;

function_table! {
    Functions {
        fn gbm_create_device(fd: c_int) -> *mut c_void;
        fn gbm_surface_create(device: *mut c_void, width: u32, height: u32, format: u32, flags: u32) -> *mut c_void;
        fn gbm_surface_destroy(surface: *mut c_void);
        fn gbm_surface_lock_front_buffer(surface: *mut c_void) -> *mut c_void;
        fn gbm_surface_release_buffer(surface: *mut c_void, buffer: *mut c_void);
        fn gbm_bo_create(device: *mut c_void, width: u32, height: u32, format: u32, flags: u32) -> *mut c_void;
        fn gbm_bo_get_fd(buffer: *mut c_void) -> c_int;
        fn gbm_bo_get_handle(buffer: *mut c_void) -> u64;
        fn gbm_bo_get_stride(buffer: *mut c_void) -> u32;
    }
}

/// A `gbm_device`. It lasts as long as the process, like the `EGLDisplay` that refers to it.
#[derive(Clone, Copy)]
pub struct Gbm {
    device: usize,
    pub functions: &'static Functions,
}

impl Gbm {
    pub fn new(node: OwnedFd) -> io::Result<Self> {
        // SAFETY: libgbm's initialisers have no preconditions. The library is never unloaded, and the table has the
        // signatures of gbm.h.
        let functions = unsafe {
            let library = Box::leak(Box::new(Library::new("libgbm.so.1").map_err(io::Error::other)?));
            Box::leak(Box::new(Functions::load(|name| {
                library.get::<*const c_void>(name.to_bytes_with_nul()).map_or(std::ptr::null(), |symbol| *symbol)
            })))
        };
        // SAFETY: the fd is open, and stays so if the call succeeds.
        let device = unsafe { functions.gbm_create_device(node.as_raw_fd()) };
        if device.is_null() {
            return Err(io::Error::last_os_error());
        }
        let _ = node.into_raw_fd();
        Ok(Self { device: device as usize, functions })
    }

    pub fn raw(self) -> *mut c_void {
        self.device as *mut c_void
    }
}
