//! OpenCL as an application sees it. The ICD loader is opened on first use, so a machine without one can still run
//! everything else.

use std::ffi::{CStr, CString, c_void};
use std::ptr::{null, null_mut};
use std::sync::OnceLock;
use std::{fmt, mem};

use libloading::Library;
use opencl_sys::cl_egl::clCreateEventFromEGLSyncKHR_t;
pub use opencl_sys::cl_egl::{CL_COMMAND_EGL_FENCE_SYNC_OBJECT_KHR, CL_INVALID_EGL_OBJECT_KHR};
use opencl_sys::cl_function_types::*;
use opencl_sys::*;

use crate::SyncObject;
use crate::raw::{EGLAttrib, EGLenum};
use crate::tokens::{EGL_CL_EVENT_HANDLE, EGL_SYNC_CL_EVENT};

mod churn;

pub use churn::Churn;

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

/// Asks an info query for its size, then for its bytes.
fn query(call: impl Fn(usize, *mut c_void, *mut usize) -> cl_int) -> Result<Vec<u8>> {
    let mut size = 0;
    check(call(0, null_mut(), &mut size))?;
    let mut bytes = vec![0; size];
    check(call(size, bytes.as_mut_ptr().cast(), null_mut())).map(|()| bytes)
}

fn text(bytes: &[u8]) -> String {
    CStr::from_bytes_until_nul(bytes).unwrap_or_default().to_string_lossy().into_owned()
}

fn words(bytes: Vec<u8>) -> Vec<String> {
    text(&bytes).split_whitespace().map(String::from).collect()
}

fn versioned(bytes: Vec<u8>) -> Vec<(String, cl_version)> {
    let entries = bytes.chunks_exact(size_of::<cl_name_version>()).filter_map(<[u8]>::split_first_chunk);
    entries.map(|(version, name)| (text(name), cl_version::from_ne_bytes(*version))).collect()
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

/// Runs a call that lists objects: once to count them, once to get them.
fn list(call: impl Fn(cl_uint, *mut *mut c_void, *mut cl_uint) -> cl_int) -> Vec<*mut c_void> {
    let mut count = 0;
    call(0, null_mut(), &mut count);
    let mut objects = vec![null_mut(); count as usize];
    if count > 0 && call(count, objects.as_mut_ptr(), null_mut()) == CL_SUCCESS { objects } else { Vec::new() }
}

/// Every installed platform. Fails only if there is no ICD loader.
pub fn platforms() -> std::result::Result<Vec<Platform>, &'static libloading::Error> {
    let api = api()?;
    // SAFETY: `list` gives room for `room` handles.
    let platforms = list(|room, out, count| unsafe { (api.clGetPlatformIDs)(room, out, count) });
    Ok(platforms.into_iter().map(Platform).collect())
}

impl Platform {
    fn info(self, name: cl_platform_info) -> Result<Vec<u8>> {
        // SAFETY: platforms live forever, and `query` gives room for `room` bytes.
        query(|room, out, size| unsafe { (cl().clGetPlatformInfo)(self.0, name, room, out, size) })
    }

    pub fn name(self) -> Result<String> {
        self.info(CL_PLATFORM_NAME).map(|bytes| text(&bytes))
    }

    pub fn version(self) -> Result<String> {
        self.info(CL_PLATFORM_VERSION).map(|bytes| text(&bytes))
    }

    pub fn extensions(self) -> Result<Vec<String>> {
        self.info(CL_PLATFORM_EXTENSIONS).map(words)
    }

    pub fn extensions_with_version(self) -> Result<Vec<(String, cl_version)>> {
        self.info(CL_PLATFORM_EXTENSIONS_WITH_VERSION).map(versioned)
    }

    pub fn devices(self) -> Vec<Device> {
        let get = cl().clGetDeviceIDs;
        // SAFETY: platforms live forever, and `list` gives room for `room` handles.
        let devices = list(|room, out, count| unsafe { get(self.0, CL_DEVICE_TYPE_ALL, room, out, count) });
        devices.into_iter().map(Device).collect()
    }

    /// `clCreateEventFromEGLSyncKHR`, if the platform or a layer offers it.
    pub fn egl_events(self) -> Option<EglEvents> {
        // ocl-icd hands out an address of its own for this name, whether or not anything is behind it.
        self.extensions().ok()?.iter().find(|name| *name == "cl_khr_egl_event")?;
        let name = c"clCreateEventFromEGLSyncKHR".as_ptr();
        // SAFETY: the name is a C string, and its address is null or has the type that cl_khr_egl_event gives it.
        let function: clCreateEventFromEGLSyncKHR_t =
            unsafe { mem::transmute((cl().clGetExtensionFunctionAddressForPlatform)(self.0, name)) };
        function.map(EglEvents)
    }
}

