//! Sync objects of every type.
//!
//! An attribute is a name and a number, passed on unseen so that tests can send anything. A number that is an fd or an
//! OpenCL event must be the caller's to give: [`Display::import_fence`] and its like see to that.

use std::os::fd::{AsRawFd, FromRawFd, IntoRawFd, OwnedFd, RawFd};
use std::ptr::null;
use std::time::Duration;

use crate::display::int_list;
use crate::error::check_handle;
use crate::raw::{EGLAttrib, EGLSync, EGLTime, EGLenum, EGLint};
use crate::tokens::*;
use crate::{Display, Error, Result, SharedEvent, check, egl};

/// `EGL_FOREVER`.
pub const FOREVER: Duration = Duration::MAX;

/// How a wait ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Waited {
    Satisfied,
    TimedOut,
}

impl Waited {
    /// The outcome of the waiting call that just returned `result`.
    pub fn from_raw(result: EGLint) -> Result<Self> {
        match result as EGLenum {
            EGL_CONDITION_SATISFIED => Ok(Self::Satisfied),
            EGL_TIMEOUT_EXPIRED => Ok(Self::TimedOut),
            EGL_FALSE => check(false).map(|()| Self::TimedOut),
            other => panic!("no wait may return {other:#x}"),
        }
    }
}

pub(crate) fn nanoseconds(timeout: Duration) -> EGLTime {
    timeout.as_nanos().try_into().unwrap_or(EGLTime::MAX)
}

/// A terminated list of pointer-sized attributes.
pub fn attrib_list(attribs: &[(EGLenum, EGLAttrib)]) -> Vec<EGLAttrib> {
    attribs.iter().flat_map(|&(name, value)| [name as EGLAttrib, value]).chain([EGL_NONE as EGLAttrib]).collect()
}

/// Calls with null for no attributes, which also spares the allocation.
fn with_list<T>(attribs: &[(EGLenum, EGLAttrib)], call: impl FnOnce(*const EGLAttrib) -> T) -> T {
    if attribs.is_empty() { call(null()) } else { call(attrib_list(attribs).as_ptr()) }
}

/// Hands `fence` to a call that takes it over if it succeeds.
fn give<T>(fence: OwnedFd, call: impl FnOnce(&[(EGLenum, EGLAttrib)]) -> Result<T>) -> Result<T> {
    let result = call(&[(EGL_SYNC_NATIVE_FENCE_FD_ANDROID, fence.as_raw_fd() as EGLAttrib)])?;
    let _ = fence.into_raw_fd();
    Ok(result)
}

/// The outcome of an EGL call that returns a new fd.
///
/// # Safety
/// `fd` must be -1, or open and the caller's.
pub(crate) unsafe fn check_fd(fd: RawFd) -> Result<OwnedFd> {
    // SAFETY: it is not -1, so it is ours.
    check(fd != -1).map(|()| unsafe { OwnedFd::from_raw_fd(fd) })
}

impl Display {
    /// `eglCreateSync`.
    pub fn create_sync(self, kind: EGLenum, attribs: &[(EGLenum, EGLAttrib)]) -> Result<SyncObject> {
        // SAFETY: the list is null or terminated.
        self.created(with_list(attribs, |list| unsafe { egl().eglCreateSync(self.raw(), kind, list) }))
    }

    /// `eglCreateSync64KHR`.
    pub fn create_sync_64(self, kind: EGLenum, attribs: &[(EGLenum, EGLAttrib)]) -> Result<SyncObject> {
        // SAFETY: the list is null or terminated.
        self.created(with_list(attribs, |list| unsafe { egl().eglCreateSync64KHR(self.raw(), kind, list) }))
    }

    /// `eglCreateSyncKHR`, which gets the low 32 bits of each value.
    pub fn create_sync_khr(self, kind: EGLenum, attribs: &[(EGLenum, EGLAttrib)]) -> Result<SyncObject> {
        let list = int_list(&attribs.iter().map(|&(name, value)| (name, value as EGLenum)).collect::<Vec<_>>());
        // SAFETY: the list is terminated.
        self.created(unsafe { egl().eglCreateSyncKHR(self.raw(), kind, list.as_ptr()) })
    }

    fn created(self, sync: EGLSync) -> Result<SyncObject> {
        check_handle(sync).map(|sync| SyncObject { display: self, sync })
    }

    /// A fence behind the current context's commands.
    pub fn fence(self) -> Result<SyncObject> {
        self.create_sync(EGL_SYNC_FENCE, &[])
    }

    /// A native fence behind the current context's commands.
    pub fn native_fence(self) -> Result<SyncObject> {
        self.create_sync(EGL_SYNC_NATIVE_FENCE_ANDROID, &[])
    }

    /// A native fence sync that follows a sync_file.
    pub fn import_fence(self, fence: OwnedFd) -> Result<SyncObject> {
        give(fence, |attribs| self.create_sync(EGL_SYNC_NATIVE_FENCE_ANDROID, attribs))
    }

    pub fn reusable_sync(self) -> Result<SyncObject> {
        self.create_sync(EGL_SYNC_REUSABLE_KHR, &[])
    }

    /// A sync that starts signalled, ready for [`SyncObject::rearm`].
    pub fn signaled_sync(self, kind: EGLenum) -> Result<SyncObject> {
        self.create_sync(kind, &[(EGL_SYNC_STATUS, EGL_SIGNALED as EGLAttrib)])
    }
}

