//! The functions by which an OpenCL loader takes this library as a layer.

use std::ffi::c_void;
use std::ptr::{null, null_mut};
use std::sync::Once;

use libloading::os::unix::{Library, RTLD_LAZY};
use opencl_sys::cl_egl::CL_INVALID_EGL_OBJECT_KHR;
use opencl_sys::cl_icd::cl_icd_dispatch;
use opencl_sys::{
    CL_INVALID_PROPERTY, CL_INVALID_VALUE, CL_OUT_OF_HOST_MEMORY, CL_OUT_OF_RESOURCES, CL_SUCCESS, cl_int,
    cl_properties, cl_uint,
};

use crate::cl::layer::{self, Egl};
use crate::egl::{Code, Display, Handle, debug};
use crate::host::guard;
use crate::khronos::tokens;
use crate::khronos::{EGLAttrib, EGLDisplay, EGLenum};
use crate::pipe::Callback;

/// A program may ask OpenCL about extensions before its first EGL call. Then we ask libglvnd for a display, which
/// opens nothing, and see whether the request comes to this library.
fn is_driver() -> bool {
    static ASKED: Once = Once::new();
    type GetPlatformDisplay = unsafe extern "C" fn(EGLenum, *mut c_void, *const EGLAttrib) -> EGLDisplay;
    if !Display::is_any_served() {
        // SAFETY: libEGL is safe to load, that is the function's type, and this platform takes no native display.
        ASKED.call_once(|| unsafe {
            if let Ok(libegl) = Library::open(Some("libEGL.so.1"), RTLD_LAZY) {
                if let Ok(get_display) = libegl.get::<GetPlatformDisplay>(b"eglGetPlatformDisplay\0") {
                    get_display(tokens::PLATFORM_SURFACELESS, null_mut(), null());
                }
                // Unloading it would unload the other vendors under the application.
                let _ = libegl.into_raw();
            }
        });
    }
    Display::is_any_served()
}

fn add_callback(display: usize, sync: usize, callback: &Callback) -> Result<Box<dyn Send>, cl_int> {
    debug::enter(c"clCreateEventFromEGLSyncKHR");
    let display = Display::find(display).ok_or(CL_INVALID_EGL_OBJECT_KHR)?;
    display.sync(Handle(sync)).and_then(|sync| sync.add_callback(callback)).map_err(|error| match error.code {
        Code::BadAlloc | Code::ContextLost => CL_OUT_OF_RESOURCES,
        _ => CL_INVALID_EGL_OBJECT_KHR,
    })
}

/// # Safety
/// The arguments are as `CL/cl_layer.h` describes them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn clGetLayerInfo(
    name: cl_uint,
    size: usize,
    value: *mut c_void,
    size_ret: *mut usize,
) -> cl_int {
    // SAFETY: the caller's contract.
    guard(CL_OUT_OF_HOST_MEMORY, || unsafe { layer::layer_info(name, size, value, size_ret) })
}

/// # Safety
/// The arguments are as `CL/cl_layer.h` describes them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn clInitLayer(
    entries: cl_uint,
    next: *const cl_icd_dispatch,
    entries_ret: *mut cl_uint,
    table_ret: *mut *const cl_icd_dispatch,
) -> cl_int {
    // SAFETY: the caller's contract.
    unsafe { clInitLayerWithProperties(entries, next, entries_ret, table_ret, null()) }
}

/// The Khronos loader calls this one, and ocl-icd the one above.
///
/// # Safety
/// The arguments are as `CL/cl_layer.h` describes them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn clInitLayerWithProperties(
    entries: cl_uint,
    next: *const cl_icd_dispatch,
    entries_ret: *mut cl_uint,
    table_ret: *mut *const cl_icd_dispatch,
    properties: *const cl_properties,
) -> cl_int {
    if next.is_null() || entries_ret.is_null() || table_ret.is_null() {
        return CL_INVALID_VALUE;
    }
    let egl = Egl { is_driver, serves_display: |raw| Display::find(raw).is_some(), add_callback };
    // SAFETY: the caller's contract, and no pointer that is used is null.
    guard(CL_OUT_OF_HOST_MEMORY, || unsafe {
        // No property is defined, so a list holds only its end.
        if properties.as_ref().is_some_and(|first| *first != 0) {
            return CL_INVALID_PROPERTY;
        }
        (*table_ret, *entries_ret) = layer::init(entries, next, egl);
        CL_SUCCESS
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn clDeinitLayer() -> cl_int {
    layer::deinit();
    CL_SUCCESS
}
