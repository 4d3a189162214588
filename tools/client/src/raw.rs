//! The EGL functions, as `libEGL.so.1` hands them out.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::sync::OnceLock;

use libloading::Library;

pub type EGLBoolean = u32;
pub type EGLenum = u32;
pub type EGLint = i32;
pub type EGLAttrib = isize;
pub type EGLTime = u64;
pub type EGLConfig = *mut c_void;
pub type EGLContext = *mut c_void;
pub type EGLDevice = *mut c_void;
pub type EGLDisplay = *mut c_void;
pub type EGLImage = *mut c_void;
pub type EGLLabel = *mut c_void;
pub type EGLSurface = *mut c_void;
pub type EGLSync = *mut c_void;

pub type DebugCallback = unsafe extern "C" fn(EGLenum, *const c_char, EGLint, EGLLabel, EGLLabel, *const c_char);
pub type SyncCallback = unsafe extern "C" fn(EGLDisplay, EGLSync, *mut c_void);
pub type SwapCallback = unsafe extern "C" fn(EGLDisplay, EGLSurface, u64, u64, *mut c_void);
pub type DrmEventCallback = unsafe extern "C" fn(EGLDisplay, *const DrmEvent, *mut c_void);

/// `struct drm_event`: the head of an event read from a KMS fd.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct DrmEvent {
    pub kind: u32,
    pub length: u32,
}

