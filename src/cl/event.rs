//! An OpenCL event, reached through its own ICD's dispatch table.

use std::ffi::c_void;
use std::ptr::{null_mut, with_exposed_provenance_mut};

use opencl_sys::cl_icd::cl_icd_dispatch;
use opencl_sys::*;

use crate::util::fault::{Fault, Result};

/// The value of `EGL_CL_EVENT_HANDLE`. EGL leaves it undefined what happens if that is not a live event.
#[derive(Clone, Copy)]
pub struct Handle(usize);

impl Handle {
    /// # Safety
    /// `value` is a live OpenCL object while the handle is in use, or null.
    pub unsafe fn new(value: usize) -> Self {
        Self(value)
    }
}

/// Calls a function of the ICD that made an object. An ICD's table may be shorter than ours, so only that entry is read.
macro_rules! icd {
    ($object:expr, $function:ident($($argument:expr),*)) => {
        match (**$object.cast::<*const cl_icd_dispatch>()).$function {
            Some(function) => function($object $(, $argument)*),
            None => CL_INVALID_OPERATION,
        }
    };
}
pub(super) use icd;

/// The answer of a `clGet*Info` call, written over `$room`, which has the type that OpenCL gives it.
macro_rules! info {
    ($object:expr, $function:ident($name:expr), $room:expr) => {{
        let (object, mut value) = ($object, $room);
        let (size, output) = (size_of_val(&value), (&raw mut value).cast());
        (!object.is_null() && icd!(object, $function($name, size, output, null_mut())) == CL_SUCCESS).then_some(value)
    }};
}

const NO_OBJECT: *mut c_void = null_mut();

/// One reference to an event.
pub struct Event(usize);

impl Event {
    pub fn retain(handle: Handle) -> Result<Self> {
        // The first page is never mapped, and an object starts with a pointer.
        if handle.0 < 4096 || !handle.0.is_multiple_of(align_of::<usize>()) {
            return Err(Fault::Refused("the CL event handle is null or not a pointer"));
        }
        let event: cl_event = with_exposed_provenance_mut(handle.0);
        // SAFETY: a `Handle` is a live object, and every ICD object starts with its dispatch table.
        match unsafe { icd!(event, clRetainEvent()) } {
            CL_SUCCESS => Ok(Self(handle.0)),
            _ => Err(Fault::Refused("OpenCL does not know the CL event")),
        }
    }

    pub fn raw(&self) -> cl_event {
        with_exposed_provenance_mut(self.0)
    }

    /// At or below `CL_COMPLETE` once the event has ended.
    pub fn status(&self) -> Result<cl_int> {
        // SAFETY: we hold a reference.
        unsafe { info!(self.raw(), clGetEventInfo(CL_EVENT_COMMAND_EXECUTION_STATUS), CL_QUEUED) }
            .ok_or(Fault::Library("OpenCL could not describe the event"))
    }

    /// The queue of its command, which may be gone. A user event has none.
    pub fn queue(&self) -> Option<cl_command_queue> {
        // SAFETY: we hold a reference.
        unsafe { info!(self.raw(), clGetEventInfo(CL_EVENT_COMMAND_QUEUE), NO_OBJECT) }.filter(|queue| !queue.is_null())
    }

    /// Submits the event's command. Only for an event just seen as `CL_QUEUED`, and not on rusticl.
    pub fn flush(&self) -> Result<()> {
        // SAFETY: OpenCL deletes a queue only after its commands have finished.
        match self.queue().map_or(CL_SUCCESS, |queue| unsafe { icd!(queue, clFlush()) }) {
            CL_SUCCESS => Ok(()),
            _ => Err(Fault::Library("OpenCL could not flush the event's queue")),
        }
    }

    /// Flushes the event's queue, and waits. How the event ended is for [`status`](Self::status) to say.
    pub fn wait(&self) {
        // SAFETY: we hold a reference, and every ICD object starts with its dispatch table.
        unsafe { (**self.raw().cast::<*const cl_icd_dispatch>()).clWaitForEvents.map(|wait| wait(1, &self.raw())) };
    }

    /// `callback` may run before this returns, and must not call OpenCL.
    pub fn set_callback(&self, callback: extern "C" fn(cl_event, cl_int, *mut c_void), data: usize) -> Result<()> {
        let data = std::ptr::without_provenance_mut(data);
        // SAFETY: we hold a reference, the data is only a number, and the library is never unloaded.
        match unsafe { icd!(self.raw(), clSetEventCallback(CL_COMPLETE, Some(callback), data)) } {
            CL_SUCCESS => Ok(()),
            _ => Err(Fault::Library("OpenCL could not set a callback on the event")),
        }
    }

    /// Whether it is a user event to which we have the only reference, so that nobody can end it.
    pub fn is_abandoned(&self) -> bool {
        // SAFETY: we hold a reference.
        let ask = |name| unsafe { info!(self.raw(), clGetEventInfo(name), 0) };
        ask(CL_EVENT_COMMAND_TYPE) == Some(CL_COMMAND_USER) && ask(CL_EVENT_REFERENCE_COUNT) == Some(1)
    }

    /// Mesa's major version, if the event is rusticl's.
    pub fn rusticl_version(&self) -> Option<u32> {
        // SAFETY: the event keeps its context, and that its devices, alive.
        unsafe {
            let context = info!(self.raw(), clGetEventInfo(CL_EVENT_CONTEXT), NO_OBJECT)?;
            let device = info!(context, clGetContextInfo(CL_CONTEXT_DEVICES), [NO_OBJECT; 64])?[0];
            let platform = info!(device, clGetDeviceInfo(CL_DEVICE_PLATFORM), NO_OBJECT)?;
            info!(platform, clGetPlatformInfo(CL_PLATFORM_NAME), [0u8; 256])?.strip_prefix(b"rusticl")?;
            let version = info!(device, clGetDeviceInfo(CL_DRIVER_VERSION), [0u8; 256])?;
            Some(String::from_utf8_lossy(&version).split('.').next()?.parse().unwrap_or(0))
        }
    }
}

impl Drop for Event {
    fn drop(&mut self) {
        // SAFETY: this gives back the reference that `retain` took.
        unsafe { icd!(self.raw(), clReleaseEvent()) };
    }
}
