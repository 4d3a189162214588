//! An OpenCL event, reached through its own ICD's dispatch table.

use std::ffi::c_void;
use std::ptr::{null_mut, with_exposed_provenance_mut};

use opencl_sys::cl_icd::cl_icd_dispatch;
use opencl_sys::*;

use crate::util::fault::{Fault, Result};
use crate::util::lock::Global;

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

/// One reference to an event.
pub struct Event(usize);

pub type Callback = unsafe extern "C" fn(cl_event, cl_int, *mut c_void);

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

    fn raw(&self) -> cl_event {
        with_exposed_provenance_mut(self.0)
    }

    /// `T` is the type that the OpenCL spec gives for `name`.
    fn info<T>(&self, name: cl_event_info, mut value: T) -> Result<T> {
        let output = std::ptr::from_mut(&mut value).cast();
        // SAFETY: we hold a reference, and the ICD writes no more than the size that it is given.
        match unsafe { icd!(self.raw(), clGetEventInfo(name, size_of::<T>(), output, null_mut())) } {
            CL_SUCCESS => Ok(value),
            _ => Err(Fault::Library("OpenCL could not describe the event")),
        }
    }

    /// At or below `CL_COMPLETE` once the event has ended.
    pub fn status(&self) -> Result<cl_int> {
        self.info(CL_EVENT_COMMAND_EXECUTION_STATUS, CL_QUEUED)
    }

    /// Submits the event's command. Only for an event just seen as `CL_QUEUED`: later its queue may be gone.
    pub fn flush_queue(&self) -> Result<()> {
        let queue: cl_command_queue = self.info(CL_EVENT_COMMAND_QUEUE, null_mut())?;
        // SAFETY: releasing a queue flushes it, so one with an unflushed command is alive.
        if !queue.is_null() && unsafe { icd!(queue, clFlush()) } != CL_SUCCESS {
            return Err(Fault::Library("OpenCL could not flush the event's queue"));
        }
        Ok(())
    }

    /// `callback` may run before this returns, and must not call OpenCL.
    pub fn on_completion(&self, callback: Callback, cookie: usize) -> Result<()> {
        let cookie = std::ptr::without_provenance_mut(cookie);
        // SAFETY: we hold a reference, the cookie is only a number, and the library is never unloaded.
        match unsafe { icd!(self.raw(), clSetEventCallback(CL_COMPLETE, Some(callback), cookie)) } {
            CL_SUCCESS => Ok(()),
            _ => Err(Fault::Library("OpenCL could not set a callback on the event")),
        }
    }

    fn is_users(&self) -> bool {
        self.info(CL_EVENT_COMMAND_TYPE, 0) == Ok(CL_COMMAND_USER)
    }

    /// Whether it is a user event to which we have the only reference.
    pub fn is_forsaken(&self) -> bool {
        self.is_users() && self.info::<cl_uint>(CL_EVENT_REFERENCE_COUNT, 0) == Ok(1)
    }

    /// Whether [`status`](Self::status) can block: rusticl holds an event's lock while the event's kernel runs.
    pub fn status_may_block(&self) -> bool {
        static IS_RUSTICL: Global<Vec<(usize, bool)>> = Global::new(Vec::new());
        if self.is_users() {
            return false;
        }
        // SAFETY: we hold a reference, and every ICD object starts with its dispatch table.
        let icd = unsafe { *self.raw().cast::<usize>() };
        let known = IS_RUSTICL.lock().iter().find(|(other, _)| *other == icd).map(|(_, answer)| *answer);
        known.unwrap_or_else(|| {
            let answer = self.platform_name().is_none_or(|name| name.starts_with(b"rusticl"));
            IS_RUSTICL.lock().push((icd, answer));
            answer
        })
    }

    fn platform_name(&self) -> Option<[u8; 256]> {
        let context: cl_context =
            self.info(CL_EVENT_CONTEXT, null_mut()).ok().filter(|context: &cl_context| !context.is_null())?;
        let mut devices: [cl_device_id; 64] = [null_mut(); 64];
        let mut platform: cl_platform_id = null_mut();
        let mut name = [0u8; 256];
        // SAFETY: the event keeps its context, and that its devices, alive. Each later object is used only if the call
        // that gave it succeeded, and each output comes with its size.
        let found = unsafe {
            let (device_list, platform_slot) = (devices.as_mut_ptr().cast(), (&raw mut platform).cast());
            icd!(context, clGetContextInfo(CL_CONTEXT_DEVICES, size_of_val(&devices), device_list, null_mut())) == 0
                && icd!(devices[0], clGetDeviceInfo(CL_DEVICE_PLATFORM, size_of::<usize>(), platform_slot, null_mut()))
                    == 0
                && icd!(platform, clGetPlatformInfo(CL_PLATFORM_NAME, name.len(), name.as_mut_ptr().cast(), null_mut()))
                    == 0
        };
        found.then_some(name)
    }
}

impl Drop for Event {
    fn drop(&mut self) {
        // SAFETY: this gives back the reference that `retain` took.
        unsafe { icd!(self.raw(), clReleaseEvent()) };
    }
}
