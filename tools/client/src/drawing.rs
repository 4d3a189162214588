//! Drawing that takes a chosen time, so that a fence behind it is really pending.
//!
//! The slow part covers one llvmpipe tile, so it occupies one core whatever the framebuffer's size.

use std::cell::Cell;
use std::ffi::c_void;
use std::marker::PhantomData;
use std::ptr::null;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicI32, Ordering};
use std::time::{Duration, Instant};

use nix::time::ClockId;

use crate::gl::*;
use crate::{Api, Context};

const TILE: i32 = 64;

/// llvmpipe ends a shader's loops after 65,535 turns in all, so longer work takes several passes.
const TURNS_PER_PASS: u64 = 30_000;

const VERTEX_SHADER: &str = "
void main() { gl_Position = vec4(gl_VertexID == 1 ? 3.0 : -1.0, gl_VertexID == 2 ? 3.0 : -1.0, 0.0, 1.0); }";

/// The discard never happens. It keeps the loop alive, and stops llvmpipe from dropping a pass that the next covers.
const FRAGMENT_SHADER: &str = "
precision highp float;
precision highp int;
uniform int turns;
uniform int serial;
uniform vec4 color;
out vec4 result;
#ifdef WITNESS
layout(std430, binding = 0) buffer Witness { int finished; };
#endif
void main() {
    float x = gl_FragCoord.x + gl_FragCoord.y;
    for (int i = 0; i < turns; i++) x = sqrt(x + 2.0);
    if (x < 0.5) discard;
#ifdef WITNESS
    if (turns == 0 && gl_FragCoord.x + gl_FragCoord.y < 1.5) finished = serial;
#endif
    result = color;
}";

pub(crate) fn channels(color: u32) -> [f32; 4] {
    color.to_le_bytes().map(|byte| f32::from(byte) / 255.0)
}

pub(crate) struct Painter {
    program: u32,
    size: (i32, i32),
    software: bool,
    /// The address of a mapped word, to which the last pass of each draw writes the draw's serial number.
    witness: Option<usize>,
    serial: Cell<i32>,
}

impl Painter {
    pub fn new(context: &Context, api: Api, size: (i32, i32)) -> Self {
        let software = context.renderer().starts_with("llvmpipe");
        let header = match (api, software) {
            (Api::Gles, true) => "#version 310 es\n#define WITNESS\n",
            (Api::Gles, false) => "#version 300 es\n",
            (Api::OpenGl, true) => "#version 430\n#define WITNESS\n",
            (Api::OpenGl, false) => "#version 130\n",
        };
        let painter =
            Self { program: link(header), size, software, witness: software.then(map_witness), serial: Cell::new(0) };
        // The first draw compiles the shaders to machine code, and must not count.
        painter.time(1);
        painter.seconds_per_turn();
        painter
    }

    pub fn paint(&self, time: Duration, color: u32) {
        let turns = (time.as_secs_f64() / self.seconds_per_turn()) as u64;
        self.serial.set(self.serial.get() + 1);
        self.spin(turns, !color);
        self.pass(0, color, self.size);
    }

    pub fn paint_watched(&self, time: Duration, color: u32) -> Drawing<'_> {
        self.paint(time, color);
        let witness = match self.witness {
            Some(address) => Witness::Memory { address, serial: self.serial.get() },
            // SAFETY: neither call takes a pointer.
            None => unsafe {
                let fence = gl().glFenceSync(GL_SYNC_GPU_COMMANDS_COMPLETE, 0);
                gl().glFlush();
                Witness::GlFence(fence)
            },
        };
        Drawing { witness, context: PhantomData }
    }

    fn spin(&self, mut turns: u64, color: u32) {
        while turns > 0 {
            let now = turns.min(TURNS_PER_PASS);
            self.pass(now as i32, color, (self.size.0.min(TILE), self.size.1.min(TILE)));
            turns -= now;
        }
    }

    fn pass(&self, turns: i32, color: u32, (width, height): (i32, i32)) {
        let (gl, [red, green, blue, alpha]) = (gl(), channels(color));
        // SAFETY: the names are C strings, and the shaders read no vertex arrays.
        unsafe {
            gl.glUseProgram(self.program);
            gl.glUniform1i(gl.glGetUniformLocation(self.program, c"turns".as_ptr()), turns);
            gl.glUniform1i(gl.glGetUniformLocation(self.program, c"serial".as_ptr()), self.serial.get());
            gl.glUniform4f(gl.glGetUniformLocation(self.program, c"color".as_ptr()), red, green, blue, alpha);
            gl.glViewport(0, 0, width, height);
            gl.glDrawArrays(GL_TRIANGLES, 0, 3);
        }
    }

    /// Measured once in a process. Noise only ever adds time, so the least of a few runs is taken.
    fn seconds_per_turn(&self) -> f64 {
        static PER_PIXEL: OnceLock<f64> = OnceLock::new();
        let pixels = f64::from(self.size.0.min(TILE) * self.size.1.min(TILE));
        let per_pixel = PER_PIXEL.get_or_init(|| {
            // A virtual GPU reports its fences on a coarse timer.
            let enough = if self.software { 0.01 } else { 0.04 };
            let least = |turns| self.time(turns).min(self.time(turns));
            let overhead = least(1);
            let mut turns = 16;
            loop {
                if self.time(turns) - overhead > enough {
                    let cost = least(turns) - overhead;
                    if cost > enough {
                        return cost / turns as f64 / pixels;
                    }
                }
                turns *= 2;
            }
        });
        per_pixel * pixels
    }

    /// The seconds that so many turns take. On llvmpipe, time lost to other processes is left out.
    fn time(&self, turns: u64) -> f64 {
        let cpu_time = || Duration::from(ClockId::CLOCK_PROCESS_CPUTIME_ID.now().expect("Linux has this clock"));
        let (start, cpu_start) = (Instant::now(), cpu_time());
        self.spin(turns, 0);
        // SAFETY: it takes no arguments.
        unsafe { gl().glFinish() };
        let elapsed = start.elapsed();
        if self.software { elapsed.min(cpu_time() - cpu_start) } else { elapsed }.as_secs_f64()
    }
}

