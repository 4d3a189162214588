//! `EGL_INTEL_native_event_objects`, and the events of `EGL_FENCELINE_events`.

mod drm_event;
mod queue;
mod swaps;
mod wakeup;

use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::sync::Arc;

pub use drm_event::DrmEvent;
pub use queue::{Callback, Payload, Queue, Recipient};
pub use swaps::Swaps;

use super::Display;
use super::error::{Code, Error, Result};
use super::session::Session;
use crate::host;
use crate::winsys::poller::Route;

impl Display {
    /// Every call here has `EGL_NOT_INITIALIZED` for a display that is not.
    fn with_events<T>(&self, call: impl FnOnce(&Arc<Session>) -> Result<T>) -> Result<T> {
        self.session().and_then(|session| call(&session)).map_err(Error::not_initialized)
    }

    /// `eglPrepareForEventsWaitINTEL`: the display's one fd, and whether events are ready.
    ///
    /// The fd is readable for as long as any is, so one that arrives after this still wakes the loop.
    pub fn prepare_events(&self) -> Result<(RawFd, bool)> {
        self.with_events(|session| Ok((session.events.poller()?.as_fd().as_raw_fd(), session.events.gather()?)))
    }

    /// `eglDispatchEventsINTEL`.
    pub fn dispatch_events(&self) -> Result<()> {
        // Not the session: a callback may terminate the display, whose fds should close there and then.
        let queue = self.with_events(|session| Ok(Arc::clone(&session.events)))?;
        Ok(queue.dispatch()?)
    }

    /// `eglForwardEventINTEL`.
    pub fn forward_event(&self, read: impl FnOnce() -> Result<DrmEvent>) -> Result<()> {
        self.with_events(|session| session.events.forward(read()?))
    }

    /// `eglSetDrmEventCallbackFENCELINE`.
    pub fn set_drm_callback(&self, callback: Option<Callback>) -> Result<()> {
        self.with_events(|session| {
            session.events.redirect(&session.events.drm, callback);
            Ok(())
        })
    }

    /// `eglSetSwapCallbackFENCELINE`.
    pub fn set_swap_callback(&self, surface: usize, callback: Option<Callback>) -> Result<()> {
        self.with_events(|session| {
            if !host::Display::new(session.display).has_surface(surface) {
                return Err(Code::BadSurface.because("the handle is not a surface of this display"));
            }
            match callback {
                Some(callback) => session.swaps.set_callback(&session.events, surface, callback),
                None => session.swaps.forget(surface),
            }
            Ok(())
        })
    }
}
