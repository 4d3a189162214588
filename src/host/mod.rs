//! Mesa's EGL, behind a safe wrapper.

#![allow(unsafe_code, reason = "this module calls Mesa and libglvnd")]

pub mod abi;
mod display;
pub mod glvnd;
mod guard;
mod sync;

use std::ffi::{CStr, OsStr, c_char, c_void};
use std::sync::OnceLock;

pub use display::Display;
pub use guard::{catch, guard, pthread_testcancel};
use libloading::os::unix::{Library, RTLD_LAZY, RTLD_LOCAL};
pub use sync::Sync;

use self::abi::*;
use crate::khronos::*;

/// Declares the functions of Mesa's that the driver calls. Without any one of them, it declines.
macro_rules! mesa_functions {
    ($(fn $name:ident($($argument:ty),*) $(-> $result:ty)?;)+) => {
        pub struct Mesa {
            /// What Mesa would give libglvnd.
            pub imports: Imports,
            $(pub $name: unsafe extern "C" fn($($argument),*) $(-> $result)?,)+
        }

        impl Mesa {
            fn resolve(imports: Imports) -> Option<Self> {
                // SAFETY: each name is terminated, and its address is null or a function of the declared type.
                Some(Self { imports, $($name: unsafe {
                    let address = (imports.get_proc_address)(concat!(stringify!($name), "\0").as_ptr().cast());
                    std::mem::transmute::<*mut c_void, Option<unsafe extern "C" fn($($argument),*) $(-> $result)?>>(address)?
                }),+ })
            }
        }
    };
}

mesa_functions! {
    fn eglInitialize(EGLDisplay, *mut EGLint, *mut EGLint) -> EGLBoolean;
    fn eglTerminate(EGLDisplay) -> EGLBoolean;
    fn eglQueryString(EGLDisplay, EGLint) -> *const c_char;
    fn eglBindAPI(EGLenum) -> EGLBoolean;
    fn eglReleaseThread() -> EGLBoolean;
    fn eglGetCurrentContext() -> EGLContext;
    fn eglGetCurrentDisplay() -> EGLDisplay;
    fn eglGetCurrentSurface(EGLint) -> EGLSurface;
    fn eglMakeCurrent(EGLDisplay, EGLSurface, EGLSurface, EGLContext) -> EGLBoolean;
    fn eglCreateContext(EGLDisplay, EGLConfig, EGLContext, *const EGLint) -> EGLContext;
    fn eglDestroyContext(EGLDisplay, EGLContext) -> EGLBoolean;
    fn eglDestroySurface(EGLDisplay, EGLSurface) -> EGLBoolean;
    fn eglDestroyImage(EGLDisplay, EGLImage) -> EGLBoolean;
    fn eglQuerySurface(EGLDisplay, EGLSurface, EGLint, *mut EGLint) -> EGLBoolean;
    fn eglCreateSync(EGLDisplay, EGLenum, *const EGLAttrib) -> EGLSync;
    fn eglDestroySync(EGLDisplay, EGLSync) -> EGLBoolean;
    fn eglClientWaitSync(EGLDisplay, EGLSync, EGLint, EGLTime) -> EGLint;
    fn eglWaitSync(EGLDisplay, EGLSync, EGLint) -> EGLBoolean;
    fn eglDupNativeFenceFDANDROID(EGLDisplay, EGLSync) -> EGLint;
    fn eglQueryDevicesEXT(EGLint, *mut EGLDevice, *mut EGLint) -> EGLBoolean;
    fn eglQueryDeviceStringEXT(EGLDevice, EGLint) -> *const c_char;
    fn eglQueryDisplayAttribEXT(EGLDisplay, EGLint, *mut EGLAttrib) -> EGLBoolean;
    fn eglGetDisplayDriverName(EGLDisplay) -> *const c_char;
    fn eglDebugMessageControlKHR(Option<DebugProc>, *const EGLAttrib) -> EGLint;
    fn eglQueryDebugKHR(EGLint, *mut EGLAttrib) -> EGLBoolean;
    fn eglLabelObjectKHR(EGLDisplay, EGLenum, *mut c_void, EGLLabel) -> EGLint;
    fn glFlush();
    fn glFinish();
}

