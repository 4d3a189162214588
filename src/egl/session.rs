//! What a display has from `eglInitialize` to `eglTerminate`.

use std::ffi::CStr;
use std::sync::{Arc, OnceLock};

use super::contexts::Contexts;
use super::debug;
use super::error::{Code, Error, Result};
use super::events::{Queue, Swaps};
use crate::pipe::usage::Flag;
use crate::pipe::{Context, FenceRef, Flush, Interrupt, Screen, event_loop};
use crate::util::settings::Fences;
use crate::{hold, host};

pub const NO_CONTEXT: Error = Code::BadMatch.because("no context is current");

pub struct Session {
    pub display: usize,
    pub screen: Arc<dyn Screen>,
    pub interrupt: Interrupt,
    pub contexts: Contexts,
    pub events: Arc<Queue>,
    pub swaps: Swaps,
    /// It has had an EGLImage, whose siblings may outlive it.
    pub has_images: Arc<Flag>,
    /// Made once, since some toolkits ask for it in every frame.
    pub extensions: OnceLock<&'static CStr>,
}

impl Session {
    pub fn new(display: usize, screen: Arc<dyn Screen>) -> Self {
        let (interrupt, contexts, events, swaps, has_images, extensions) = Default::default();
        Self { display, screen, interrupt, contexts, events, swaps, has_images, extensions }
    }

    /// What is in use, in the words that `docs/settings.md` promises.
    pub fn describe(&self) -> String {
        let caps = self.screen.caps();
        format!(
            "fenceline: driver={} timeline={} fences={} node={}",
            caps.driver,
            if caps.has_timelines { "drm" } else { "memory" },
            caps.fences.map_or("none", Fences::name),
            caps.node.as_ref().map_or("none".into(), |node| node.to_string_lossy()),
        )
    }

    /// The driver's side of this thread's context.
    pub fn context(&self, handle: usize) -> Arc<dyn Context> {
        self.contexts.driver(handle, &*self.screen)
    }

    /// Places a fence command in the current context, and says whether it is known to have signalled already.
    pub fn flush(&self, purpose: Flush) -> Result<(FenceRef, bool)> {
        // "If no context is current for the bound API, or dpy does not match the display of that context,
        // an EGL_BAD_MATCH error is generated."
        match host::current().ok_or(NO_CONTEXT)? {
            (display, context) if display == self.display => {
                if let Some(recorded) = hold::flush(purpose) {
                    return Ok((recorded, false));
                }
                let (fence, is_signalled) = self.context(context).flush(purpose)?;
                debug::report_warning(&fence, || 0);
                Ok((fence, is_signalled))
            }
            _ => Err(Code::BadMatch.because("the current context is of another display")),
        }
    }

    /// The current context has just swapped the surface.
    pub fn swapped(&self, surface: usize) {
        self.swaps.swapped(surface, || self.flush(Flush::Timestamp).map(|(fence, _)| fence));
    }

    /// Ends the session. `destroy_syncs` runs once no new sync can be made, and before the driver goes.
    pub fn close(&self, destroy_syncs: impl FnOnce()) {
        self.interrupt.raise();
        hold::terminate(self.display);
        self.events.close();
        destroy_syncs();
        self.swaps.clear();
        self.contexts.clear();
        self.screen.destroy();
        event_loop::close_background();
    }
}
