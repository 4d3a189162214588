//! Mesa's fences.

use std::os::fd::{AsRawFd, FromRawFd, IntoRawFd, OwnedFd};
use std::ptr::{null, with_exposed_provenance_mut};
use std::sync::Arc;

use super::display::Display;
use super::mesa;
use crate::khronos::{EGLAttrib, EGLDisplay, EGLSync, EGLenum, tokens};
use crate::util::fault::{Fault, Result};

/// A sync of Mesa's. A waiter borrows it, since Mesa 22 would free it under a thread that is entering a wait.
pub struct Sync {
    display: Arc<Display>,
    raw: usize,
    kind: EGLenum,
}

impl Sync {
    /// # Safety
    /// `list` is null or terminated.
    unsafe fn create(display: &Arc<Display>, kind: EGLenum, list: *const EGLAttrib) -> Result<Self> {
        let _call = display.enter()?;
        // SAFETY: the caller's contract.
        match unsafe { (mesa().eglCreateSync)(display.raw(), kind, list) }.expose_provenance() {
            0 => Err(Fault::Library("Mesa could not make a fence")),
            raw => Ok(Self { display: Arc::clone(display), raw, kind }),
        }
    }

    /// Flushes this thread's context, and places a fence of this type.
    pub fn place(display: &Arc<Display>, kind: EGLenum) -> Result<Self> {
        // SAFETY: there is no list.
        unsafe { Self::create(display, kind, null()) }
    }

    pub fn import(display: &Arc<Display>, sync_file: OwnedFd) -> Result<Self> {
        let list = [tokens::SYNC_NATIVE_FENCE_FD as EGLAttrib, sync_file.as_raw_fd() as EGLAttrib, tokens::NONE as _];
        // SAFETY: the list is terminated. If the call succeeds, Mesa's sync owns the fd.
        unsafe { Self::create(display, tokens::SYNC_NATIVE_FENCE, list.as_ptr()) }
            .inspect(|_| _ = sync_file.into_raw_fd())
    }

    fn call<T>(&self, call: impl FnOnce(EGLDisplay, EGLSync) -> T) -> Result<T> {
        self.display.enter().map(|_call| call(self.display.raw(), with_exposed_provenance_mut(self.raw)))
    }

    /// Whether it signalled within `timeout` nanoseconds. Nothing can end this wait early.
    pub fn client_wait(&self, timeout: u64) -> Result<bool> {
        // SAFETY: Mesa checks both handles.
        match self.call(|display, sync| unsafe { (mesa().eglClientWaitSync)(display, sync, 0, timeout) })? {
            tokens::CONDITION_SATISFIED => Ok(true),
            tokens::TIMEOUT_EXPIRED => Ok(false),
            _ => Err(Fault::Library("Mesa could not wait for a fence")),
        }
    }

    /// Makes the later commands of this thread's context wait for it, and says whether Mesa took that.
    pub fn server_wait(&self) -> bool {
        // SAFETY: Mesa checks both handles.
        self.call(|display, sync| unsafe { (mesa().eglWaitSync)(display, sync, 0) }) == Ok(tokens::TRUE)
    }

    pub fn export(&self) -> Result<OwnedFd> {
        // Mesa would send the application a debug message about it.
        if self.kind != tokens::SYNC_NATIVE_FENCE {
            return Err(Fault::Library("Mesa exports no plain fence"));
        }
        // SAFETY: Mesa checks both handles.
        match self.call(|display, sync| unsafe { (mesa().eglDupNativeFenceFDANDROID)(display, sync) })? {
            ..0 => Err(Fault::Library("Mesa could not export a fence")),
            // SAFETY: Mesa has made this fd for us.
            fd => Ok(unsafe { OwnedFd::from_raw_fd(fd) }),
        }
    }
}

impl Drop for Sync {
    /// Once the display is closed this does nothing, since Mesa's `eglTerminate` frees its fences.
    fn drop(&mut self) {
        // SAFETY: Mesa checks both handles.
        let _ = self.call(|display, sync| unsafe { (mesa().eglDestroySync)(display, sync) });
    }
}
