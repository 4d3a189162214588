//! A random program's steps, and those that concern state, shaders and framebuffers.
//!
//! No step depends on what GL answers, names a deleted object or reads undefined content. So two runs of a seed agree.

use std::collections::BTreeSet;
use std::ffi::{CStr, c_void};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use super::dice::Dice;
use super::memory::Memory;
use super::textures::Textures;
use super::vertices::Vertices;
use crate::drawer::*;

/// No object ever has this name.
pub const UNKNOWN: u32 = 5000;

const VERTEX_SHADER: &str = "
in vec2 position; in vec4 shade; uniform mat2 turn; uniform vec2 shifts[2]; out vec4 tone; out vec2 place;
void main() {
    gl_Position = vec4(position + 0.3 * (turn * position + shifts[gl_InstanceID % 2]), 0.5 * shade.x, 1.0);
    tone = shade + float(gl_VertexID % 4) * 0.1;
    place = position;
}";

const FRAGMENT_SHADER: &str = "
in vec4 tone; in vec2 place; out vec4 color;
uniform sampler2D picture; uniform highp sampler2DArray layers; uniform vec4 tint; uniform Block { vec4 more; };
void main() {
    vec4 texels = texture(picture, place) + texture(layers, vec3(place, place.x + 1.0));
    color = BASE + 0.15 * (tone + tint + more) + 0.25 * texels;
}";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Calls {
    /// Only those that a hold must take without blocking.
    Ordinary,
    Any,
}

pub struct Program {
    pub dice: Dice,
    pub profile: Profile,
    pub calls: Calls,
    pub textures: Textures,
    pub vertices: Vertices,
    /// For the data of one step.
    scratch: Memory,
    shaders: [u32; 2],
    shader: usize,
    block: u32,
    /// Each framebuffer, with its colour and depth buffers.
    targets: [(u32, [u32; 2]); 2],
    seen: Vec<String>,
}

macro_rules! steps {
    ($($weight:literal $step:ident),* $(,)?) => { &[$(($weight, stringify!($step), Program::$step)),*] };
}

type Steps = &'static [(usize, &'static str, fn(&mut Program))];

const ORDINARY: Steps = steps![
    8 set_state, 6 set_uniforms, 1 build_shader, 2 use_shader, 1 make_target, 2 bind_target, 1 clear, 1 blit, 1 flush,
    6 set_unpack_state, 3 bind_unpack_buffer, 4 specify_texture, 5 update_texture, 3 update_layers, 1 compress_texture,
    1 copy_to_texture, 1 remake_texture, 3 bind_texture, 1 remake_unpack_buffer,
    8 point_attribute, 3 switch_attribute, 3 bind_vertex_array, 1 remake_vertex_array, 3 update_buffer,
    1 remake_buffer, 3 bind_indices, 1 switch_restart, 8 draw_arrays, 10 draw_elements,
];

const OTHERS: Steps = steps![3 bad_state, 2 bad_upload, 3 bad_vertices, 1 bad_building, 4 look];

impl Program {
    pub fn new(profile: Profile, seed: u64, calls: Calls) -> Self {
        let mut dice = Dice::new(seed);
        let mut program = Self {
            textures: Textures::new(&mut dice),
            vertices: Vertices::new(&mut dice, profile),
            block: buffer(gl::UNIFORM_BUFFER, &dice.bytes(16)),
            dice,
            profile,
            calls,
            scratch: Memory::new(),
            shaders: [0; 2],
            shader: 0,
            targets: Default::default(),
            seen: Vec::new(),
        };
        gl!(BindBufferBase(gl::UNIFORM_BUFFER, 1, program.block));
        for slot in 0..2 {
            program.build_shader_in(slot);
            program.make_target_in(slot);
        }
        assert_eq!(gl!(GetError()), gl::NO_ERROR);
        program
    }

    pub fn step(&mut self, is_listed: bool) {
        let steps = ORDINARY.iter().chain(if self.calls == Calls::Any { OTHERS } else { &[] });
        let mut roll = self.dice.below(steps.clone().map(|step| step.0).sum());
        let (_, name, step) =
            steps.into_iter().find(|step| roll.checked_sub(step.0).map(|rest| roll = rest).is_none()).unwrap();
        if is_listed {
            eprintln!("{}: {name}", self.seen.len());
        }
        step(self);
        self.scratch.wipe();
    }

    pub fn finish(mut self) -> Vec<String> {
        let error = gl!(GetError());
        assert!(self.calls == Calls::Any || error == gl::NO_ERROR, "ordinary calls raised {error:#x}");
        self.see(format!("error {error:#x}"));
        (0..2).for_each(|slot| self.see_target(slot));
        self.see_bindings();
        self.seen
    }