function_table! {
    /// Core EGL and the extensions that Fenceline serves or that its tools use.
    ///
    /// A function that Mesa lacks is looked up at its first use, since the driver takes a look-up as a sign of what the
    /// program wants. To keep that out of a count, dereference the function's field beforehand.
    Egl {
        fn eglBindAPI(api: EGLenum) -> EGLBoolean;
        fn eglChooseConfig(
            dpy: EGLDisplay, attribs: *const EGLint, configs: *mut EGLConfig, size: EGLint, count: *mut EGLint
        ) -> EGLBoolean;
        fn eglClientWaitSync(dpy: EGLDisplay, sync: EGLSync, flags: EGLint, timeout: EGLTime) -> EGLint;
        fn eglCreateContext(dpy: EGLDisplay, config: EGLConfig, share: EGLContext, attribs: *const EGLint) -> EGLContext;
        fn eglCreateImage(
            dpy: EGLDisplay, context: EGLContext, target: EGLenum, buffer: *mut c_void, attribs: *const EGLAttrib
        ) -> EGLImage;
        fn eglCreatePbufferSurface(dpy: EGLDisplay, config: EGLConfig, attribs: *const EGLint) -> EGLSurface;
        fn eglCreatePlatformWindowSurface(
            dpy: EGLDisplay, config: EGLConfig, window: *mut c_void, attribs: *const EGLAttrib
        ) -> EGLSurface;
        fn eglCreateSync(dpy: EGLDisplay, kind: EGLenum, attribs: *const EGLAttrib) -> EGLSync;
        fn eglCreateWindowSurface(dpy: EGLDisplay, config: EGLConfig, window: usize, attribs: *const EGLint) -> EGLSurface;
        fn eglDestroyContext(dpy: EGLDisplay, context: EGLContext) -> EGLBoolean;
        fn eglDestroyImage(dpy: EGLDisplay, image: EGLImage) -> EGLBoolean;
        fn eglDestroySurface(dpy: EGLDisplay, surface: EGLSurface) -> EGLBoolean;
        fn eglDestroySync(dpy: EGLDisplay, sync: EGLSync) -> EGLBoolean;
        fn eglGetConfigAttrib(dpy: EGLDisplay, config: EGLConfig, attribute: EGLint, value: *mut EGLint) -> EGLBoolean;
        fn eglGetCurrentContext() -> EGLContext;
        fn eglGetCurrentDisplay() -> EGLDisplay;
        fn eglGetCurrentSurface(which: EGLint) -> EGLSurface;
        fn eglGetDisplay(native: *mut c_void) -> EGLDisplay;
        fn eglGetError() -> EGLint;
        fn eglGetPlatformDisplay(platform: EGLenum, native: *mut c_void, attribs: *const EGLAttrib) -> EGLDisplay;
        fn eglGetProcAddress(name: *const c_char) -> *const c_void;
        fn eglGetSyncAttrib(dpy: EGLDisplay, sync: EGLSync, attribute: EGLint, value: *mut EGLAttrib) -> EGLBoolean;
        fn eglInitialize(dpy: EGLDisplay, major: *mut EGLint, minor: *mut EGLint) -> EGLBoolean;
        fn eglMakeCurrent(dpy: EGLDisplay, draw: EGLSurface, read: EGLSurface, context: EGLContext) -> EGLBoolean;
        fn eglQueryString(dpy: EGLDisplay, name: EGLint) -> *const c_char;
        fn eglQuerySurface(dpy: EGLDisplay, surface: EGLSurface, attribute: EGLint, value: *mut EGLint) -> EGLBoolean;
        fn eglReleaseThread() -> EGLBoolean;
        fn eglSwapBuffers(dpy: EGLDisplay, surface: EGLSurface) -> EGLBoolean;
        fn eglSwapInterval(dpy: EGLDisplay, interval: EGLint) -> EGLBoolean;
        fn eglTerminate(dpy: EGLDisplay) -> EGLBoolean;
        fn eglWaitClient() -> EGLBoolean;
        fn eglWaitSync(dpy: EGLDisplay, sync: EGLSync, flags: EGLint) -> EGLBoolean;

        fn eglCreateImageKHR(
            dpy: EGLDisplay, context: EGLContext, target: EGLenum, buffer: *mut c_void, attribs: *const EGLint
        ) -> EGLImage;
        fn eglDebugMessageControlKHR(callback: Option<DebugCallback>, attribs: *const EGLAttrib) -> EGLint;
        fn eglDestroyImageKHR(dpy: EGLDisplay, image: EGLImage) -> EGLBoolean;
        fn eglExportDMABUFImageMESA(
            dpy: EGLDisplay, image: EGLImage, fds: *mut c_int, strides: *mut EGLint, offsets: *mut EGLint
        ) -> EGLBoolean;
        fn eglLabelObjectKHR(dpy: EGLDisplay, kind: EGLenum, object: *mut c_void, label: EGLLabel) -> EGLint;
        fn eglQueryDebugKHR(attribute: EGLint, value: *mut EGLAttrib) -> EGLBoolean;
        fn eglQueryDevicesEXT(size: EGLint, devices: *mut EGLDevice, count: *mut EGLint) -> EGLBoolean;
        fn eglQueryDeviceStringEXT(device: EGLDevice, name: EGLint) -> *const c_char;
        fn eglQueryDisplayAttribEXT(dpy: EGLDisplay, attribute: EGLint, value: *mut EGLAttrib) -> EGLBoolean;
        fn eglSwapBuffersWithDamageEXT(
            dpy: EGLDisplay, surface: EGLSurface, rects: *const EGLint, count: EGLint
        ) -> EGLBoolean;
        fn eglSwapBuffersWithDamageKHR(
            dpy: EGLDisplay, surface: EGLSurface, rects: *const EGLint, count: EGLint
        ) -> EGLBoolean;

        fn eglClientWaitSyncKHR(dpy: EGLDisplay, sync: EGLSync, flags: EGLint, timeout: EGLTime) -> EGLint;
        fn eglCreateSync64KHR(dpy: EGLDisplay, kind: EGLenum, attribs: *const EGLAttrib) -> EGLSync;
        fn eglCreateSyncKHR(dpy: EGLDisplay, kind: EGLenum, attribs: *const EGLint) -> EGLSync;
        fn eglDestroySyncKHR(dpy: EGLDisplay, sync: EGLSync) -> EGLBoolean;
        fn eglGetSyncAttribKHR(dpy: EGLDisplay, sync: EGLSync, attribute: EGLint, value: *mut EGLint) -> EGLBoolean;
        fn eglSignalSyncKHR(dpy: EGLDisplay, sync: EGLSync, mode: EGLenum) -> EGLBoolean;
        fn eglWaitSyncKHR(dpy: EGLDisplay, sync: EGLSync, flags: EGLint) -> EGLint;
        fn eglDupNativeFenceFDANDROID(dpy: EGLDisplay, sync: EGLSync) -> EGLint;
    }
    at first use by proc_address {
        fn eglClientSignalSyncEXT(dpy: EGLDisplay, sync: EGLSync, attribs: *const EGLAttrib) -> EGLBoolean;
        fn eglUnsignalSyncEXT(dpy: EGLDisplay, sync: EGLSync, attribs: *const EGLAttrib) -> EGLBoolean;

        fn eglCopyMetalSharedEventANGLE(dpy: EGLDisplay, sync: EGLSync) -> *mut c_void;
        fn eglCreateSharedEventFENCELINE(dpy: EGLDisplay, fd: c_int) -> *mut c_void;
        fn eglRetainSharedEventFENCELINE(event: *mut c_void) -> EGLBoolean;
        fn eglReleaseSharedEventFENCELINE(event: *mut c_void) -> EGLBoolean;
        fn eglSignalSharedEventFENCELINE(event: *mut c_void, value: u64) -> EGLBoolean;
        fn eglQuerySharedEventFENCELINE(event: *mut c_void, value: *mut u64) -> EGLBoolean;
        fn eglWaitSharedEventFENCELINE(event: *mut c_void, value: u64, timeout: EGLTime) -> EGLint;
        fn eglDupSharedEventFdFENCELINE(event: *mut c_void) -> c_int;
        fn eglDupTimelinePointFENCELINE(dpy: EGLDisplay, sync: EGLSync, point: *mut u64) -> c_int;
        fn eglDupSyncobjFENCELINE(dpy: EGLDisplay, sync: EGLSync) -> c_int;

        fn eglPrepareForEventsWaitINTEL(
            dpy: EGLDisplay, objects: *mut c_int, size: EGLint, count: *mut EGLint, timeout: *mut EGLint
        ) -> EGLBoolean;
        fn eglDispatchEventsINTEL(dpy: EGLDisplay) -> EGLBoolean;
        fn eglForwardEventINTEL(dpy: EGLDisplay, event: *const DrmEvent) -> EGLBoolean;
        fn eglSetSyncCallbackFENCELINE(
            dpy: EGLDisplay, sync: EGLSync, callback: Option<SyncCallback>, user: *mut c_void
        ) -> EGLBoolean;
        fn eglSetSwapCallbackFENCELINE(
            dpy: EGLDisplay, surface: EGLSurface, callback: Option<SwapCallback>, user: *mut c_void
        ) -> EGLBoolean;
        fn eglSetDrmEventCallbackFENCELINE(
            dpy: EGLDisplay, callback: Option<DrmEventCallback>, user: *mut c_void
        ) -> EGLBoolean;
    }
}

