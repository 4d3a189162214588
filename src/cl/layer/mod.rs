//! `cl_khr_egl_event`, as an OpenCL layer over any ICD.
//!
//! An event made from an EGL sync is a user event of the ICD's, which the layer completes and presents as its own kind.

mod events;
mod info;
pub(super) mod linked;

use std::ffi::{CStr, c_char, c_void};
use std::ptr::null_mut;
use std::sync::OnceLock;

use opencl_sys::cl_icd::cl_icd_dispatch;
use opencl_sys::*;

pub use self::info::layer_info;
use crate::host::{c_str, guard};
use crate::pipe::Callback;
use crate::util::lock::Global;

const ENTRIES: usize = size_of::<cl_icd_dispatch>() / size_of::<usize>();

/// What the layer needs of the EGL front end.
pub struct Egl {
    /// Whether this library is the process's EGL driver. If it is not, the layer changes nothing.
    pub is_driver: fn() -> bool,
    pub serves_display: fn(usize) -> bool,
    pub add_callback: AddCallback,
}

/// Adds a callback to the current arming of a display's sync. The result is to be kept until that has run.
pub type AddCallback = fn(usize, usize, &Callback) -> Result<Box<dyn Send>, cl_int>;

/// A dispatch table.
struct Table(cl_icd_dispatch);

// SAFETY: its few untyped entries are functions too.
unsafe impl Sync for Table {}
// SAFETY: as above.
unsafe impl Send for Table {}

// SAFETY: each entry is an optional function or a raw pointer.
const EMPTY: cl_icd_dispatch = unsafe { std::mem::zeroed() };

/// The loader passes over each null entry.
static OURS: Table = Table(cl_icd_dispatch {
    clGetPlatformInfo: Some(info::platform_info),
    clGetDeviceInfo: Some(info::device_info),
    clGetExtensionFunctionAddress: Some(function_address),
    clGetExtensionFunctionAddressForPlatform: Some(function_address_for_platform),
    clCreateEventFromEGLSyncKHR: Some(events::create),
    clGetEventInfo: Some(events::info),
    clRetainEvent: Some(events::retain),
    clReleaseEvent: Some(events::release),
    clSetUserEventStatus: Some(events::set_status),
    ..EMPTY
});

/// The next layer, or the loader. This library outlives a loader, and the next one's functions may be elsewhere. So
/// only the application's own calls go through it. A leaf lock.
static NEXT: Global<Table> = Global::new(Table(EMPTY));
static EGL: OnceLock<Egl> = OnceLock::new();

fn egl() -> &'static Egl {
    EGL.get().expect("the loader gets our table from `init`")
}

/// Calls the next layer. Evaluates to `$missing` if that lacks the function.
macro_rules! next {
    ($function:ident($($argument:expr),*)) => {
        next!($function($($argument),*) else CL_INVALID_OPERATION)
    };
    ($function:ident($($argument:expr),*) else $missing:expr) => {{
        let function = $crate::cl::layer::NEXT.lock().0.$function;
        if let Some(function) = function { function($($argument),*) } else { $missing }
    }};
}
use next;

/// `clInitLayer`: the table of our functions, and its length.
///
/// # Safety
/// `next` is a dispatch table with that many `entries`.
pub unsafe fn init(entries: cl_uint, next: *const cl_icd_dispatch, egl: Egl) -> (*const cl_icd_dispatch, cl_uint) {
    let mut copy = EMPTY;
    // SAFETY: the caller's contract, and both tables have at least as many entries as are copied.
    unsafe { next.cast::<usize>().copy_to((&raw mut copy).cast(), ENTRIES.min(entries as usize)) };
    EGL.get_or_init(|| egl);
    NEXT.lock().0 = copy;
    (&raw const OURS.0, ENTRIES as cl_uint)
}

/// `clDeinitLayer`. Pending events still complete.
pub fn deinit() {
    NEXT.lock().0 = EMPTY;
}

/// # Safety
/// `name` is null or a terminated string.
unsafe fn our_function(name: *const c_char) -> Option<*mut c_void> {
    const NAME: &CStr = c"clCreateEventFromEGLSyncKHR";
    // SAFETY: the caller's contract.
    (unsafe { c_str(name) } == Some(NAME) && (egl().is_driver)()).then_some(events::create as *mut c_void)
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
