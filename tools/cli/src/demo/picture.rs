//! The picture: a scrolling gradient in which every pixel names its frame, so that no tear goes unseen.

#![allow(unsafe_code)]

use anyhow::{Context, Result};
use fenceline_client::gl::*;

use super::buffer::{Buffer, Size};

/// One triangle that covers the viewport.
const VERTICES: &str = "#version 300 es
void main() {
    gl_Position = vec4(vec2(gl_VertexID & 1, gl_VertexID >> 1) * 4.0 - 1.0, 0.0, 1.0);
}";

/// [`frame_of`] is the reverse.
const DRAW: &str = "#version 300 es
precision highp float;
precision highp int;
uniform int frame;
out vec4 color;
void main() {
    ivec2 place = ivec2(gl_FragCoord.xy);
    color = vec4(vec3(ivec3(place.x + frame, place.y + (frame >> 8), 128 + (frame >> 16)) & 255) / 255.0, 1.0);
}";

const COPY: &str = "#version 300 es
precision highp float;
uniform highp sampler2D source;
out vec4 color;
void main() {
    color = texelFetch(source, ivec2(gl_FragCoord.xy), 0);
}";

/// The low 24 bits of the number of the frame that a pixel belongs to.
fn frame_of(pixel: u32, x: usize, y: usize) -> u32 {
    let [red, green, blue, _] = pixel.to_le_bytes();
    u32::from_le_bytes([red.wrapping_sub(x as u8), green.wrapping_sub(y as u8), blue.wrapping_sub(128), 0])
}

#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    Right,
    /// All of it is one other frame.
    Stale,
    /// Its pixels disagree.
    Torn,
}

impl Verdict {
    pub fn of(pixels: &[u32], size: Size, frame: u64) -> Self {
        let first = frame_of(pixels[0], 0, 0);
        let row_agrees = |(y, row): (usize, &[u32])| row.iter().enumerate().all(|(x, &it)| frame_of(it, x, y) == first);
        match pixels.chunks(size.width as usize).enumerate().all(row_agrees) {
            true if u64::from(first) == frame & 0xff_ffff => Self::Right,
            true => Self::Stale,
            false => Self::Torn,
        }
    }
}

/// Its methods only queue work. They leave their target bound.
pub struct Painter {
    draw: u32,
    copy: u32,
}

impl Painter {
    pub fn new() -> Result<Self> {
        Ok(Self { draw: program(DRAW)?, copy: program(COPY)? })
    }

    pub fn draw(&self, frame: u64, target: &Buffer) {
        target.bind();
        // SAFETY: the name is a C string, and the shaders read no vertex arrays.
        unsafe {
            gl().glUseProgram(self.draw);
            gl().glUniform1i(gl().glGetUniformLocation(self.draw, c"frame".as_ptr()), (frame & 0xff_ffff) as i32);
            gl().glDrawArrays(GL_TRIANGLES, 0, 3);
        }
    }

    pub fn copy(&self, source: &Buffer, target: &Buffer) {
        target.bind();
        // SAFETY: the shaders read no vertex arrays.
        unsafe {
            gl().glUseProgram(self.copy);
            gl().glBindTexture(GL_TEXTURE_2D, source.texture);
            gl().glDrawArrays(GL_TRIANGLES, 0, 3);
        }
    }
}

fn program(fragments: &str) -> Result<u32> {
    fenceline_client::link_program(VERTICES, fragments).context("the renderer refuses the demo's shaders")
}
