//! Events, and the ways between them and EGL syncs.

use std::ptr::null_mut;

use opencl_sys::cl_egl::clCreateEventFromEGLSyncKHR_t;
use opencl_sys::*;

use super::{Context, Event, Nullable, Result, check, cl, create};
use crate::SyncObject;
use crate::raw::{EGLAttrib, EGLenum};
use crate::tokens::{EGL_CL_EVENT_HANDLE, EGL_SYNC_CL_EVENT};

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
