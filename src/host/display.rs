//! One initialised display of Mesa's, and Mesa's fences on it.

use std::ffi::{OsStr, c_char};
use std::os::fd::{AsRawFd, FromRawFd, IntoRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::ptr::{null, with_exposed_provenance_mut};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use super::{c_str, lists, mesa};
use crate::khronos::{EGLAttrib, EGLDisplay, EGLSync, EGLenum, tokens};
use crate::util::bell::Bell;
use crate::util::fault::{Fault, Result};
use crate::util::time::Deadline;

const CLOSED: u32 = 1 << 31;

/// Mesa checks each handle against its lists, so a stale one is an error there and never a bad access.
pub struct Display {
    raw: usize,
    /// Calls in progress, and `CLOSED`. A call releases it on leaving, and `close` acquires it, so no call of ours
    /// overlaps Mesa's `eglTerminate` or names a fence that Mesa has freed and made anew.
    calls: AtomicU32,
    call_left: Bell,
}

/// A sync of Mesa's. It must not be destroyed while another thread waits on it: Mesa 22 would free it under the waiter.
#[derive(Clone, Copy)]
pub struct Fence(usize);

impl Fence {
    fn raw(self) -> EGLSync {
        with_exposed_provenance_mut(self.0)
    }
}

/// Keeps the display from closing, so that Mesa's fences can be used.
pub struct Call<'a>(&'a Display);

impl Drop for Call<'_> {
    fn drop(&mut self) {
        if self.0.calls.fetch_sub(1, Release) & CLOSED != 0 {
            self.0.call_left.ring();
        }
    }
}

/// # Safety
/// `text` is null or a terminated string.
unsafe fn string(text: *const c_char) -> String {
    // SAFETY: the caller's contract.
    unsafe { c_str(text) }.map(|text| text.to_string_lossy().into_owned()).unwrap_or_default()
}

impl Display {
    pub fn new(raw: usize) -> Self {
        Self { raw, calls: AtomicU32::new(0), call_left: Bell::new() }
    }

    fn raw(&self) -> EGLDisplay {
        with_exposed_provenance_mut(self.raw)
    }

