//! A buffer that two processes share, seen by OpenGL ES as a texture and a framebuffer.
//!
//! The renderer works on a dma-buf directly. It cannot reach plain shared memory, so there each side has a texture of
//! its own, and copies.

#![allow(unsafe_code)]

use std::fs::File;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::path::PathBuf;
use std::ptr::null_mut;
use std::str::FromStr;
use std::{fmt, io};

use anyhow::{Context, Result, ensure};
use drm_fourcc::DrmFourcc;
use fenceline_client::gl::*;
use fenceline_client::tokens::*;
use fenceline_client::{Display, Gbm, attrib_list, check, egl};
use memmap2::MmapRaw;
use nix::sys::memfd::{MFdFlags, memfd_create};
use serde::{Deserialize, Serialize};

use super::BUFFERS;
use crate::text::unicode;

const GBM_BO_USE_SCANOUT: u32 = 1 << 0;
const GBM_BO_USE_RENDERING: u32 = 1 << 2;

/// The one format that every screen takes.
pub const FORMAT: DrmFourcc = DrmFourcc::Xrgb8888;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Size {
    pub width: u32,
    pub height: u32,
}

impl FromStr for Size {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let side = |side: &str| side.trim().parse().ok().filter(|side| (1..=4096).contains(side));
        let sides = text.split_once(['x', 'X']).and_then(|(width, height)| side(width).zip(side(height)));
        sides.map(|(width, height)| Self { width, height }).ok_or("give two sides from 1 to 4096, such as 640x480")
    }
}

/// What a process must know to use the buffers' fds.
#[derive(Clone, Serialize, Deserialize)]
pub struct Layout {
    /// The device of the dma-bufs, or `None` for shared memory.
    pub node: Option<PathBuf>,
    pub size: Size,
    pub pitch: u32,
}

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let kind = self.node.as_ref().map_or("shared memory".to_owned(), |it| format!("dma-bufs on {}", unicode(it)));
        write!(f, "{}x{} {kind}", self.size.width, self.size.height)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Usage {
    Rendering,
    Scanout,
}

/// The fds of a whole queue, and their pitch.
pub fn allocate(gbm: Option<Gbm>, size: Size, usage: Usage) -> Result<(Vec<OwnedFd>, u32)> {
    let one = |_| gbm.map_or_else(|| shared_memory(size), |gbm| dma_buf(gbm, size, usage));
    let (fds, pitches): (Vec<OwnedFd>, Vec<u32>) = (0..BUFFERS).map(one).collect::<Result<_>>()?;
    Ok((fds, pitches[0]))
}

fn shared_memory(size: Size) -> Result<(OwnedFd, u32)> {
    let (file, pitch) = (File::from(memfd_create("fenceline-demo", MFdFlags::MFD_CLOEXEC)?), size.width * 4);
    file.set_len(u64::from(pitch * size.height))?;
    Ok((file.into(), pitch))
}

fn dma_buf(gbm: Gbm, size: Size, usage: Usage) -> Result<(OwnedFd, u32)> {
    let flags = GBM_BO_USE_RENDERING | if usage == Usage::Scanout { GBM_BO_USE_SCANOUT } else { 0 };
    // SAFETY: the device is live, the buffer object is never destroyed, and the fd that GBM returns is the caller's.
    unsafe {
        let object = gbm.functions.gbm_bo_create(gbm.raw(), size.width, size.height, FORMAT as u32, flags);
        ensure!(!object.is_null(), "gbm_bo_create: {}", io::Error::last_os_error());
        let fd = gbm.functions.gbm_bo_get_fd(object);
        ensure!(fd >= 0, "gbm_bo_get_fd: {}", io::Error::last_os_error());
        Ok((OwnedFd::from_raw_fd(fd), gbm.functions.gbm_bo_get_stride(object)))
    }
}

/// Its names belong to the current context, and go with it.
pub struct Buffer {
    pub texture: u32,
    framebuffer: u32,
    size: Size,
    fd: Option<OwnedFd>,
    memory: Option<MmapRaw>,
}

impl Buffer {
    /// A buffer that no other process sees.
    pub fn private(size: Size) -> Result<Self> {
        // SAFETY: it takes no pointers.
        Self::new(size, || unsafe {
            gl().glTexStorage2D(GL_TEXTURE_2D, 1, GL_RGBA8, size.width as i32, size.height as i32);
        })
    }