    /// Lends bytes until the end of the step.
    pub fn lend(&mut self, bytes: &[u8]) -> *const c_void {
        self.scratch.put(bytes)
    }

    pub fn random_data(&mut self, count: usize) -> *const c_void {
        self.scratch.put(&self.dice.bytes(count))
    }

    /// The error for binding a name that was never generated comes ahead of the recording's.
    pub fn forget_error(&self) {
        assert_ne!(gl!(GetError()), gl::NO_ERROR);
    }

    fn see(&mut self, what: String) {
        self.seen.push(format!("{}: {what}", self.seen.len()));
    }

    fn see_target(&mut self, slot: usize) {
        gl!(BindFramebuffer(gl::READ_FRAMEBUFFER, self.targets[slot].0));
        let pixels = pixels();
        let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(&pixels);
        self.see(format!("target {slot} has {} colours, {hash:x}", BTreeSet::from_iter(pixels).len()));
    }

    /// What a replay may have to change for a moment. Names differ from run to run, so only their presence counts.
    fn see_bindings(&mut self) {
        let integer = |name| {
            let mut value = 0;
            gl!(GetIntegerv(name, &mut value));
            value
        };
        let bound = [gl::ARRAY_BUFFER_BINDING, gl::ELEMENT_ARRAY_BUFFER_BINDING, gl::PIXEL_UNPACK_BUFFER_BINDING];
        let unpack = [gl::UNPACK_ALIGNMENT, gl::UNPACK_ROW_LENGTH, gl::UNPACK_SKIP_ROWS, gl::UNPACK_SKIP_IMAGES];
        self.see(format!("bound {:?}, unpacking {:?}", bound.map(|name| integer(name) != 0), unpack.map(integer)));
    }

    fn look(&mut self) {
        match self.dice.below(5) {
            slot @ 0..2 => self.see_target(slot),
            2 => self.see_bindings(),
            _ => self.see(format!("error {:#x}", gl!(GetError()))),
        }
    }

    fn set_state(&mut self) {
        let dice = &mut self.dice;
        let capability = dice.pick(&[gl::BLEND, gl::SCISSOR_TEST, gl::DEPTH_TEST]);
        let [x, y, width, height] =
            [(0, 4), (0, 4), (8, SIDE), (8, SIDE)].map(|(least, most)| dice.between(least, most));
        match dice.below(6) {
            0 => gl!(Enable(capability)),
            1 => gl!(Disable(capability)),
            2 => gl!(Scissor(x, y, width, height)),
            3 => gl!(Viewport(x, y, width, height)),
            4 => {
                gl!(BlendFunc(gl::CONSTANT_COLOR, gl::ONE_MINUS_CONSTANT_COLOR); BlendColor(0.6, 0.5, dice.float(), 0.4))
            }
            _ => gl!(DepthRangef(0.0, dice.float().abs())),
        }
    }

    fn bad_state(&mut self) {
        let data = self.random_data(16).cast();
        match self.dice.below(6) {
            0 => gl!(Enable(0)),
            1 => gl!(Viewport(0, 0, -1, 1)),
            2 => gl!(Uniform4fv(self.location(c"tint"), -1, data)),
            3 => gl!(UseProgram(UNKNOWN)),
            4 => gl!(ClearBufferfv(0, 0, data)),
            _ => gl!(DeleteTextures(-1, data.cast())),
        }
    }

    fn location(&self, name: &CStr) -> i32 {
        gl!(GetUniformLocation(self.shaders[self.shader], name.as_ptr()))
    }

    fn set_uniforms(&mut self) {
        let data = self.random_data(16).cast();
        match self.dice.below(5) {
            0 => gl!(Uniform4fv(self.location(c"tint"), 1, data)),
            1 => gl!(Uniform2fv(self.location(c"shifts"), 2, data)),
            2 => gl!(UniformMatrix2fv(self.location(c"turn"), 1, self.dice.below(2) as u8, data)),
            3 => gl!(Uniform2f(self.location(c"shifts[1]"), self.dice.float(), self.dice.float())),
            _ => gl!(BindBuffer(gl::UNIFORM_BUFFER, self.block); BufferSubData(gl::UNIFORM_BUFFER, 0, 16, data.cast())),
        }
    }