/// An `EGLSync`, with the display to name in calls on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SyncObject {
    display: Display,
    sync: usize,
}

impl SyncObject {
    /// Any value will do, since a driver looks a sync up before it uses it.
    pub fn from_raw(display: Display, sync: EGLSync) -> Self {
        Self { display, sync: sync as usize }
    }

    #[inline]
    pub fn raw(self) -> EGLSync {
        self.sync as EGLSync
    }

    pub fn display(self) -> Display {
        self.display
    }

    pub fn destroy(self) -> Result<()> {
        // SAFETY: EGL checks the handles.
        check(unsafe { egl().eglDestroySync(self.display.raw(), self.raw()) } == EGL_TRUE)
    }

    /// `eglGetSyncAttrib`.
    pub fn attrib(self, name: EGLenum) -> Result<EGLenum> {
        let mut value = 0;
        // SAFETY: the output is a live `EGLAttrib`.
        let found = unsafe { egl().eglGetSyncAttrib(self.display.raw(), self.raw(), name as EGLint, &mut value) };
        check(found == EGL_TRUE)?;
        Ok(value as EGLenum)
    }

    pub fn is_signaled(self) -> Result<bool> {
        self.attrib(EGL_SYNC_STATUS).map(|status| status == EGL_SIGNALED)
    }

    /// `eglClientWaitSync` with no flags.
    pub fn wait(self, timeout: Duration) -> Result<Waited> {
        self.wait_with(0, timeout)
    }

    /// `eglClientWaitSync`.
    pub fn wait_with(self, flags: EGLenum, timeout: Duration) -> Result<Waited> {
        let (display, timeout) = (self.display.raw(), nanoseconds(timeout));
        // SAFETY: EGL checks the handles.
        Waited::from_raw(unsafe { egl().eglClientWaitSync(display, self.raw(), flags as EGLint, timeout) })
    }

    /// `eglWaitSync`.
    pub fn server_wait(self) -> Result<()> {
        // SAFETY: EGL checks the handles.
        check(unsafe { egl().eglWaitSync(self.display.raw(), self.raw(), 0) } == EGL_TRUE)
    }

    /// `eglSignalSyncKHR`.
    pub fn set_status(self, mode: EGLenum) -> Result<()> {
        // SAFETY: EGL checks the handles.
        check(unsafe { egl().eglSignalSyncKHR(self.display.raw(), self.raw(), mode) } == EGL_TRUE)
    }

    /// Signals a reusable sync.
    pub fn signal(self) -> Result<()> {
        self.set_status(EGL_SIGNALED)
    }

    /// `eglClientSignalSyncEXT`.
    pub fn client_signal(self, attribs: &[(EGLenum, EGLAttrib)]) -> Result<()> {
        // SAFETY: the list is null or terminated.
        let call = |list| unsafe { egl().eglClientSignalSyncEXT(self.display.raw(), self.raw(), list) };
        check(with_list(attribs, call) == EGL_TRUE)
    }

    /// `eglUnsignalSyncEXT`.
    pub fn rearm(self, attribs: &[(EGLenum, EGLAttrib)]) -> Result<()> {
        // SAFETY: the list is null or terminated.
        let call = |list| unsafe { egl().eglUnsignalSyncEXT(self.display.raw(), self.raw(), list) };
        check(with_list(attribs, call) == EGL_TRUE)
    }

    /// Rearms a native fence sync with a sync_file.
    pub fn rearm_with_fence(self, fence: OwnedFd) -> Result<()> {
        give(fence, |attribs| self.rearm(attribs))
    }

    /// `eglDupNativeFenceFDANDROID`.
    pub fn dup_fence(self) -> Result<OwnedFd> {
        // SAFETY: EGL checks the handles, and the fd that it returns is the caller's.
        unsafe { check_fd(egl().eglDupNativeFenceFDANDROID(self.display.raw(), self.raw())) }
    }

    /// `eglDupSyncobjFENCELINE`.
    pub fn dup_syncobj(self) -> Result<OwnedFd> {
        // SAFETY: EGL checks the handles, and the fd that it returns is the caller's.
        unsafe { check_fd(egl().eglDupSyncobjFENCELINE(self.display.raw(), self.raw())) }
    }

    /// `eglDupTimelinePointFENCELINE`.
    pub fn dup_timeline_point(self) -> Result<(OwnedFd, u64)> {
        let mut point = 0;
        // SAFETY: the output is a live `u64`, and the fd that EGL returns is the caller's.
        let fd = unsafe { check_fd(egl().eglDupTimelinePointFENCELINE(self.display.raw(), self.raw(), &mut point)) }?;
        Ok((fd, point))
    }

    /// `eglCopyMetalSharedEventANGLE`: a new reference to the sync's event.
    pub fn copy_event(self) -> Result<SharedEvent> {
        // SAFETY: EGL checks the handles.
        check_handle(unsafe { egl().eglCopyMetalSharedEventANGLE(self.display.raw(), self.raw()) }).map(SharedEvent)
    }

    /// `eglLabelObjectKHR`.
    pub fn label(self, label: usize) -> Result<()> {
        // SAFETY: EGL checks the handles, and never reads through a label.
        let code = unsafe { egl().eglLabelObjectKHR(self.display.raw(), EGL_OBJECT_SYNC_KHR, self.raw(), label as _) };
        if code as EGLenum == EGL_SUCCESS { Ok(()) } else { Err(Error(code as EGLenum)) }
    }
}