    #[inline]
    pub fn enter(&self) -> Result<Call<'_>> {
        let closed = self.calls.fetch_add(1, Acquire) & CLOSED != 0;
        let call = Call(self);
        if closed { Err(Fault::Terminated) } else { Ok(call) }
    }

    /// Fails every later call about a fence, and waits for those in progress.
    pub fn close(&self) {
        self.calls.fetch_or(CLOSED, AcqRel);
        self.call_left.sleep_until(Deadline::NEVER, || self.calls.load(Acquire) == CLOSED);
    }

    pub fn query_string(&self, name: i32) -> String {
        // SAFETY: Mesa returns null or a string of its own.
        unsafe { string((mesa().eglQueryString)(self.raw(), name)) }
    }

    /// The name of Mesa's driver, if it tells.
    pub fn driver_name(&self) -> Option<String> {
        lists(&self.query_string(tokens::EXTENSIONS), "EGL_MESA_query_driver")
            // SAFETY: Mesa returns null or a string of its own.
            .then(|| unsafe { string((mesa().eglGetDisplayDriverName)(self.raw())) })
    }

    /// Whether Mesa calls the display's device a software one, and the device's render node.
    pub fn device(&self) -> (bool, Option<PathBuf>) {
        let mut device: EGLAttrib = 0;
        // SAFETY: the output is a local.
        if unsafe { (mesa().eglQueryDisplayAttribEXT)(self.raw(), tokens::DEVICE, &mut device) } == 0 || device == 0 {
            return (false, None);
        }
        let device = with_exposed_provenance_mut(device.cast_unsigned());
        // SAFETY: Mesa has just named this device, never frees it, and returns null or a string that is part of it.
        let query = |name| unsafe { c_str((mesa().eglQueryDeviceStringEXT)(device, name)) };
        let extensions = query(tokens::EXTENSIONS).and_then(|text| text.to_str().ok()).unwrap_or_default();
        let node = lists(extensions, "EGL_EXT_device_drm_render_node").then(|| query(tokens::DRM_RENDER_NODE_FILE));
        let node = node.flatten().map(|path| OsStr::from_bytes(path.to_bytes()).into());
        (lists(extensions, "EGL_MESA_device_software"), node)
    }

    pub fn has_surface(&self, surface: usize) -> bool {
        let surface = with_exposed_provenance_mut(surface);
        // SAFETY: Mesa checks the handle, and the output is a local.
        unsafe { (mesa().eglQuerySurface)(self.raw(), surface, tokens::CONFIG_ID, &mut 0) != tokens::FALSE }
    }

    /// Whether the fence signalled within `timeout` nanoseconds. Nothing can end this wait early.
    pub fn wait_fence(&self, fence: Fence, timeout: u64) -> Result<bool> {
        let _call = self.enter()?;
        // SAFETY: Mesa checks both handles.
        match unsafe { (mesa().eglClientWaitSync)(self.raw(), fence.raw(), 0, timeout) } {
            tokens::CONDITION_SATISFIED => Ok(true),
            tokens::TIMEOUT_EXPIRED => Ok(false),
            _ => Err(Fault::Library("Mesa could not wait for a fence")),
        }
    }

    pub fn export_fence(&self, fence: Fence) -> Result<OwnedFd> {
        let _call = self.enter()?;
        // SAFETY: Mesa checks both handles.
        match unsafe { (mesa().eglDupNativeFenceFDANDROID)(self.raw(), fence.raw()) } {
            ..0 => Err(Fault::Library("Mesa could not export a fence")),
            // SAFETY: Mesa has made this fd for us.
            fd => Ok(unsafe { OwnedFd::from_raw_fd(fd) }),
        }
    }

    /// Once the display is closed this does nothing, since Mesa's `eglTerminate` frees its fences.
    pub fn destroy_fence(&self, fence: Fence) {
        if let Ok(call) = self.enter() {
            call.destroy_fence(fence);
        }
    }

    /// Makes the later commands of this thread's context wait for the sync_file.
    pub fn server_wait(&self, sync_file: OwnedFd) -> Result<()> {
        let _call = self.enter()?;
        let list = [tokens::SYNC_NATIVE_FENCE_FD as EGLAttrib, sync_file.as_raw_fd() as EGLAttrib, tokens::NONE as _];
        // SAFETY: the list is terminated.
        let sync = unsafe { (mesa().eglCreateSync)(self.raw(), tokens::SYNC_NATIVE_FENCE, list.as_ptr()) };
        if sync.is_null() {
            return Err(Fault::Library("Mesa could not import a fence"));
        }
        // Mesa's sync owns it now.
        let _ = sync_file.into_raw_fd();
        // SAFETY: the sync was made above, and nobody else knows it.
        let queued = unsafe {
            let queued = (mesa().eglWaitSync)(self.raw(), sync, 0);
            (mesa().eglDestroySync)(self.raw(), sync);
            queued
        };
        if queued == tokens::FALSE { Err(Fault::Library("Mesa could not queue a wait")) } else { Ok(()) }
    }
}

impl Call<'_> {
    #[inline]
    fn place(&self, kind: EGLenum) -> Result<Fence> {
        // SAFETY: a null list is an empty one.
        let sync = unsafe { (mesa().eglCreateSync)(self.0.raw(), kind, null()) };
        if sync.is_null() {
            Err(Fault::Library("Mesa could not place a fence"))
        } else {
            Ok(Fence(sync.expose_provenance()))
        }
    }

    /// Flushes this thread's context, and places a fence that can be exported.
    pub fn create_native_fence(&self) -> Result<Fence> {
        self.place(tokens::SYNC_NATIVE_FENCE)
    }

    /// Flushes this thread's context, places a fence, and says whether that has signalled already.
    #[inline]
    pub fn create_fence(&self) -> Result<(Fence, bool)> {
        let fence = self.place(tokens::SYNC_FENCE)?;
        // SAFETY: Mesa checks both handles.
        let status = unsafe { (mesa().eglClientWaitSync)(self.0.raw(), fence.raw(), 0, 0) };
        Ok((fence, status == tokens::CONDITION_SATISFIED))
    }

    #[inline]
    pub fn destroy_fence(&self, fence: Fence) {
        // SAFETY: Mesa checks both handles.
        unsafe { (mesa().eglDestroySync)(self.0.raw(), fence.raw()) };
    }
}