    fn build_shader_in(&mut self, slot: usize) {
        let fragments = FRAGMENT_SHADER.replace("BASE", self.dice.pick(&["0.2", "0.3"]));
        let (old, new) = (self.shaders[slot], self.profile.program(VERTEX_SHADER, &fragments));
        (self.shaders[slot], self.shader) = (new, slot);
        gl! {
            DeleteProgram(old);
            UseProgram(new);
            Uniform1i(self.location(c"layers"), 1);
            UniformBlockBinding(new, gl::GetUniformBlockIndex(new, c"Block".as_ptr()), 1);
        }
    }

    fn build_shader(&mut self) {
        let slot = self.dice.below(2);
        self.build_shader_in(slot);
    }

    fn use_shader(&mut self) {
        self.shader = self.dice.below(2);
        gl!(UseProgram(self.shaders[self.shader]));
    }

    fn bad_building(&mut self) {
        let shader = self.shaders[self.shader];
        match self.dice.below(6) {
            0 => self.see(format!("shader {}", gl!(CreateShader(0)))),
            1 => gl!(CompileShader(shader)),
            2 => gl!(AttachShader(shader, UNKNOWN)),
            3 => self.see(format!("location {}", gl!(GetUniformLocation(UNKNOWN, c"tint".as_ptr())))),
            4 => gl!(GenBuffers(-1, &mut 0)),
            // Not an error, but it resets the uniforms.
            _ => gl!(LinkProgram(shader); Uniform1i(self.location(c"layers"), 1); UniformBlockBinding(shader, 0, 1)),
        }
    }

    fn make_target_in(&mut self, slot: usize) {
        let (old, old_buffers) = self.targets[slot];
        let (new, mut buffers) = (generate(gl::GenFramebuffers), [0; 2]);
        gl! {
            DeleteFramebuffers(1, &old);
            DeleteRenderbuffers(2, old_buffers.as_ptr());
            GenRenderbuffers(2, buffers.as_mut_ptr());
            BindFramebuffer(gl::FRAMEBUFFER, new);
        }
        let kinds = [(gl::RGBA8, gl::COLOR_ATTACHMENT0), (gl::DEPTH_COMPONENT16, gl::DEPTH_ATTACHMENT)];
        for (name, (format, attachment)) in buffers.into_iter().zip(kinds) {
            gl! {
                BindRenderbuffer(gl::RENDERBUFFER, name);
                RenderbufferStorage(gl::RENDERBUFFER, format, SIDE, SIDE);
                FramebufferRenderbuffer(gl::FRAMEBUFFER, attachment, gl::RENDERBUFFER, name);
            }
        }
        self.targets[slot] = (new, buffers);
        gl! {
            DrawBuffers(1, self.lend(&gl::COLOR_ATTACHMENT0.to_ne_bytes()).cast());
            Disable(gl::SCISSOR_TEST);
            Clear(gl::COLOR_BUFFER_BIT | gl::DEPTH_BUFFER_BIT);
        }
    }

    /// The new target starts as a copy of the other, so that what was drawn stays in sight.
    fn make_target(&mut self) {
        let slot = self.dice.below(2);
        self.make_target_in(slot);
        gl! {
            BindFramebuffer(gl::READ_FRAMEBUFFER, self.targets[1 - slot].0);
            BlitFramebuffer(0, 0, SIDE, SIDE, 0, 0, SIDE, SIDE, gl::COLOR_BUFFER_BIT, gl::NEAREST);
        }
    }

    fn bind_target(&mut self) {
        gl!(BindFramebuffer(gl::FRAMEBUFFER, self.dice.pick(&self.targets).0));
    }

    fn clear(&mut self) {
        gl!(Enable(gl::SCISSOR_TEST); Scissor(self.dice.between(0, 12), self.dice.between(0, 12), 4, 4));
        match self.dice.below(3) {
            0 => clear(self.dice.below(1 << 24) as u32),
            1 => gl!(ClearBufferfv(gl::COLOR, 0, self.random_data(16).cast())),
            _ => gl!(ClearBufferfv(gl::DEPTH, 0, self.lend(&1_f32.to_ne_bytes()).cast())),
        }
        gl!(Disable(gl::SCISSOR_TEST));
    }

    fn blit(&mut self) {
        let (slot, [x, y]) = (self.dice.below(2), [(); 2].map(|()| self.dice.between(0, 8)));
        gl! {
            BindFramebuffer(gl::READ_FRAMEBUFFER, self.targets[slot].0);
            BindFramebuffer(gl::DRAW_FRAMEBUFFER, self.targets[1 - slot].0);
            BlitFramebuffer(x, y, x + 8, y + 8, y, x, y + 8, x + 8, gl::COLOR_BUFFER_BIT, gl::NEAREST);
        }
    }

    fn flush(&mut self) {
        gl!(Flush());
    }
}
