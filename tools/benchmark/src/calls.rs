//! The timed EGL calls, each checked only by its return value.

use std::ptr::null;

use fenceline_client::tokens::*;
use fenceline_client::{Display, SyncObject, egl};

pub fn create(display: Display, kind: u32) -> SyncObject {
    // SAFETY: a null list is an empty one.
    let sync = unsafe { egl().eglCreateSync(display.raw(), kind, null()) };
    assert!(!sync.is_null());
    SyncObject::from_raw(display, sync)
}

pub fn destroy(sync: SyncObject) {
    // SAFETY: EGL checks the handles.
    assert_eq!(unsafe { egl().eglDestroySync(sync.display().raw(), sync.raw()) }, EGL_TRUE);
}

pub fn wait(sync: SyncObject) {
    // SAFETY: EGL checks the handles.
    let status = unsafe { egl().eglClientWaitSync(sync.display().raw(), sync.raw(), 0, u64::MAX) };
    assert_eq!(status.cast_unsigned(), EGL_CONDITION_SATISFIED);
}

pub fn rearm(sync: SyncObject) {
    // SAFETY: EGL checks the handles, and a null list is an empty one.
    assert_eq!(unsafe { egl().eglUnsignalSyncEXT(sync.display().raw(), sync.raw(), null()) }, EGL_TRUE);
}

pub fn set_status(sync: SyncObject, mode: u32) {
    // SAFETY: EGL checks the handles.
    assert_eq!(unsafe { egl().eglSignalSyncKHR(sync.display().raw(), sync.raw(), mode) }, EGL_TRUE);
}

pub fn status_khr(sync: SyncObject) {
    let name = EGL_SYNC_STATUS.cast_signed();
    // SAFETY: EGL checks the handles, and the output is a local.
    assert_eq!(unsafe { egl().eglGetSyncAttribKHR(sync.display().raw(), sync.raw(), name, &mut 0) }, EGL_TRUE);
}

pub fn status(sync: SyncObject) {
    let name = EGL_SYNC_STATUS.cast_signed();
    // SAFETY: EGL checks the handles, and the output is a local.
    assert_eq!(unsafe { egl().eglGetSyncAttrib(sync.display().raw(), sync.raw(), name, &mut 0) }, EGL_TRUE);
}