/// Loads `libEGL.so.1` on first use, and with it the vendors that the environment names at that moment.
pub fn try_egl() -> Result<&'static Egl, &'static libloading::Error> {
    static EGL: OnceLock<Result<Egl, libloading::Error>> = OnceLock::new();
    EGL.get_or_init(load).as_ref()
}

/// As [`try_egl`], but panics if there is no `libEGL.so.1`.
#[inline]
pub fn egl() -> &'static Egl {
    try_egl().expect("libEGL.so.1 must load")
}

/// `eglGetProcAddress`.
pub fn proc_address(name: &CStr) -> *const c_void {
    // SAFETY: the name is a C string.
    unsafe { egl().eglGetProcAddress(name.as_ptr()) }
}

fn load() -> Result<Egl, libloading::Error> {
    // SAFETY: libglvnd's initialisers have no preconditions. The library is never unloaded, so its addresses last, and
    // the table has the signatures of the EGL headers.
    unsafe {
        let library = Box::leak(Box::new(Library::new("libEGL.so.1")?));
        let find = *library.get::<unsafe extern "C" fn(*const c_char) -> *const c_void>(b"eglGetProcAddress\0")?;
        Ok(Egl::load(|name| match library.get::<*const c_void>(name.to_bytes_with_nul()) {
            Ok(exported) => *exported,
            Err(_) => find(name.as_ptr()),
        }))
    }
}

/// Copies a string that a library returned.
///
/// # Safety
/// `text` must be null or a C string.
pub(crate) unsafe fn owned_string(text: *const c_char) -> Option<String> {
    // SAFETY: it is not null, so it is a C string.
    (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned())
}