static MESA: OnceLock<Mesa> = OnceLock::new();

/// Loads Mesa, which is then never unloaded, and has it fill in `imports`. On failure, says why.
///
/// # Safety
/// The arguments are those that libglvnd gave to `__egl_Main`, with a major version that we know.
pub unsafe fn load(version: u32, exports: *const Exports, vendor: Vendor, imports: *mut Imports) -> Result<(), String> {
    // SAFETY: libglvnd would load the same library in the same way, and every vendor's `__egl_Main` has this type.
    let main = unsafe {
        let library = Library::open(Some("libEGL_mesa.so.0"), RTLD_LAZY | RTLD_LOCAL).map_err(|e| e.to_string())?;
        let main = *library.get::<Main>(b"__egl_Main\0").map_err(|e| e.to_string())?;
        let _ = library.into_raw();
        main
    };
    // SAFETY: the caller's contract.
    if unsafe { main(version, exports, vendor, imports) } == tokens::FALSE {
        return Err("Mesa does not know libglvnd's vendor interface".to_owned());
    }
    // SAFETY: libglvnd zeroed the table, and Mesa has filled in what it has.
    let mesa = unsafe { Imports::read(imports) }.and_then(Mesa::resolve);
    let mesa = mesa.ok_or("Mesa lacks a function that Fenceline needs")?;
    MESA.get_or_init(|| mesa);
    Ok(())
}

pub fn mesa() -> &'static Mesa {
    MESA.get().expect("libglvnd has no entry point of ours before Mesa is loaded")
}

/// # Safety
/// `text` is null or a terminated string that outlives `'a`.
pub unsafe fn c_str<'a>(text: *const c_char) -> Option<&'a CStr> {
    // SAFETY: the caller's contract.
    (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) })
}

/// Whether a list of extensions has this one.
pub fn lists(extensions: &str, name: &str) -> bool {
    extensions.split(' ').any(|listed| listed == name)
}

/// Calls the application's `EGL_KHR_debug` callback, if it has one and wants messages of this type. Mesa knows both.
pub fn debug_message(error: EGLint, command: &CStr, kind: EGLint, [thread, object]: [usize; 2], text: &CStr) {
    const CALLBACK: EGLint = 0x33B8;
    let (mut callback, mut enabled) = (None::<DebugProc>, 0);
    let [thread, object] = [thread, object].map(std::ptr::with_exposed_provenance_mut);
    // SAFETY: the outputs are locals of the size of an attribute, and the callback is for these arguments.
    unsafe {
        (mesa().eglQueryDebugKHR)(CALLBACK, (&raw mut callback).cast());
        (mesa().eglQueryDebugKHR)(kind, &mut enabled);
        if let Some(callback) = callback.filter(|_| enabled != 0) {
            callback(error.cast_unsigned(), command.as_ptr(), kind, thread, object, text.as_ptr());
        }
    }
}

/// This thread's display and context.
///
/// Only libglvnd knows a context that was destroyed while current. Only Mesa knows one in a pthread key's destructor.
pub fn current() -> Option<(usize, usize)> {
    glvnd::current().or_else(bound)
}

/// The display and context that Mesa has for this thread. A held context is not among them.
pub fn bound() -> Option<(usize, usize)> {
    // SAFETY: neither call has arguments.
    let (display, context) = unsafe { ((mesa().eglGetCurrentDisplay)(), (mesa().eglGetCurrentContext)()) };
    (!context.is_null()).then(|| (display.expose_provenance(), context.expose_provenance()))
}

/// Flushes this thread's context, if that is Mesa's.
pub fn flush() {
    // SAFETY: without a context of Mesa's, the call does nothing.
    unsafe { (mesa().glFlush)() }
}

/// Waits for the work of this thread's context, if that is Mesa's.
pub fn finish() {
    // SAFETY: without a context of Mesa's, the call does nothing.
    unsafe { (mesa().glFinish)() }
}

/// A library that the process has loaded already.
pub fn loaded_library(name: &OsStr) -> Option<Library> {
    // SAFETY: `RTLD_NOLOAD` runs no initialiser.
    unsafe { Library::open(Some(name), RTLD_LAZY | libc::RTLD_NOLOAD) }.ok()
}
