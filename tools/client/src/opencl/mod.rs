//! OpenCL as an application sees it. The ICD loader is opened on first use, so a machine without one can still run
//! everything else.

use std::ffi::c_void;
use std::fmt;
use std::sync::OnceLock;

use libloading::Library;
pub use opencl_sys::cl_egl::{CL_COMMAND_EGL_FENCE_SYNC_OBJECT_KHR, CL_INVALID_EGL_OBJECT_KHR};
use opencl_sys::cl_function_types::*;
use opencl_sys::*;

mod churn;
mod event;
mod platform;
mod queue;

pub use churn::Churn;
pub use event::EglEvents;
pub use platform::platforms;
pub use queue::Argument;

/// An OpenCL error code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Error(pub cl_int);

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "OpenCL error {}", self.0)
    }
}

impl std::error::Error for Error {}

pub type Result<T> = std::result::Result<T, Error>;

/// Takes the function pointer out of one of `opencl-sys`'s nullable types.
pub trait Nullable {
    type Function;
}

impl<F> Nullable for Option<F> {
    type Function = F;
}

macro_rules! api {
    ($($name:ident: $type:ty,)*) => {
        /// The loader's entry points, for what the safe layer cannot express.
        #[allow(non_snake_case)]
        pub struct Api {
            $(pub $name: <$type as Nullable>::Function,)*
            _library: Library,
        }

        impl Api {
            fn load() -> std::result::Result<Self, libloading::Error> {
                // SAFETY: the ICD loader's initialisers have no preconditions, each type is the one that the OpenCL
                // headers give its name, and the pointers are stored beside the library that keeps them valid.
                unsafe {
                    let library = Library::new("libOpenCL.so.1")?;
                    Ok(Self { $($name: *library.get(stringify!($name).as_bytes())?,)* _library: library })
                }
            }
        }
    };
}

api! {
    clBuildProgram: clBuildProgram_t,
    clCreateBuffer: clCreateBuffer_t,
    clCreateCommandQueue: clCreateCommandQueue_t,
    clCreateContext: clCreateContext_t,
    clCreateKernel: clCreateKernel_t,
    clCreateProgramWithSource: clCreateProgramWithSource_t,
    clCreateUserEvent: clCreateUserEvent_t,
    clEnqueueMarkerWithWaitList: clEnqueueMarkerWithWaitList_t,
    clEnqueueNDRangeKernel: clEnqueueNDRangeKernel_t,
    clEnqueueReadBuffer: clEnqueueReadBuffer_t,
    clFinish: clFinish_t,
    clFlush: clFlush_t,
    clGetDeviceIDs: clGetDeviceIDs_t,
    clGetDeviceInfo: clGetDeviceInfo_t,
    clGetEventInfo: clGetEventInfo_t,
    clGetExtensionFunctionAddressForPlatform: clGetExtensionFunctionAddressForPlatform_t,
    clGetPlatformIDs: clGetPlatformIDs_t,
    clGetPlatformInfo: clGetPlatformInfo_t,
    clReleaseCommandQueue: clReleaseCommandQueue_t,
    clReleaseContext: clReleaseContext_t,
    clReleaseEvent: clReleaseEvent_t,
    clReleaseKernel: clReleaseKernel_t,
    clReleaseMemObject: clReleaseMemObject_t,
    clReleaseProgram: clReleaseProgram_t,
    clRetainEvent: clRetainEvent_t,
    clSetEventCallback: clSetEventCallback_t,
    clSetKernelArg: clSetKernelArg_t,
    clSetUserEventStatus: clSetUserEventStatus_t,
    clWaitForEvents: clWaitForEvents_t,
}

/// Opens the ICD loader, which reads `OPENCL_LAYERS` at its first call.
pub fn api() -> std::result::Result<&'static Api, &'static libloading::Error> {
    static API: OnceLock<std::result::Result<Api, libloading::Error>> = OnceLock::new();
    API.get_or_init(Api::load).as_ref()
}

fn cl() -> &'static Api {
    api().expect("every OpenCL object comes from the loader")
}

fn check(code: cl_int) -> Result<()> {
    if code == CL_SUCCESS { Ok(()) } else { Err(Error(code)) }
}

/// Runs a call that returns an object and reports through its last argument.
fn create(call: impl FnOnce(*mut cl_int) -> *mut c_void) -> Result<*mut c_void> {
    let mut code = CL_INVALID_VALUE;
    let object = call(&mut code);
    check(code).map(|()| object)
}

macro_rules! objects {
    ($($(#[$attribute:meta])* $name:ident $(released by $release:ident)?;)*) => {$(
        $(#[$attribute])*
        #[derive(Debug)]
        pub struct $name(*mut c_void);

        impl $name {
            pub fn raw(&self) -> *mut c_void {
                self.0
            }
        }

        // SAFETY: OpenCL objects belong to no thread.
        unsafe impl Send for $name {}
        // SAFETY: every OpenCL call is thread-safe but clSetKernelArg, which is made through `&mut` only.
        unsafe impl Sync for $name {}

        $(impl Drop for $name {
            fn drop(&mut self) {
                // SAFETY: this value owns one reference.
                unsafe { (cl().$release)(self.0) };
            }
        })?
    )*};
}

objects! {
    #[derive(Clone, Copy)]
    Platform;
    #[derive(Clone, Copy)]
    Device;
    Context released by clReleaseContext;
    /// An in-order command queue. Nothing here flushes it unasked.
    Queue released by clReleaseCommandQueue;
    /// Device memory that holds 32-bit words.
    Buffer released by clReleaseMemObject;
    Program released by clReleaseProgram;
    Kernel released by clReleaseKernel;
    /// One reference to an event.
    Event released by clReleaseEvent;
}
