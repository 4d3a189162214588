//! One initialised display of Mesa's.

use std::ffi::{OsStr, c_char};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::ptr::with_exposed_provenance_mut;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use super::{c_str, lists, mesa};
use crate::khronos::{EGLAttrib, EGLDisplay, tokens};
use crate::util::exit;
use crate::util::fault::{Fault, Result};
use crate::util::lock::{Condvar, Mutex};
use crate::util::time::Deadline;

const CLOSED: u32 = 1 << 31;

/// Mesa checks each handle against its lists, so a stale one is an error there and never a bad access.
pub struct Display {
    raw: usize,
    /// Calls in progress, and `CLOSED`. A call releases it on leaving, and `close` acquires it, so no call of ours
    /// overlaps Mesa's `eglTerminate` or names a fence that Mesa has freed and made anew.
    calls: AtomicU32,
    call_left: (Mutex<()>, Condvar),
}

/// Keeps the display from closing, so that Mesa's fences can be used.
pub(super) struct Call<'a> {
    display: &'a Display,
    _busy: exit::Busy,
}

impl Drop for Call<'_> {
    fn drop(&mut self) {
        if self.display.calls.fetch_sub(1, Release) & CLOSED != 0 {
            drop(self.display.call_left.0.lock());
            self.display.call_left.1.notify_all();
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
        Self { raw, calls: AtomicU32::new(0), call_left: Default::default() }
    }

    pub fn raw(&self) -> EGLDisplay {
        with_exposed_provenance_mut(self.raw)
    }

    pub(super) fn enter(&self) -> Result<Call<'_>> {
        let call = Call { display: self, _busy: exit::enter() };
        let closed = self.calls.fetch_add(1, Acquire) & CLOSED != 0;
        if closed { Err(Fault::Terminated) } else { Ok(call) }
    }

    /// Fails every later call about a fence, and waits for those in progress.
    pub fn close(&self) {
        self.calls.fetch_or(CLOSED, AcqRel);
        let mut lock = self.call_left.0.lock();
        while self.calls.load(Acquire) != CLOSED {
            lock = self.call_left.1.wait(lock, Deadline::NEVER);
        }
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
}