impl Device {
    fn info(self, name: cl_device_info) -> Result<Vec<u8>> {
        // SAFETY: root devices live forever, and `query` gives room for `room` bytes.
        query(|room, out, size| unsafe { (cl().clGetDeviceInfo)(self.0, name, room, out, size) })
    }

    pub fn name(self) -> Result<String> {
        self.info(CL_DEVICE_NAME).map(|bytes| text(&bytes))
    }

    pub fn extensions(self) -> Result<Vec<String>> {
        self.info(CL_DEVICE_EXTENSIONS).map(words)
    }

    pub fn extensions_with_version(self) -> Result<Vec<(String, cl_version)>> {
        self.info(CL_DEVICE_EXTENSIONS_WITH_VERSION).map(versioned)
    }

    pub fn context(self) -> Result<Context> {
        // SAFETY: one valid device is passed, with no properties and no callback.
        create(|code| unsafe { (cl().clCreateContext)(null(), 1, &self.0, None, null_mut(), code) }).map(Context)
    }
}

/// The one entry point of `cl_khr_egl_event`.
#[derive(Clone, Copy)]
pub struct EglEvents(pub <clCreateEventFromEGLSyncKHR_t as Nullable>::Function);

impl EglEvents {
    /// An event that completes when `sync` signals.
    pub fn create(self, context: &Context, sync: SyncObject) -> Result<Event> {
        // SAFETY: the context is live, and the extension requires the two EGL handles to be validated.
        create(|code| unsafe { self.0(context.0, sync.raw(), sync.display().raw(), code) }).map(Event)
    }
}

impl Context {
    pub fn queue(&self, device: Device) -> Result<Queue> {
        // SAFETY: the context and the device are live.
        create(|code| unsafe { (cl().clCreateCommandQueue)(self.0, device.0, 0, code) }).map(Queue)
    }

    pub fn user_event(&self) -> Result<Event> {
        // SAFETY: the context is live.
        create(|code| unsafe { (cl().clCreateUserEvent)(self.0, code) }).map(Event)
    }

    /// A buffer that starts as a copy of `words`.
    pub fn buffer(&self, words: &[u32]) -> Result<Buffer> {
        let (flags, host) = (CL_MEM_READ_WRITE | CL_MEM_COPY_HOST_PTR, words.as_ptr().cast_mut().cast());
        // SAFETY: COPY_HOST_PTR only reads the slice, and only during the call.
        create(|code| unsafe { (cl().clCreateBuffer)(self.0, flags, size_of_val(words), host, code) }).map(Buffer)
    }

    /// Builds `source` and takes one kernel from it.
    pub fn kernel(&self, source: &str, name: &str) -> Result<Kernel> {
        let [source, name] = [source, name].map(|text| CString::new(text).map_err(|_| Error(CL_INVALID_VALUE)));
        let (source, name) = (source?, name?);
        let mut text = source.as_ptr();
        // SAFETY: the context and the program are live, and the strings outlive the calls that read them.
        unsafe {
            let program = create(|code| (cl().clCreateProgramWithSource)(self.0, 1, &mut text, null(), code));
            let program = Program(program?);
            check((cl().clBuildProgram)(program.0, 0, null(), c"".as_ptr(), None, null_mut()))?;
            create(|code| (cl().clCreateKernel)(program.0, name.as_ptr(), code)).map(Kernel)
        }
    }
}

/// A kernel's argument.
pub enum Argument<'a> {
    Buffer(&'a Buffer),
    Word(u32),
}

impl Queue {
    /// The work items in each group.
    pub const GROUP: usize = 64;

    fn enqueue(
        after: &[&Event],
        call: impl FnOnce(cl_uint, *const cl_event, *mut cl_event) -> cl_int,
    ) -> Result<Event> {
        let list: Vec<cl_event> = after.iter().map(|event| event.0).collect();
        let mut event = null_mut();
        check(call(list.len() as cl_uint, if list.is_empty() { null() } else { list.as_ptr() }, &mut event))?;
        Ok(Event(event))
    }

    /// A command that does nothing, once `after` and all earlier commands have completed.
    pub fn marker(&self, after: &[&Event]) -> Result<Event> {
        // SAFETY: the queue is live, and `enqueue` gives `count` live events.
        Self::enqueue(after, |count, list, out| unsafe { (cl().clEnqueueMarkerWithWaitList)(self.0, count, list, out) })
    }

