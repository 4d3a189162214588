//! The steps that set vertex arrays up and draw from them.

use std::ptr::{null, without_provenance};

use super::dice::Dice;
use super::memory::Memory;
use super::program::{Calls, Program, UNKNOWN};
use crate::drawer::*;

/// Every array has so many.
const VERTICES: i32 = 24;
/// Indices stay below this, which leaves room for a base vertex.
const INDEXED: i32 = 16;
const BUFFER_BYTES: usize = 1024;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Source {
    /// It was never set, or its buffer is gone.
    #[default]
    Unusable,
    Buffer(usize),
    Client,
}

#[derive(Clone, Copy, Default)]
struct VertexArray {
    name: u32,
    sources: [Source; 2],
    has_indices: bool,
}

pub struct Vertices {
    /// In OpenGL ES the first is the default one.
    arrays: [VertexArray; 3],
    bound: usize,
    buffers: [u32; 3],
    indices: u32,
    client: [Memory; 2],
    restarts: bool,
}

impl Vertices {
    pub fn new(dice: &mut Dice, profile: Profile) -> Self {
        let name = |slot| if (profile, slot) == (Profile::Es, 0) { 0 } else { generate(gl::GenVertexArrays) };
        let arrays = [0, 1, 2].map(|slot| VertexArray { name: name(slot), ..Default::default() });
        let indices: Vec<_> = (0..64).map(|_| dice.between(0, INDEXED - 1) as u16).collect();
        let indices = buffer(gl::ELEMENT_ARRAY_BUFFER, &indices);
        gl!(BindBuffer(gl::ELEMENT_ARRAY_BUFFER, 0); BindVertexArray(arrays[0].name));
        let buffers = [(); 3].map(|()| buffer(gl::ARRAY_BUFFER, &dice.bytes(BUFFER_BYTES)));
        Self { arrays, bound: 0, buffers, indices, client: [Memory::new(), Memory::new()], restarts: false }
    }

    fn array(&mut self) -> &mut VertexArray {
        &mut self.arrays[self.bound]
    }
}

impl Program {
    fn point(&mut self, index: usize) {
        let formats = [(2, gl::FLOAT, 8), (2, gl::SHORT, 4), (4, gl::FLOAT, 16), (4, gl::UNSIGNED_BYTE, 4)];
        let ((size, kind, bytes), stride) = (self.dice.pick(&formats[2 * index..][..2]), self.dice.pick(&[0, 16, 24]));
        let vertices = &mut self.vertices;
        let (source, name, pointer) = if vertices.array().name == 0 && !self.dice.one_in(3) {
            let extent = (VERTICES as usize - 1) * if stride == 0 { bytes } else { stride } + bytes;
            (Source::Client, 0, vertices.client[index].tail(extent))
        } else {
            let slot = self.dice.below(3);
            (Source::Buffer(slot), vertices.buffers[slot], without_provenance(4 * self.dice.below(64)))
        };
        vertices.array().sources[index] = source;
        gl! {
            BindBuffer(gl::ARRAY_BUFFER, name);
            VertexAttribPointer(index as u32, size, kind, gl::TRUE, stride as i32, pointer);
            EnableVertexAttribArray(index as u32);
            BindBuffer(gl::ARRAY_BUFFER, self.dice.pick(&[0, vertices.buffers[0]]));
        }
    }

    pub fn point_attribute(&mut self) {
        let index = self.dice.below(2);
        self.point(index);
    }

    pub fn switch_attribute(&mut self) {
        match self.dice.below(3) {
            0 => gl!(DisableVertexAttribArray(1); VertexAttrib4fv(1, self.random_data(16).cast())),
            1 => gl!(EnableVertexAttribArray(1)),
            _ => gl!(VertexAttribDivisor(1, self.dice.pick(&[0, 0, 1, 2]))),
        }
    }

    pub fn bind_vertex_array(&mut self) {
        self.vertices.bound = self.dice.pick(&[0, 0, 1, 2]);
        gl!(BindVertexArray(self.vertices.array().name));
    }

    /// In OpenGL ES, deleting the bound array is what binds the default one.
    pub fn remake_vertex_array(&mut self) {
        let (slot, vertices) = (1 + self.dice.below(2), &mut self.vertices);
        gl!(DeleteVertexArrays(1, &vertices.arrays[slot].name));
        vertices.arrays[slot] = VertexArray { name: generate(gl::GenVertexArrays), ..Default::default() };
        if vertices.bound == slot {
            vertices.bound = 0;
            if self.profile == Profile::Core {
                gl!(BindVertexArray(vertices.array().name));
            }
        }
    }

    pub fn update_buffer(&mut self) {
        let (slot, offset, size) = (self.dice.below(3), 4 * self.dice.between(0, 127), 4 * self.dice.between(0, 128));
        let (buffers, offset, target) = (self.vertices.buffers, offset as isize, gl::COPY_WRITE_BUFFER);
        gl!(BindBuffer(target, buffers[slot]); BindBuffer(gl::COPY_READ_BUFFER, buffers[(slot + 1) % 3]));
        match self.dice.below(3) {
            0 => gl!(BufferData(target, BUFFER_BYTES as isize, self.random_data(BUFFER_BYTES), gl::STREAM_DRAW)),
            1 => gl!(BufferSubData(target, offset, size as isize, self.random_data(size as usize))),
            _ => gl!(CopyBufferSubData(gl::COPY_READ_BUFFER, target, 0, offset, size as isize)),
        }
    }

