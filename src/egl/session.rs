//! What a display has from `eglInitialize` to `eglTerminate`.

use std::ffi::CStr;
use std::sync::{Arc, OnceLock};

use super::contexts::Contexts;
use super::error::{Code, Result};
use super::events::{Queue, Swaps};
use crate::host::glvnd;
use crate::pipe::{Context, Point, Screen};
use crate::util::settings::Fences;
use crate::winsys::scope::Scope;

pub struct Session {
    pub display: usize,
    pub screen: Box<dyn Screen>,
    pub scope: Scope,
    pub contexts: Contexts,
    pub events: Arc<Queue>,
    pub swaps: Swaps,
    /// Made once, since some toolkits ask for it in every frame.
    pub extensions: OnceLock<&'static CStr>,
}

impl Session {
    pub fn new(display: usize, screen: Box<dyn Screen>) -> Result<Self> {
        Ok(Self {
            display,
            scope: Scope::new(screen.device().map(|device| &**device))?,
            screen,
            contexts: Contexts::default(),
            events: Arc::default(),
            swaps: Swaps::default(),
            extensions: OnceLock::new(),
        })
    }

    /// What is in use, in the words that `docs/settings.md` promises.
    pub fn describe(&self) -> String {
        let device = self.screen.device();
        format!(
            "fenceline: driver={} timeline={} fences={} node={}",
            self.screen.name(),
            device.map_or("memory", |_| "drm"),
            self.screen.fence_source().map_or("none", Fences::name),
            device.map_or("none".into(), |device| device.path().to_string_lossy()),
        )
    }

    #[inline(always)]
    pub fn current_context(&self) -> Result<Arc<dyn Context>> {
        self.contexts.known(glvnd::current_context()).map_or_else(|| self.meet_current_context(), Ok)
    }

    #[cold]
    fn meet_current_context(&self) -> Result<Arc<dyn Context>> {
        // "If no context is current for the bound API, or dpy does not match the display of that context,
        // an EGL_BAD_MATCH error is generated."
        match glvnd::current() {
            Some((display, context)) if display == self.display => self.contexts.driver(context, &*self.screen),
            Some(_) => Err(Code::BadMatch.because("the current context is of another display")),
            None => Err(Code::BadMatch.because("no context is current")),
        }
    }

    /// Places a fence command in the current context, and says whether it has signalled already.
    #[inline(always)]
    pub fn place_fence(&self) -> Result<(Point, bool)> {
        Ok(Point::place(self.current_context()?)?)
    }

    /// Ends the session. `destroy_syncs` runs once no new sync can be made, and before the driver goes.
    pub fn close(&self, destroy_syncs: impl FnOnce()) {
        self.scope.end();
        self.events.close();
        destroy_syncs();
        self.swaps.clear();
        self.contexts.clear();
        self.screen.destroy();
        self.scope.background.retire();
    }
}