    /// Queues `groups` work groups of a kernel.
    ///
    /// # Safety
    /// The kernel must stay within its buffers, since a CPU device runs it in this process.
    pub unsafe fn run(&self, kernel: &mut Kernel, with: &[Argument], groups: usize, after: &[&Event]) -> Result<Event> {
        for (index, argument) in (0..).zip(with) {
            let (size, value): (_, *const c_void) = match argument {
                Argument::Buffer(buffer) => (size_of::<cl_mem>(), (&raw const buffer.0).cast()),
                Argument::Word(word) => (size_of::<u32>(), (&raw const *word).cast()),
            };
            // SAFETY: `value` points at `size` bytes, which the call copies.
            check(unsafe { (cl().clSetKernelArg)(kernel.0, index, size, value) })?;
        }
        let items = groups * Self::GROUP;
        // SAFETY: the sizes have one dimension, `enqueue` gives live events, and the caller answers for the kernel.
        Self::enqueue(after, |count, list, out| unsafe {
            (cl().clEnqueueNDRangeKernel)(self.0, kernel.0, 1, null(), &items, &Self::GROUP, count, list, out)
        })
    }

    /// Reads the start of a buffer. It waits for this queue's earlier commands, and for no other queue's.
    pub fn read<const N: usize>(&self, buffer: &Buffer) -> Result<[u32; N]> {
        let mut words = [0; N];
        let (size, out) = (size_of_val(&words), words.as_mut_ptr().cast());
        // SAFETY: the read is blocking, and `out` has room for `size` bytes.
        check(unsafe { (cl().clEnqueueReadBuffer)(self.0, buffer.0, CL_TRUE, 0, size, out, 0, null(), null_mut()) })?;
        Ok(words)
    }

    pub fn flush(&self) -> Result<()> {
        // SAFETY: the queue is live.
        check(unsafe { (cl().clFlush)(self.0) })
    }

    pub fn finish(&self) -> Result<()> {
        // SAFETY: the queue is live.
        check(unsafe { (cl().clFinish)(self.0) })
    }
}

impl crate::Display {
    /// A sync that follows `event`.
    pub fn cl_sync(self, event: &Event) -> crate::Result<SyncObject> {
        self.create_sync(EGL_SYNC_CL_EVENT, &[event.attrib()])
    }
}

impl Event {
    /// The attribute that names this event to EGL.
    pub fn attrib(&self) -> (EGLenum, EGLAttrib) {
        (EGL_CL_EVENT_HANDLE, self.0 as EGLAttrib)
    }

    fn info<const N: usize>(&self, name: cl_event_info) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        // SAFETY: the event is live, and there is room for N bytes.
        check(unsafe { (cl().clGetEventInfo)(self.0, name, N, bytes.as_mut_ptr().cast(), null_mut()) }).map(|()| bytes)
    }

    /// `CL_COMPLETE`, a stage before it, or a negative error.
    pub fn status(&self) -> Result<cl_int> {
        self.info(CL_EVENT_COMMAND_EXECUTION_STATUS).map(cl_int::from_ne_bytes)
    }

    pub fn references(&self) -> Result<u32> {
        self.info(CL_EVENT_REFERENCE_COUNT).map(u32::from_ne_bytes)
    }

    pub fn command_type(&self) -> Result<cl_command_type> {
        self.info(CL_EVENT_COMMAND_TYPE).map(cl_command_type::from_ne_bytes)
    }

    /// The address of the event's queue, or 0 if it has none.
    pub fn queue(&self) -> Result<usize> {
        self.info(CL_EVENT_COMMAND_QUEUE).map(usize::from_ne_bytes)
    }

    /// The address of the event's context.
    pub fn context(&self) -> Result<usize> {
        self.info(CL_EVENT_CONTEXT).map(usize::from_ne_bytes)
    }

    /// Ends a user event, with `CL_COMPLETE` or a negative error.
    pub fn set_status(&self, status: cl_int) -> Result<()> {
        // SAFETY: the event is live.
        check(unsafe { (cl().clSetUserEventStatus)(self.0, status) })
    }

    pub fn complete(&self) -> Result<()> {
        self.set_status(CL_COMPLETE)
    }

    pub fn wait(&self) -> Result<()> {
        // SAFETY: one live event is passed.
        check(unsafe { (cl().clWaitForEvents)(1, &self.0) })
    }
}

impl Clone for Event {
    fn clone(&self) -> Self {
        // SAFETY: the event is live, and the new reference belongs to the clone.
        unsafe { (cl().clRetainEvent)(self.0) };
        Self(self.0)
    }
}