    pub fn remake_buffer(&mut self) {
        let (slot, vertices) = (self.dice.below(3), &mut self.vertices);
        gl!(DeleteBuffers(1, &vertices.buffers[slot]));
        vertices.buffers[slot] = buffer(gl::COPY_WRITE_BUFFER, &self.dice.bytes(BUFFER_BYTES));
        let sources = vertices.arrays.iter_mut().flat_map(|array| &mut array.sources);
        sources.filter(|source| **source == Source::Buffer(slot)).for_each(|source| *source = Source::Unusable);
    }

    fn set_indices(&mut self, has_indices: bool) {
        self.vertices.array().has_indices = has_indices;
        gl!(BindBuffer(gl::ELEMENT_ARRAY_BUFFER, if has_indices { self.vertices.indices } else { 0 }));
    }

    pub fn bind_indices(&mut self) {
        let has_indices = self.dice.one_in(2);
        self.set_indices(has_indices);
    }

    pub fn switch_restart(&mut self) {
        if self.profile == Profile::Es {
            self.vertices.restarts ^= true;
            match self.vertices.restarts {
                true => gl!(Enable(gl::PRIMITIVE_RESTART_FIXED_INDEX)),
                false => gl!(Disable(gl::PRIMITIVE_RESTART_FIXED_INDEX)),
            }
        }
    }

    /// The client arrays have their content only during `draw`.
    fn draw(&mut self, draw: impl FnOnce(&mut Self, u32, i32, i32)) {
        for index in 0..2 {
            if self.vertices.array().sources[index] == Source::Unusable {
                self.point(index);
            }
            self.vertices.client[index].put(&self.dice.bytes(BUFFER_BYTES));
        }
        let (mode, count) = (self.dice.pick(&[gl::TRIANGLES, gl::TRIANGLE_STRIP]), self.dice.between(0, 9));
        let instances = self.dice.between(0, 5);
        draw(self, mode, count, instances);
        self.vertices.client.iter_mut().for_each(Memory::wipe);
    }

    pub fn draw_arrays(&mut self) {
        self.draw(|program, mode, count, instances| {
            let first = program.dice.between(0, VERTICES + 8).min(VERTICES - count);
            match program.dice.below(2) {
                0 => gl!(DrawArrays(mode, first, count)),
                _ => gl!(DrawArraysInstanced(mode, first, count, instances)),
            }
        });
    }

    pub fn draw_elements(&mut self) {
        self.draw(|program, mode, count, instances| {
            if program.profile == Profile::Core && !program.vertices.array().has_indices {
                program.set_indices(true);
            }
            let array = *program.vertices.array();
            let (kind, indices) = if array.has_indices {
                (gl::UNSIGNED_SHORT, without_provenance(2 * program.dice.below(32)))
            } else {
                let (kind, size) =
                    program.dice.pick(&[(gl::UNSIGNED_BYTE, 1), (gl::UNSIGNED_SHORT, 2), (gl::UNSIGNED_INT, 4)]);
                let (dice, restarts) = (&mut program.dice, program.vertices.restarts);
                let mut index = |place| if restarts && place == 4 { -1 } else { dice.between(0, INDEXED - 1) };
                let bytes: Vec<_> =
                    (0..count).flat_map(|place| index(place).to_le_bytes().into_iter().take(size)).collect();
                (kind, program.lend(&bytes))
            };
            let needs_range =
                program.calls == Calls::Ordinary && array.has_indices && array.sources.contains(&Source::Client);
            let base = program.dice.pick(&[1, VERTICES - INDEXED]);
            match program.dice.below(if needs_range { 2 } else { 6 }) {
                0 => gl!(DrawRangeElements(mode, 0, INDEXED as u32 - 1, count, kind, indices)),
                1 => gl!(DrawRangeElementsBaseVertex(mode, 0, INDEXED as u32 - 1, count, kind, indices, base)),
                2 => gl!(DrawElements(mode, count, kind, indices)),
                3 => gl!(DrawElementsBaseVertex(mode, count, kind, indices, base)),
                4 => gl!(DrawElementsInstanced(mode, count, kind, indices, instances)),
                _ => gl!(DrawElementsInstancedBaseVertex(mode, count, kind, indices, instances, base)),
            }
        });
    }

    /// Each fails, and so must leave no mark on what later draws are taken to read.
    pub fn bad_vertices(&mut self) {
        let (index, wild) = (self.dice.below(2) as u32, without_provenance(8));
        let choice = self.dice.below(10);
        // Mesa reports these two errors, and then takes the pointer all the same.
        if choice == 1 || (choice == 4 && self.vertices.array().name != 0) {
            self.vertices.array().sources[index as usize] = Source::Unusable;
        }
        match choice {
            0 => gl!(VertexAttribPointer(index, 5, gl::FLOAT, 0, 0, wild)),
            1 => gl!(VertexAttribPointer(index, 2, gl::FLOAT, 0, -4, wild)),
            2 => gl!(VertexAttribPointer(index, 2, 0, 0, 0, wild)),
            3 => gl!(VertexAttribPointer(index, 2, gl::INT_2_10_10_10_REV, 0, 0, wild)),
            4 if self.vertices.array().name != 0 => {
                gl!(BindBuffer(gl::ARRAY_BUFFER, 0); VertexAttribPointer(index, 2, gl::FLOAT, 0, 0, wild));
            }
            5 => {
                gl!(BindVertexArray(UNKNOWN));
                self.draw_arrays();
                self.forget_error();
            }
            6 => gl!(EnableVertexAttribArray(UNKNOWN)),
            7 => self.draw(|_, mode, _, _| gl!(DrawArrays(mode, 0, -1))),
            8 => self.draw(|_, mode, _, _| gl!(DrawElements(mode, 3, gl::FLOAT, null()))),
            _ => gl!(BufferSubData(gl::ARRAY_BUFFER, 0, -1, wild)),
        }
    }
}
