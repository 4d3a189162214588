//! The state of a context that decides what a call reads, as it will be after the calls recorded so far.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use super::gl::{self, Api};
use super::names::Name;

/// Mesa has no more for any driver.
const ATTRIBS: usize = 16;

/// The alignment, the row length, the rows and the pixels to skip, the image height, and the images to skip.
pub const UNPACK: [u32; 6] = [0x0CF5, 0x0CF2, 0x0CF3, 0x0CF4, 0x806E, 0x806D];

/// A vertex attribute of the default vertex array, the only one that can point into the application's memory.
#[derive(Clone, Copy, Default)]
pub struct Attrib {
    pub is_enabled: bool,
    pub is_in_buffer: bool,
    pub size: i32,
    pub kind: u32,
    /// `None` for integers.
    pub normalized: Option<u8>,
    pub stride: i32,
    pub pointer: usize,
    pub divisor: u32,
}

#[derive(Default)]
pub struct Shadow {
    pub api: Api,
    pub array_buffer: u32,
    pub unpack_buffer: u32,
    pub unpack: [u32; 6],
    pub vertex_array: u32,
    /// By vertex array. The recording has not changed that of any other, so the parked context knows those.
    pub element_buffers: HashMap<u32, u32>,
    /// Whether it can be bound, for each name that the recording has bound or deleted.
    pub is_name: HashMap<Name, bool>,
    pub attribs: [Attrib; ATTRIBS],
    pub restarts_primitives: bool,
    /// To draw to, and to read from.
    pub framebuffers: [u32; 2],
    /// The surfaces that recorded steps are to bind. A window that is destroyed meanwhile becomes 0. They are changed
    /// only while the worker is parked, which orders that.
    pub surfaces: Vec<Arc<[AtomicUsize; 2]>>,
    /// The worker will still have the application's surfaces bound at the end of the recording.
    pub has_surfaces: bool,
}

impl Attrib {
    fn read(index: u32, api: Api) -> Self {
        // SAFETY: each of these names has one value.
        let get = |name| gl::output::<u32>(|value| unsafe { gl::glGetVertexAttribiv(index, name, value) });
        let get_in_es3 = |name| if api == Api::Es3 { get(name) } else { 0 };
        Self {
            is_enabled: get(0x8622) != 0,
            is_in_buffer: get(0x889F) != 0,
            size: get(0x8623).cast_signed(),
            kind: get(0x8625),
            normalized: (get_in_es3(0x88FD) == 0).then(|| get(0x886A) as u8),
            stride: get(0x8624).cast_signed(),
            // SAFETY: there is room for a pointer.
            pointer: gl::output(|value| unsafe { gl::glGetVertexAttribPointerv(index, 0x8645, value) }),
            divisor: get_in_es3(0x88FE),
        }
    }
}

/// Runs `query` with a vertex array bound.
pub fn with_vertex_array<T>(array: u32, query: impl FnOnce() -> T) -> T {
    let before = gl::integer(gl::VERTEX_ARRAY_BINDING);
    // SAFETY: the call takes no pointer.
    let bind = |array| unsafe { gl::glBindVertexArray(array) };
    bind(array);
    let result = query();
    bind(before);
    result
}

impl Shadow {
    /// Reads the context that is bound. `None` means that its calls cannot be recorded.
    pub fn read() -> Option<Self> {
        let api = Api::current();
        // The application expects synchronous debug messages on its own thread, inside the call.
        if api == Api::Legacy || gl::is_enabled(gl::DEBUG_OUTPUT_SYNCHRONOUS) {
            return None;
        }
        let beyond_es2 = |name| (api != Api::Es2).then(|| gl::integer(name));
        let (vertex_array, draw) = (gl::integer(gl::VERTEX_ARRAY_BINDING), gl::integer(gl::DRAW_FRAMEBUFFER_BINDING));
        let read_attribs = || std::array::from_fn(|index| Attrib::read(index as u32, api));
        Some(Self {
            api,
            array_buffer: gl::integer(gl::ARRAY_BUFFER_BINDING),
            unpack_buffer: beyond_es2(gl::PIXEL_UNPACK_BUFFER_BINDING).unwrap_or(0),
            unpack: std::array::from_fn(|index| {
                if index < 4 { gl::integer(UNPACK[index]) } else { beyond_es2(UNPACK[index]).unwrap_or(0) }
            }),
            vertex_array,
            element_buffers: [(vertex_array, gl::integer(gl::ELEMENT_ARRAY_BUFFER_BINDING))].into(),
            attribs: if api == Api::Core { Default::default() } else { with_vertex_array(0, read_attribs) },
            restarts_primitives: api == Api::Es3 && gl::is_enabled(gl::PRIMITIVE_RESTART_FIXED_INDEX),
            framebuffers: [draw, beyond_es2(gl::READ_FRAMEBUFFER_BINDING).unwrap_or(draw)],
            ..Self::default()
        })
    }
}
