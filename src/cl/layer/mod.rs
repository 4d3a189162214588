//! `cl_khr_egl_event`, as an OpenCL layer over any ICD.
//!
//! An event made from an EGL sync is a user event of the ICD's, which the layer completes and presents as its own kind.

mod events;
mod info;
mod linked;

use std::ffi::{CStr, c_char, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::null_mut;
use std::sync::OnceLock;

use opencl_sys::cl_icd::cl_icd_dispatch;
use opencl_sys::*;

pub use self::info::layer_info;
use crate::host::c_str;

const ENTRIES: usize = size_of::<cl_icd_dispatch>() / size_of::<usize>();

/// What the layer needs of the EGL front end.
pub struct Egl {
    /// Whether this library is the process's EGL driver. If it is not, the layer changes nothing.
    pub is_driver: fn() -> bool,
    pub serves_display: fn(usize) -> bool,
    /// Has the action run when the current arming of a display's sync signals. The result is to be kept until then.
    pub follow: Follow,
}

pub type Follow = fn(usize, usize, Box<dyn Fn() + Send + Sync>) -> Result<Box<dyn Send>, cl_int>;

struct Layer {
    egl: Egl,
    /// The next layer, or the loader.
    next: cl_icd_dispatch,
    /// The loader passes over each null entry.
    ours: cl_icd_dispatch,
}

// SAFETY: the tables are never written after they are made, and their few untyped entries are functions too.
unsafe impl Sync for Layer {}
// SAFETY: as above.
unsafe impl Send for Layer {}

static LAYER: OnceLock<Layer> = OnceLock::new();

fn layer() -> &'static Layer {
    LAYER.get().expect("the loader gets our table from clInitLayer")
}

/// Calls the next layer. Evaluates to `$missing` if that lacks the function.
macro_rules! next {
    ($function:ident($($argument:expr),*)) => {
        next!($function($($argument),*) else CL_INVALID_OPERATION)
    };
    ($function:ident($($argument:expr),*) else $missing:expr) => {
        match $crate::cl::layer::layer().next.$function {
            Some(function) => function($($argument),*),
            None => $missing,
        }
    };
}
use next;

/// No panic crosses into C.
fn guard<T>(on_panic: T, call: impl FnOnce() -> T) -> T {
    catch_unwind(AssertUnwindSafe(call)).unwrap_or(on_panic)
}

/// `clInitLayer`: the table of our functions, and its length.
///
/// # Safety
/// `next` is a dispatch table with that many `entries`.
pub unsafe fn init(
    entries: cl_uint,
    next: *const cl_icd_dispatch,
    egl: Egl,
) -> Result<(*const cl_icd_dispatch, cl_uint), cl_int> {
    // SAFETY: each entry is an optional function or a raw pointer, so all zeroes is the empty table.
    let empty: cl_icd_dispatch = unsafe { std::mem::zeroed() };
    let mut copy = empty;
    // SAFETY: the caller's contract, and both tables have at least as many entries as are copied.
    unsafe { next.cast::<usize>().copy_to((&raw mut copy).cast(), ENTRIES.min(entries as usize)) };
    let ours = cl_icd_dispatch {
        clGetPlatformInfo: Some(info::platform_info),
        clGetDeviceInfo: Some(info::device_info),
        clGetExtensionFunctionAddress: Some(function_address),
        clGetExtensionFunctionAddressForPlatform: Some(function_address_for_platform),
        clCreateEventFromEGLSyncKHR: Some(events::create),
        clGetEventInfo: Some(events::info),
        clRetainEvent: Some(events::retain),
        clReleaseEvent: Some(events::release),
        clSetUserEventStatus: Some(events::set_status),
        ..empty
    };
    // A second call comes from a loader that was unloaded and loaded again, whose functions may have moved.
    LAYER.set(Layer { egl, next: copy, ours }).or(Err(CL_INVALID_OPERATION))?;
    Ok((&raw const layer().ours, ENTRIES as cl_uint))
}

/// # Safety
/// `name` is null or a terminated string.
unsafe fn our_function(name: *const c_char) -> Option<*mut c_void> {
    const NAME: &CStr = c"clCreateEventFromEGLSyncKHR";
    // SAFETY: the caller's contract.
    (unsafe { c_str(name) } == Some(NAME) && (layer().egl.is_driver)()).then_some(events::create as *mut c_void)
}

unsafe extern "C" fn function_address(name: *const c_char) -> *mut c_void {
    // SAFETY: the application's argument, as OpenCL describes it.
    guard(null_mut(), || unsafe {
        our_function(name).unwrap_or_else(|| next!(clGetExtensionFunctionAddress(name) else null_mut()))
    })
}

unsafe extern "C" fn function_address_for_platform(platform: cl_platform_id, name: *const c_char) -> *mut c_void {
    // SAFETY: the application's arguments, as OpenCL describes them.
    guard(null_mut(), || unsafe {
        our_function(name)
            .unwrap_or_else(|| next!(clGetExtensionFunctionAddressForPlatform(platform, name) else null_mut()))
    })
}