/// Builds a program in the current context. `None` if the renderer refuses the shaders.
pub fn link_program(vertices: &str, fragments: &str) -> Option<u32> {
    let (gl, mut linked) = (gl(), 0);
    // SAFETY: each source comes with its length, and `linked` has room for the status.
    let program = unsafe {
        let program = gl.glCreateProgram();
        for (stage, source) in [(GL_VERTEX_SHADER, vertices), (GL_FRAGMENT_SHADER, fragments)] {
            let shader = gl.glCreateShader(stage);
            gl.glShaderSource(shader, 1, &source.as_ptr().cast(), &(source.len() as i32));
            gl.glCompileShader(shader);
            gl.glAttachShader(program, shader);
        }
        gl.glLinkProgram(program);
        gl.glGetProgramiv(program, GL_LINK_STATUS, &mut linked);
        program
    };
    (linked != 0).then_some(program)
}

fn link(header: &str) -> u32 {
    link_program(&format!("{header}{VERTEX_SHADER}"), &format!("{header}{FRAGMENT_SHADER}"))
        .expect("the long draw's shaders must link")
}

fn map_witness() -> usize {
    let (gl, mut buffer, zero) = (gl(), 0, 0_i32);
    let access = GL_MAP_READ_BIT | GL_MAP_PERSISTENT_BIT | GL_MAP_COHERENT_BIT;
    // SAFETY: `buffer` has room for one name, and `zero` is the four bytes that GL copies.
    let address: *const c_void = unsafe {
        gl.glGenBuffers(1, &mut buffer);
        gl.glBindBufferBase(GL_SHADER_STORAGE_BUFFER, 0, buffer);
        gl.glBufferStorageEXT(GL_SHADER_STORAGE_BUFFER, 4, (&raw const zero).cast(), access);
        gl.glMapBufferRange(GL_SHADER_STORAGE_BUFFER, 0, 4, access)
    };
    assert_ne!(address, null(), "llvmpipe must map a buffer persistently");
    address as usize
}

/// Tells whether a long draw has ended, without waiting for it and without asking EGL.
pub struct Drawing<'context> {
    witness: Witness,
    context: PhantomData<&'context Context>,
}

enum Witness {
    Memory { address: usize, serial: i32 },
    GlFence(*mut c_void),
}

impl Drawing<'_> {
    /// On llvmpipe this reads a word that the shader writes with the final pixels. On a GPU it polls a GL fence, and
    /// the context must be current.
    pub fn is_finished(&self) -> bool {
        match self.witness {
            // Acquire: whoever sees the word may go on to read the pixels.
            Witness::Memory { address, serial } => {
                // SAFETY: the word is aligned, and stays mapped as long as the context that `self` borrows.
                unsafe { AtomicI32::from_ptr(address as *mut i32) }.load(Ordering::Acquire) >= serial
            }
            // SAFETY: GL checks the handle.
            Witness::GlFence(fence) => unsafe { gl().glClientWaitSync(fence, 0, 0) != GL_TIMEOUT_EXPIRED },
        }
    }
}

impl Drop for Drawing<'_> {
    fn drop(&mut self) {
        if let Witness::GlFence(fence) = self.witness {
            // SAFETY: GL checks the handle.
            unsafe { gl().glDeleteSync(fence) }
        }
    }
}
