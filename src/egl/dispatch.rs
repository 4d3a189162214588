//! The calls of `EGL_INTEL_native_event_objects` and `EGL_FENCELINE_events` that are about a display.

use std::os::fd::RawFd;
use std::sync::Arc;

use super::display::Display;
use super::error::{Code, Error, Result};
use super::events::{DrmEvent, Handler};
use super::session::Session;
use crate::host;

impl Display {
    /// Every call here has `EGL_NOT_INITIALIZED` for a display that is not.
    fn with_events<T>(&self, call: impl FnOnce(&Arc<Session>) -> Result<T>) -> Result<T> {
        self.session().and_then(|session| call(&session)).map_err(Error::not_initialized)
    }

    /// `eglPrepareForEventsWaitINTEL`: the display's one fd, and whether events are ready.
    ///
    /// The fd is readable for as long as any is, so one that arrives after this still wakes the loop.
    pub fn prepare_events(&self) -> Result<(RawFd, bool)> {
        self.with_events(|session| Ok(session.events.prepare()?))
    }

    /// `eglDispatchEventsINTEL`.
    pub fn dispatch_events(&self) -> Result<()> {
        // Not the session: a handler may terminate the display, whose fds should close there and then.
        let queue = self.with_events(|session| Ok(Arc::clone(&session.events)))?;
        Ok(queue.dispatch()?)
    }

    /// `eglForwardEventINTEL`.
    pub fn forward_event(&self, read: impl FnOnce() -> Result<DrmEvent>) -> Result<()> {
        self.with_events(|session| session.events.forward(read()?))
    }

    /// `eglSetDrmEventCallbackFENCELINE`.
    pub fn set_drm_handler(&self, handler: Option<Handler>) -> Result<()> {
        self.with_events(|session| {
            session.events.redirect(&session.events.drm, handler);
            Ok(())
        })
    }

    /// `eglSetSwapCallbackFENCELINE`.
    pub fn set_swap_handler(&self, surface: usize, handler: Option<Handler>) -> Result<()> {
        self.with_events(|session| {
            if !host::Display::new(session.display).has_surface(surface) {
                return Err(Code::BadSurface.because("the handle is not a surface of this display"));
            }
            match handler {
                Some(handler) => session.swaps.set_handler(&session.events, surface, handler),
                None => session.swaps.forget(surface),
            }
            Ok(())
        })
    }
}
