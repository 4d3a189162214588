//! A context as Mesa has it. These calls go past libglvnd, which keeps the application's view of what is current.

use std::ptr::{null_mut, with_exposed_provenance_mut as pointer};

use super::queue::Bind;
use crate::host::mesa;
use crate::khronos::tokens;

/// To draw to, and to read from. 0 is none.
pub type Surfaces = [usize; 2];

#[derive(Clone, Copy)]
pub struct Binding {
    pub display: usize,
    pub context: usize,
    /// It or one of its surfaces was destroyed while current, so unbinding would free that. The hold then leaves it
    /// bound, with this dispatch table put aside, and records only waits.
    pub stays_bound: Option<usize>,
}

impl Binding {
    pub fn make_current(&self, [draw, read]: Surfaces) -> bool {
        let (display, context) = (pointer(self.display), pointer(self.context));
        // SAFETY: Mesa checks each handle.
        unsafe { (mesa().eglMakeCurrent)(display, pointer(draw), pointer(read), context) != tokens::FALSE }
    }

    /// Runs `work` in a new context that shares this one's objects, and then comes back. Says whether that worked.
    pub fn in_sibling(&self, work: impl FnOnce()) -> bool {
        let (display, surfaces, list) =
            (pointer(self.display), bound_surfaces(), [tokens::CONTEXT_CLIENT_VERSION, 2, tokens::NONE]);
        // SAFETY: Mesa checks each handle, and the list is terminated.
        let sibling = unsafe { (mesa().eglCreateContext)(display, null_mut(), pointer(self.context), list.as_ptr()) };
        if sibling.is_null() {
            return false;
        }
        let sibling = Self { context: sibling.expose_provenance(), ..*self };
        let has_worked = sibling.make_current([0; 2]).then(work).is_some();
        self.make_current(surfaces);
        sibling.destroy();
        has_worked
    }

    pub fn destroy(&self) {
        // SAFETY: Mesa checks each handle.
        unsafe { (mesa().eglDestroyContext)(pointer(self.display), pointer(self.context)) };
    }

    pub fn destroy_surface(&self, surface: usize) {
        // SAFETY: Mesa checks each handle.
        unsafe { (mesa().eglDestroySurface)(pointer(self.display), pointer(surface)) };
    }

    pub fn is_pbuffer(&self, surface: usize) -> bool {
        let mut value = -1;
        // SAFETY: Mesa checks each handle, and the output is a local. It is left alone for any other kind of surface.
        unsafe {
            (mesa().eglQuerySurface)(pointer(self.display), pointer(surface), tokens::LARGEST_PBUFFER, &mut value)
        };
        value != -1
    }
}

/// This thread's surfaces in Mesa. One that has been destroyed is 0.
pub fn bound_surfaces() -> Surfaces {
    // SAFETY: the call takes no pointer.
    [tokens::DRAW, tokens::READ].map(|which| unsafe { (mesa().eglGetCurrentSurface)(which) }.expose_provenance())
}

impl Bind for Binding {
    /// With no surface, so that another context may have those. A recording binds them just before it uses them.
    fn bind(&self) {
        if self.stays_bound.is_none() && !self.make_current([0; 2]) {
            tracing::error!(target: "fenceline::sync", "Mesa could not bind a held context");
        }
    }

    fn unbind(&self) {
        if self.stays_bound.is_none() {
            Self { context: 0, ..*self }.make_current([0; 2]);
        }
    }
}
