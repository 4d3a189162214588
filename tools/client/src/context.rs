//! A rendering context with a small framebuffer of its own.

use std::cell::OnceCell;
use std::ptr::null_mut;
use std::time::Duration;

use crate::display::int_list;
use crate::drawing::{Drawing, Painter, channels};
use crate::error::check_handle;
use crate::gl::*;
use crate::raw::{EGLContext, EGLenum, owned_string};
use crate::tokens::*;
use crate::{Display, Error, Result, check, egl};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Api {
    Gles,
    OpenGl,
}

impl Api {
    fn bind(self) -> Result<()> {
        let api: EGLenum = match self {
            Self::Gles => EGL_OPENGL_ES_API,
            Self::OpenGl => EGL_OPENGL_API,
        };
        // SAFETY: it takes no pointers.
        check(unsafe { egl().eglBindAPI(api) } == EGL_TRUE)
    }
}

/// An `EGLContext` with no config, destroyed on drop.
///
/// The drawing methods need it to be current, and use whichever framebuffer is bound. A colour is four bytes in RGBA
/// order, read as a little-endian number: `0xAABBGGRR`.
pub struct Context {
    display: Display,
    context: usize,
    api: Api,
    size: (i32, i32),
    painter: OnceCell<Painter>,
}

impl Context {
    /// An OpenGL ES context of 64 by 64 pixels, made current.
    pub fn new(display: Display) -> Result<Self> {
        Self::with(display, Api::Gles, 64, 64)
    }

    /// A context with a framebuffer of the given size, made current.
    pub fn with(display: Display, api: Api, width: i32, height: i32) -> Result<Self> {
        api.bind()?;
        let list = int_list(&[(EGL_CONTEXT_MAJOR_VERSION, 3)]);
        // SAFETY: the list is terminated, and null stands for no config and no shared context.
        let context =
            check_handle(unsafe { egl().eglCreateContext(display.raw(), null_mut(), null_mut(), list.as_ptr()) })?;
        let context = Self { display, context, api, size: (width, height), painter: OnceCell::new() };
        context.make_current()?;

        let (gl, mut framebuffer, mut renderbuffer) = (gl(), 0, 0);
        // SAFETY: each pointer has room for the one name asked for.
        let status = unsafe {
            gl.glGenRenderbuffers(1, &mut renderbuffer);
            gl.glBindRenderbuffer(GL_RENDERBUFFER, renderbuffer);
            gl.glRenderbufferStorage(GL_RENDERBUFFER, GL_RGBA8, width, height);
            gl.glGenFramebuffers(1, &mut framebuffer);
            gl.glBindFramebuffer(GL_FRAMEBUFFER, framebuffer);
            gl.glFramebufferRenderbuffer(GL_FRAMEBUFFER, GL_COLOR_ATTACHMENT0, GL_RENDERBUFFER, renderbuffer);
            gl.glViewport(0, 0, width, height);
            gl.glCheckFramebufferStatus(GL_FRAMEBUFFER)
        };
        if status == GL_FRAMEBUFFER_COMPLETE { Ok(context) } else { Err(Error::BAD_ALLOC) }
    }

    pub fn raw(&self) -> EGLContext {
        self.context as EGLContext
    }

    pub fn display(&self) -> Display {
        self.display
    }

    /// Makes the context current on this thread, with no surface.
    pub fn make_current(&self) -> Result<()> {
        self.api.bind()?;
        // SAFETY: EGL checks the handles.
        check(unsafe { egl().eglMakeCurrent(self.display.raw(), null_mut(), null_mut(), self.raw()) } == EGL_TRUE)
    }

    pub fn is_current(&self) -> bool {
        // SAFETY: it takes no arguments.
        unsafe { egl().eglGetCurrentContext() == self.raw() }
    }

    /// `glGetString`.
    pub fn string(&self, name: u32) -> String {
        // SAFETY: GL returns null or a C string.
        unsafe { owned_string(gl().glGetString(name)) }.unwrap_or_default()
    }

    pub fn renderer(&self) -> String {
        self.string(GL_RENDERER)
    }

    pub fn clear(&self, color: u32) {
        let [red, green, blue, alpha] = channels(color);
        // SAFETY: neither call takes a pointer.
        unsafe {
            gl().glClearColor(red, green, blue, alpha);
            gl().glClear(GL_COLOR_BUFFER_BIT);
        }
    }

    pub fn flush(&self) {
        // SAFETY: it takes no arguments.
        unsafe { gl().glFlush() }
    }

    pub fn finish(&self) {
        // SAFETY: it takes no arguments.
        unsafe { gl().glFinish() }
    }

    /// Every pixel. This waits for the drawing, so it cannot show that a fence was early: [`Drawing`] can.
    pub fn pixels(&self) -> Vec<u32> {
        let (width, height) = self.size;
        let mut pixels = vec![0; (width * height) as usize];
        // SAFETY: the buffer has four bytes for each pixel.
        unsafe { gl().glReadPixels(0, 0, width, height, GL_RGBA, GL_UNSIGNED_BYTE, pixels.as_mut_ptr().cast()) };
        pixels.into_iter().map(u32::from_le).collect()
    }

    /// Compiles and times the long draw, which its first use does otherwise. That finishes all earlier work.
    pub fn prepare_long_draws(&self) {
        self.painter();
    }

    /// Queues drawing that keeps the renderer busy for about `time`, and only then fills the framebuffer with `color`.
    /// It does not flush.
    pub fn long_draw(&self, time: Duration, color: u32) {
        self.painter().paint(time, color);
    }

    /// As [`Self::long_draw`], with a witness of its end that does not depend on EGL. On a GPU this flushes.
    pub fn watched_draw(&self, time: Duration, color: u32) -> Drawing<'_> {
        self.painter().paint_watched(time, color)
    }

    fn painter(&self) -> &Painter {
        assert!(self.is_current(), "the context must be current to draw");
        self.painter.get_or_init(|| Painter::new(self, self.api, self.size))
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        // Both calls fail harmlessly if the display was terminated first.
        if self.is_current() {
            let _ = self.display.release_current();
        }
        // SAFETY: EGL checks the handles.
        unsafe { egl().eglDestroyContext(self.display.raw(), self.raw()) };
    }
}
