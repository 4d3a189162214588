//! Shared events, and the syncs that aim at them.

use std::ffi::c_void;
use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};
use std::time::Duration;

use crate::error::check_handle;
use crate::raw::{EGLAttrib, EGLenum};
use crate::sync::{check_fd, nanoseconds};
use crate::tokens::*;
use crate::{Display, Result, SyncObject, Waited, check, egl};

impl Display {
    /// A new event at 0.
    pub fn create_event(self) -> Result<SharedEvent> {
        self.event_from_raw_fd(-1)
    }

    /// Opens the event behind `fd`.
    pub fn import_event(self, fd: impl AsFd) -> Result<SharedEvent> {
        self.event_from_raw_fd(fd.as_fd().as_raw_fd())
    }

    /// `eglCreateSharedEventFENCELINE`.
    pub fn event_from_raw_fd(self, fd: RawFd) -> Result<SharedEvent> {
        // SAFETY: EGL checks the display and the fd, which it only borrows.
        check_handle(unsafe { egl().eglCreateSharedEventFENCELINE(self.raw(), fd) }).map(SharedEvent)
    }

    /// A sync that raises `event` to `value` once the current context's commands have finished.
    pub fn signal_after_commands(self, event: SharedEvent, value: u64) -> Result<SyncObject> {
        self.create_sync(EGL_SYNC_METAL_SHARED_EVENT_ANGLE, &event.target(value))
    }

    /// A sync that signals when `event` reaches `value`.
    pub fn watch_event(self, event: SharedEvent, value: u64) -> Result<SyncObject> {
        let [object, low, high] = event.target(value);
        let condition = (EGL_SYNC_CONDITION, EGL_SYNC_METAL_SHARED_EVENT_SIGNALED_ANGLE as EGLAttrib);
        self.create_sync(EGL_SYNC_METAL_SHARED_EVENT_ANGLE, &[object, low, high, condition])
    }
}

/// The handle of a shared event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SharedEvent(pub(crate) usize);

impl SharedEvent {
    /// Any value will do, since the driver looks an event up before it uses it.
    pub fn from_raw(event: *mut c_void) -> Self {
        Self(event as usize)
    }

    #[inline]
    pub fn raw(self) -> *mut c_void {
        self.0 as *mut c_void
    }

    /// The attribute that names this event.
    pub fn attrib(self) -> (EGLenum, EGLAttrib) {
        (EGL_SYNC_METAL_SHARED_EVENT_OBJECT_ANGLE, self.0 as EGLAttrib)
    }

    /// The attributes that aim a sync at `value` of this event: the object, the low half and the high half.
    pub fn target(self, value: u64) -> [(EGLenum, EGLAttrib); 3] {
        [
            self.attrib(),
            (EGL_SYNC_METAL_SHARED_EVENT_SIGNAL_VALUE_LO_ANGLE, value as u32 as EGLAttrib),
            (EGL_SYNC_METAL_SHARED_EVENT_SIGNAL_VALUE_HI_ANGLE, (value >> 32) as EGLAttrib),
        ]
    }

    pub fn retain(self) -> Result<()> {
        // SAFETY: the driver checks the handle.
        check(unsafe { egl().eglRetainSharedEventFENCELINE(self.raw()) } == EGL_TRUE)
    }

    pub fn release(self) -> Result<()> {
        // SAFETY: the driver checks the handle.
        check(unsafe { egl().eglReleaseSharedEventFENCELINE(self.raw()) } == EGL_TRUE)
    }

    pub fn signal(self, value: u64) -> Result<()> {
        // SAFETY: the driver checks the handle.
        check(unsafe { egl().eglSignalSharedEventFENCELINE(self.raw(), value) } == EGL_TRUE)
    }

    pub fn value(self) -> Result<u64> {
        let mut value = 0;
        // SAFETY: the driver checks the handle, and the output is a live `u64`.
        check(unsafe { egl().eglQuerySharedEventFENCELINE(self.raw(), &mut value) } == EGL_TRUE)?;
        Ok(value)
    }

    pub fn wait(self, value: u64, timeout: Duration) -> Result<Waited> {
        // SAFETY: the driver checks the handle.
        Waited::from_raw(unsafe { egl().eglWaitSharedEventFENCELINE(self.raw(), value, nanoseconds(timeout)) })
    }

    pub fn dup_fd(self) -> Result<OwnedFd> {
        // SAFETY: the driver checks the handle, and the fd that it returns is the caller's.
        unsafe { check_fd(egl().eglDupSharedEventFdFENCELINE(self.raw())) }
    }
}
