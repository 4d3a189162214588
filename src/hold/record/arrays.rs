//! Draws, which look as if they took only numbers, but read the vertex arrays and indices in the application's memory.

use std::ops::RangeInclusive;
use std::ptr::with_exposed_provenance;

use super::Recorder;
use super::pixels::scalar_size;
use crate::hold::gl::{self, Api};
use crate::hold::queue::Step;
use crate::hold::shadow::{Attrib, with_vertex_array};

/// Nothing is mapped below this, so a lower address of indices is an offset into a buffer.
const LOWEST_ADDRESS: usize = 0x1000;
const MAX_STRIDE: i32 = 2048;

/// The first instance, and how many there are.
type Instances = (u32, i32);

impl Attrib {
    fn element_size(&self) -> Option<usize> {
        match self.kind {
            // Both forms of 2_10_10_10.
            0x8368 | 0x8D9F => (self.size == 4 && self.normalized.is_some()).then_some(4),
            kind if self.normalized.is_none() && kind > 0x1405 => None,
            kind => Some(scalar_size(kind)? * usize::try_from(self.size).ok().filter(|size| (1..=4).contains(size))?),
        }
    }

    /// Points the context's attribute at `pointer`. No array buffer is bound.
    fn point(&self, index: u32, pointer: usize) {
        // SAFETY: these calls only store the pointer.
        unsafe {
            match self.normalized {
                Some(normalized) => {
                    gl::glVertexAttribPointer(index, self.size, self.kind, normalized, self.stride, pointer)
                }
                None => gl::glVertexAttribIPointer(index, self.size, self.kind, self.stride, pointer),
            }
        }
    }
}

/// A step that sets the attributes' pointers, and leaves `array_buffer` bound.
fn point_attribs(attribs: Vec<(u32, Attrib, usize)>, array_buffer: u32) -> Step {
    // SAFETY: the call takes no pointer.
    let bind = move |buffer| (array_buffer != 0).then(|| unsafe { gl::glBindBuffer(gl::ARRAY_BUFFER, buffer) });
    Step::Call(Box::new(move || {
        bind(0);
        attribs.iter().for_each(|(index, attrib, pointer)| attrib.point(*index, *pointer));
        bind(array_buffer);
    }))
}

