//! Binding and deleting objects, which changes where later calls read from.

use std::ptr::with_exposed_provenance;

use super::Recorder;
use crate::hold::gl::{self, Api};
use crate::hold::names::Kind;

/// Asks the bound context, by trying: `glIs*` does not know a name that was generated and never bound.
fn takes_name(kind: Kind, name: u32) -> bool {
    // SAFETY: none of these calls takes a pointer.
    let (binding, bind): (_, fn(u32)) = unsafe {
        match kind {
            Kind::VertexArray => (gl::VERTEX_ARRAY_BINDING, |name| gl::glBindVertexArray(name)),
            Kind::Buffer => (gl::ARRAY_BUFFER_BINDING, |name| gl::glBindBuffer(gl::ARRAY_BUFFER, name)),
            _ => (gl::READ_FRAMEBUFFER_BINDING, |name| gl::glBindFramebuffer(gl::READ_FRAMEBUFFER, name)),
        }
    };
    let before = gl::integer(binding);
    bind(name);
    let is_taken = gl::integer(binding) == name;
    bind(before);
    is_taken
}

impl Recorder<'_> {
    /// `None` if Mesa will refuse the name, and keep the old binding. OpenGL ES takes any buffer or framebuffer.
    fn check_name(&mut self, kind: Kind, name: u32) -> Option<()> {
        if name == 0 || (kind != Kind::VertexArray && self.shadow.api != Api::Core) {
            return Some(());
        }
        let key = (kind, name as usize);
        if !self.shadow.is_name.contains_key(&key) {
            let is_name = self.hold.with_context(|| Some(takes_name(kind, name)))?;
            self.shadow.is_name.insert(key, is_name);
        }
        self.shadow.is_name[&key].then_some(())
    }

    pub fn bind_vertex_array(&mut self, array: u32) -> Option<()> {
        self.name(Kind::VertexArray, array);
        self.check_name(Kind::VertexArray, array).map(|()| self.shadow.vertex_array = array)
    }

    pub fn bind_buffer(&mut self, target: u32, buffer: u32) -> Option<()> {
        if [gl::ELEMENT_ARRAY_BUFFER, gl::PIXEL_UNPACK_BUFFER].contains(&target) {
            self.check_name(Kind::Buffer, buffer)?;
        }
        match target {
            gl::ARRAY_BUFFER => self.shadow.array_buffer = buffer,
            gl::ELEMENT_ARRAY_BUFFER => self.set_element_buffer(self.shadow.vertex_array, buffer),
            gl::PIXEL_UNPACK_BUFFER if self.shadow.api == Api::Es2 => return None,
            gl::PIXEL_UNPACK_BUFFER => self.shadow.unpack_buffer = buffer,
            _ => {}
        }
        Some(())
    }

    pub fn bind_framebuffer(&mut self, target: u32, framebuffer: u32) -> Option<()> {
        self.check_name(Kind::Framebuffer, framebuffer)?;
        for (bound, own) in self.shadow.framebuffers.iter_mut().zip([gl::DRAW_FRAMEBUFFER, gl::READ_FRAMEBUFFER]) {
            if target == gl::FRAMEBUFFER || target == own {
                *bound = framebuffer;
            }
        }
        Some(())
    }

    /// # Safety
    /// `names` is 0, or the address of `count` names.
    pub unsafe fn delete(&mut self, kind: Kind, count: i32, names: usize) {
        for index in (0..count.max(0) as usize).filter(|_| names != 0) {
            // SAFETY: the caller's contract.
            self.forget(kind, unsafe { *with_exposed_provenance::<u32>(names).add(index) });
        }
    }

    /// Returns a copy of the names.
    pub fn delete_shared(&mut self, kind: Kind, names: &[u32]) -> Option<Vec<u32>> {
        if kind == Kind::Buffer {
            self.element_buffer()?;
        }
        self.bytes += size_of_val(names);
        names.iter().for_each(|name| self.forget(kind, *name));
        Some(names.to_vec())
    }

    /// Deleting an object unbinds it.
    fn forget(&mut self, kind: Kind, name: u32) {
        self.name(kind, name);
        let shadow = &mut *self.shadow;
        shadow.is_name.insert((kind, name as usize), false);
        let unbind = |bound: &mut u32| *bound = if *bound == name { 0 } else { *bound };
        match kind {
            Kind::Buffer => {
                [&mut shadow.array_buffer, &mut shadow.unpack_buffer].into_iter().for_each(unbind);
                shadow.element_buffers.entry(shadow.vertex_array).and_modify(unbind);
            }
            Kind::Framebuffer => shadow.framebuffers.iter_mut().for_each(unbind),
            Kind::VertexArray if name != 0 => {
                unbind(&mut shadow.vertex_array);
                shadow.element_buffers.insert(name, 0);
            }
            Kind::Program => self.name(Kind::DeletedProgram, name),
            _ => {}
        }
    }
}
