//! Surfaces to swap, and their swap events.

use std::ffi::c_void;
use std::ptr::{from_ref, null, null_mut};

use fenceline_client::gl::GL_FRAMEBUFFER;
use fenceline_client::raw::{EGLDisplay, EGLSurface, EGLint};
use fenceline_client::tokens::*;
use fenceline_client::{Context, Display, Result, check, egl, gl};

/// The arguments of a swap callback.
#[derive(Clone, Copy, Debug)]
pub struct Swap {
    pub surface: Surface,
    pub frame: u64,
    pub time: u64,
}

/// An `EGLSurface`. Any value will do, since EGL looks it up before it uses it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Surface {
    pub display: Display,
    pub handle: usize,
}

impl Surface {
    /// A pbuffer of 64 by 64 pixels.
    pub fn pbuffer(display: Display) -> Self {
        let configs = display.configs(&[(EGL_SURFACE_TYPE, EGL_PBUFFER_BIT), (EGL_ALPHA_SIZE, 8)]).unwrap();
        let size = [EGL_WIDTH, 64, EGL_HEIGHT, 64, EGL_NONE].map(|word| word as EGLint);
        // SAFETY: EGL chose the config, and the list is terminated.
        let handle = unsafe { egl().eglCreatePbufferSurface(display.raw(), configs[0], size.as_ptr()) } as usize;
        check(handle != 0).unwrap();
        Self { display, handle }
    }

    /// # Safety
    /// `window` must be a native window of the display's platform, in the format `visual`, that outlives the surface.
    pub unsafe fn on_window(display: Display, window: *mut c_void, visual: u32) -> Self {
        let has_visual = |&config: &_| {
            let mut id = 0;
            // SAFETY: EGL chose the config, and the output is a live integer.
            unsafe { egl().eglGetConfigAttrib(display.raw(), config, EGL_NATIVE_VISUAL_ID as EGLint, &mut id) };
            id as u32 == visual
        };
        let config = display.configs(&[]).unwrap().into_iter().find(has_visual).unwrap();
        // SAFETY: the caller answers for the window, and the list may be null.
        let handle = unsafe { egl().eglCreatePlatformWindowSurface(display.raw(), config, window, null()) } as usize;
        check(handle != 0).unwrap();
        Self { display, handle }
    }

    pub fn raw(self) -> EGLSurface {
        self.handle as EGLSurface
    }

    /// Makes `context` current, and has it draw here.
    pub fn bind(self, context: &Context) {
        // SAFETY: EGL checks the handles, and GL is given no pointer.
        unsafe {
            check(egl().eglMakeCurrent(self.display.raw(), self.raw(), self.raw(), context.raw()) == EGL_TRUE).unwrap();
            gl().glBindFramebuffer(GL_FRAMEBUFFER, 0);
        }
    }

    pub fn swap(self) -> Result<()> {
        // SAFETY: EGL checks the handles.
        check(unsafe { egl().eglSwapBuffers(self.display.raw(), self.raw()) } == EGL_TRUE)
    }

    pub fn destroy(self) -> Result<()> {
        // SAFETY: EGL checks the handles.
        check(unsafe { egl().eglDestroySurface(self.display.raw(), self.raw()) } == EGL_TRUE)
    }

    pub fn on_swap<F: Fn(Swap) + Sync>(self, callback: &'static F) -> Result<()> {
        unsafe extern "C" fn call<F: Fn(Swap)>(dpy: EGLDisplay, at: EGLSurface, frame: u64, time: u64, f: *mut c_void) {
            let surface = Surface { display: Display::from_raw(dpy), handle: at as usize };
            // SAFETY: `f` is the `&'static F` that was set with this function.
            (unsafe { &*f.cast::<F>() })(Swap { surface, frame, time });
        }
        let (display, user) = (self.display.raw(), from_ref(callback).cast_mut().cast());
        // SAFETY: EGL checks the handles, and `user` is what `call` expects.
        check(unsafe { egl().eglSetSwapCallbackFENCELINE(display, self.raw(), Some(call::<F>), user) } == EGL_TRUE)
    }

    pub fn remove_callback(self) -> Result<()> {
        // SAFETY: EGL checks the handles.
        check(unsafe { egl().eglSetSwapCallbackFENCELINE(self.display.raw(), self.raw(), None, null_mut()) } != 0)
    }
}