impl Recorder<'_> {
    fn has_client_attribs(&self) -> bool {
        self.shadow.api != Api::Core && self.shadow.vertex_array == 0
    }

    pub fn set_element_buffer(&mut self, array: u32, buffer: u32) {
        self.shadow.element_buffers.insert(array, buffer);
    }

    pub(super) fn element_buffer(&mut self) -> Option<u32> {
        let array = self.shadow.vertex_array;
        if !self.shadow.element_buffers.contains_key(&array) {
            let query = || with_vertex_array(array, || gl::integer(gl::ELEMENT_ARRAY_BUFFER_BINDING));
            self.set_element_buffer(array, self.hold.with_context(|| Some(query()))?);
        }
        self.shadow.element_buffers.get(&array).copied()
    }

    pub fn change_attrib(&mut self, index: u32, change: impl FnOnce(&mut Attrib)) -> Option<()> {
        if self.has_client_attribs() {
            change(self.shadow.attribs.get_mut(index as usize)?);
        }
        Some(())
    }

    pub fn attrib_pointer(
        &mut self,
        index: u32,
        size: i32,
        kind: u32,
        normalized: Option<u8>,
        stride: i32,
        pointer: usize,
    ) -> Option<usize> {
        let new = Attrib {
            is_in_buffer: self.shadow.array_buffer != 0,
            size,
            kind,
            normalized,
            stride,
            pointer,
            ..Attrib::default()
        };
        // Mesa would refuse anything else, and keep the old array.
        let is_valid = new.element_size().is_some() && (0..=MAX_STRIDE).contains(&stride);
        (is_valid || !self.has_client_attribs()).then_some(())?;
        self.change_attrib(index, |old| *old = Attrib { is_enabled: old.is_enabled, divisor: old.divisor, ..new })?;
        Some(pointer)
    }

    pub fn draw_arrays(&mut self, first: i32, count: i32, instances: Instances) -> Option<()> {
        let first = i64::from(first);
        self.copy_arrays(|| Some(first..=first + i64::from(count) - 1), instances)
    }

    /// Takes the address, count and type of the indices, and returns the address to replay with.
    pub fn draw_elements(
        &mut self,
        (address, count, kind): (usize, i32, u32),
        range: Option<RangeInclusive<u32>>,
        base: i32,
        instances: Instances,
    ) -> Option<usize> {
        // The three unsigned types. Mesa refuses any other unread.
        let size = scalar_size(kind).filter(|_| [0x1401, 0x1403, 0x1405].contains(&kind));
        let (Some(size), Ok(count @ 1..)) = (size, usize::try_from(count)) else {
            self.draw();
            return Some(address);
        };
        let is_copied = address >= LOWEST_ADDRESS && self.element_buffer()? == 0;
        let indices = if is_copied { self.copy_readable(address, count * size)? } else { address };
        let restart = self.shadow.restarts_primitives.then_some(u32::MAX >> (32 - 8 * size));
        let scan = || {
            // SAFETY: the copy has `count` indices of this size, and is aligned for them.
            let index = |at| unsafe {
                match size {
                    1 => u32::from(*with_exposed_provenance::<u8>(indices).add(at)),
                    2 => u32::from(*with_exposed_provenance::<u16>(indices).add(at)),
                    _ => *with_exposed_provenance::<u32>(indices).add(at),
                }
            };
            let used = (0..count).map(index).filter(|index| Some(*index) != restart);
            used.clone().min().unwrap_or(1)..=used.max().unwrap_or(0)
        };
        let shift = |range: RangeInclusive<u32>| {
            i64::from(*range.start()) + i64::from(base)..=i64::from(*range.end()) + i64::from(base)
        };
        self.copy_arrays(|| is_copied.then(scan).or(range).map(shift), instances)?;
        Some(indices)
    }

    /// Copies what the draw reads of each client array, and has the context point at the copies for that one call.
    /// `vertices` gives `None` if only a buffer knows which are used.
    fn copy_arrays(
        &mut self,
        vertices: impl FnOnce() -> Option<RangeInclusive<i64>>,
        (base, count): Instances,
    ) -> Option<()> {
        self.draw();
        let is_clients = |(_, attrib): &(u32, Attrib)| attrib.is_enabled && !attrib.is_in_buffer && attrib.pointer != 0;
        let mut arrays = (0..).zip(self.shadow.attribs).filter(is_clients).peekable();
        if !self.has_client_attribs() || arrays.peek().is_none() {
            return Some(());
        }
        let (vertices, base, mut copies) = (vertices()?, i64::from(base), Vec::new());
        if vertices.is_empty() || count <= 0 {
            return Some(());
        }
        for (index, attrib) in arrays {
            let used = match i64::from(attrib.divisor) {
                0 => vertices.clone(),
                divisor => base..=base + (i64::from(count) - 1) / divisor,
            };
            let size = attrib.element_size()?;
            let stride = if attrib.stride == 0 { size } else { attrib.stride as usize };
            let (first, last) = (usize::try_from(*used.start()).ok()?, usize::try_from(*used.end()).ok()?);
            let copy =
                self.copy_readable(attrib.pointer.wrapping_add(first * stride), (last - first) * stride + size)?;
            copies.push((index, attrib, copy.wrapping_sub(first * stride)));
        }
        let originals = copies.iter().map(|&(index, attrib, _)| (index, attrib, attrib.pointer)).collect();
        self.before.push(point_attribs(copies, self.shadow.array_buffer));
        self.after = Some(point_attribs(originals, self.shadow.array_buffer));
        Some(())
    }
}
