//! The OpenCL calls that make a linked event, or must treat one unlike a user event.

use std::ffi::c_void;
use std::ptr::null_mut;
use std::sync::Arc;

use opencl_sys::cl_egl::CL_COMMAND_EGL_FENCE_SYNC_OBJECT_KHR;
use opencl_sys::*;

use super::info::{Output, icd_has_extension};
use super::{egl, linked, next};
use crate::host::guard;
use crate::pipe::Callback;

/// # Safety
/// `context` is the application's, as OpenCL describes it.
unsafe fn link(context: cl_context, sync: usize, display: usize) -> Result<cl_event, cl_int> {
    linked::wake_worker().or(Err(CL_OUT_OF_HOST_MEMORY))?;
    let mut status = CL_INVALID_OPERATION;
    // SAFETY: the caller's contract, and the ICD checks the context.
    let event = unsafe { next!(clCreateUserEvent(context, &mut status) else null_mut()) };
    if event.is_null() {
        return Err(status);
    }
    let address = event.expose_provenance();
    // The layer's own reference, so that a kernel stays gated after the application has released the event.
    // SAFETY: the event was made above.
    unsafe { next!(clRetainEvent(event)) };
    linked::add(address);
    let callback = Callback::new(Arc::new(move || linked::signal(address)), 0);
    let keep = (egl().add_callback)(display, sync, &callback).inspect_err(|_| {
        // SAFETY: the application will never see the event, so its reference is ours to give back.
        unsafe { release(event) };
        callback.run();
    })?;
    linked::keep(address, keep);
    Ok(event)
}

/// `clCreateEventFromEGLSyncKHR`.
pub unsafe extern "C" fn create(
    context: cl_context,
    sync: *mut c_void,
    display: *mut c_void,
    status: *mut cl_int,
) -> cl_event {
    let made = guard(Err(CL_OUT_OF_HOST_MEMORY), || {
        let egl = egl();
        // SAFETY: the application's arguments, as OpenCL describes them.
        unsafe {
            // Another EGL driver's display is for that driver's own ICD, if it has the extension.
            if !(egl.is_driver)() || (!(egl.serves_display)(display.addr()) && icd_has_extension(context)) {
                let mut status = CL_INVALID_OPERATION;
                let event = next!(clCreateEventFromEGLSyncKHR(context, sync, display, &mut status) else null_mut());
                return if event.is_null() { Err(status) } else { Ok(event) };
            }
            link(context, sync.addr(), display.addr())
        }
    });
    // SAFETY: the application's output is null or writable.
    if let Some(status) = unsafe { status.as_mut() } {
        *status = made.err().unwrap_or(CL_SUCCESS);
    }
    made.unwrap_or(null_mut())
}

pub unsafe extern "C" fn info(
    event: cl_event,
    name: cl_event_info,
    size: usize,
    value: *mut c_void,
    size_ret: *mut usize,
) -> cl_int {
    guard(CL_OUT_OF_HOST_MEMORY, || {
        let ours = linked::with(event.addr(), |record| match name {
            CL_EVENT_COMMAND_TYPE => Some(CL_COMMAND_EGL_FENCE_SYNC_OBJECT_KHR.to_ne_bytes()),
            CL_EVENT_REFERENCE_COUNT => Some(record.references.to_ne_bytes()),
            // True from the signal on, though the worker may not have told the ICD yet.
            CL_EVENT_COMMAND_EXECUTION_STATUS => {
                Some(if record.signalled { CL_COMPLETE } else { CL_SUBMITTED }.to_ne_bytes())
            }
            _ => None,
        });
        // SAFETY: the application's arguments, as OpenCL describes them.
        unsafe {
            match ours.flatten() {
                Some(answer) => Output { size, value, size_ret }.write(&answer),
                None => next!(clGetEventInfo(event, name, size, value, size_ret)),
            }
        }
    })
}

pub unsafe extern "C" fn retain(event: cl_event) -> cl_int {
    guard(CL_OUT_OF_HOST_MEMORY, || {
        linked::with(event.addr(), |record| record.references += 1);
        // SAFETY: the application's argument, as OpenCL describes it.
        unsafe { next!(clRetainEvent(event)) }
    })
}

pub unsafe extern "C" fn release(event: cl_event) -> cl_int {
    guard(CL_OUT_OF_HOST_MEMORY, || {
        // One release too many must not take the layer's reference.
        match linked::with(event.addr(), |record| record.references.checked_sub(1).map(|left| record.references = left))
        {
            Some(None) => CL_INVALID_EVENT,
            // SAFETY: the application's argument, as OpenCL describes it.
            _ => unsafe { next!(clReleaseEvent(event)) },
        }
    })
}

pub unsafe extern "C" fn set_status(event: cl_event, status: cl_int) -> cl_int {
    guard(CL_OUT_OF_HOST_MEMORY, || match linked::with(event.addr(), |_| ()) {
        // "CL_INVALID_EVENT if event is not a valid user event object."
        Some(()) => CL_INVALID_EVENT,
        // SAFETY: the application's arguments, as OpenCL describes them.
        None => unsafe { next!(clSetUserEventStatus(event, status)) },
    })
}