    pub fn import(display: Display, layout: &Layout, fd: OwnedFd) -> Result<Self> {
        let Layout { size, pitch, .. } = *layout;
        if layout.node.is_none() {
            let memory = MmapRaw::map_raw(&fd)?;
            ensure!(memory.len() == (size.width * size.height * 4) as usize, "the shared memory has the wrong size");
            return Ok(Self { fd: Some(fd), memory: Some(memory), ..Self::private(size)? });
        }
        let attributes = attrib_list(&[
            (EGL_WIDTH, size.width as isize),
            (EGL_HEIGHT, size.height as isize),
            (EGL_LINUX_DRM_FOURCC_EXT, FORMAT as isize),
            (EGL_DMA_BUF_PLANE0_FD_EXT, fd.as_raw_fd() as isize),
            (EGL_DMA_BUF_PLANE0_OFFSET_EXT, 0),
            (EGL_DMA_BUF_PLANE0_PITCH_EXT, pitch as isize),
        ]);
        let (display, none) = (display.raw(), null_mut());
        // SAFETY: the list is terminated, and this target takes no context or client buffer.
        let image = unsafe { egl().eglCreateImage(display, none, EGL_LINUX_DMA_BUF_EXT, none, attributes.as_ptr()) };
        check(!image.is_null()).context("cannot import a dma-buf")?;
        // SAFETY: the image is live, and stays so.
        let buffer = Self::new(size, || unsafe { gl().glEGLImageTargetTexture2DOES(GL_TEXTURE_2D, image) })?;
        Ok(Self { fd: Some(fd), ..buffer })
    }

    /// `give_storage` is called with the new texture bound.
    fn new(size: Size, give_storage: impl FnOnce()) -> Result<Self> {
        let (gl, mut texture, mut framebuffer) = (gl(), 0, 0);
        // SAFETY: each pointer has room for the one name asked for.
        let status = unsafe {
            gl.glGenTextures(1, &mut texture);
            gl.glBindTexture(GL_TEXTURE_2D, texture);
            gl.glTexParameteri(GL_TEXTURE_2D, GL_TEXTURE_MIN_FILTER, GL_NEAREST);
            give_storage();
            gl.glGenFramebuffers(1, &mut framebuffer);
            gl.glBindFramebuffer(GL_FRAMEBUFFER, framebuffer);
            gl.glFramebufferTexture2D(GL_FRAMEBUFFER, GL_COLOR_ATTACHMENT0, GL_TEXTURE_2D, texture, 0);
            gl.glCheckFramebufferStatus(GL_FRAMEBUFFER)
        };
        ensure!(status == GL_FRAMEBUFFER_COMPLETE, "the renderer cannot draw into the buffer");
        Ok(Self { texture, framebuffer, size, fd: None, memory: None })
    }

    pub fn fd(&self) -> Option<&OwnedFd> {
        self.fd.as_ref()
    }

    /// Makes this the buffer that is drawn into and read from.
    pub fn bind(&self) {
        // SAFETY: it takes no pointers.
        unsafe { gl().glBindFramebuffer(GL_FRAMEBUFFER, self.framebuffer) }
    }

    /// Copies what was drawn to the shared memory, which waits for the drawing. A dma-buf needs nothing.
    pub fn publish(&self) {
        let Some(memory) = &self.memory else { return };
        let (width, height) = (self.size.width as i32, self.size.height as i32);
        self.bind();
        // SAFETY: the mapping has four bytes for each pixel, and no Rust reference points into it.
        unsafe { gl().glReadPixels(0, 0, width, height, GL_RGBA, GL_UNSIGNED_BYTE, memory.as_mut_ptr().cast()) }
    }

    /// Copies the shared memory to the texture. A dma-buf needs nothing.
    pub fn fetch(&self) {
        let Some(memory) = &self.memory else { return };
        let (width, height, pixels) = (self.size.width as i32, self.size.height as i32, memory.as_ptr().cast());
        // SAFETY: the mapping has four bytes for each pixel.
        unsafe {
            gl().glBindTexture(GL_TEXTURE_2D, self.texture);
            gl().glTexSubImage2D(GL_TEXTURE_2D, 0, 0, 0, width, height, GL_RGBA, GL_UNSIGNED_BYTE, pixels);
        }
    }
}
