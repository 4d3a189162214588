//! The calls that run at once on a parked context: making names, building shaders, and looking up their variables.

use std::ptr::{with_exposed_provenance, with_exposed_provenance_mut};

use super::context::{self, Hold};
use super::gl;
use super::names::Kind;
use crate::host::{c_str, guard};

const SHADER_TYPE: u32 = 0x8B4F;
const LINK_STATUS: u32 = 0x8B82;
const CURRENT_PROGRAM: u32 = 0x8B8D;

/// Says whether a call can go ahead of the recording. The context is bound.
pub struct Now<'a>(&'a Hold);

/// The result of `attempt`. After `None` the hold has ended, and the caller is to make its call as usual.
pub fn run_now<T>(call: &'static str, attempt: impl FnOnce(Now<'_>) -> Option<T>) -> Option<T> {
    let result = guard(None, || context::current().and_then(|hold| hold.with_context(|| attempt(Now(&hold)))));
    if result.is_none() {
        context::leave_table(&|| call);
    }
    result
}

pub fn is_texture_target(target: u32) -> bool {
    // 1D, 2D, 3D, rectangle, cube map, 2D array and 2D multisample.
    [0x0DE0, 0x0DE1, 0x806F, 0x84F5, 0x8513, 0x8C1A, 0x9100].contains(&target)
}

pub fn is_shader_type(kind: u32) -> bool {
    // Fragment, vertex, geometry, the two of tessellation, and compute.
    [0x8B30, 0x8B31, 0x8DD9, 0x8E87, 0x8E88, 0x91B9].contains(&kind)
}

pub fn is_shader_query(name: u32) -> bool {
    // And the delete status, the compile status, and the lengths of the log and the source.
    [SHADER_TYPE, 0x8B80, 0x8B81, 0x8B84, 0x8B88].contains(&name)
}

pub fn is_program_query(name: u32) -> bool {
    // From the length of the log to that of the longest attribute's name, but for the length of a shader's source.
    name == LINK_STATUS || ((0x8B84..=0x8B8A).contains(&name) && name != 0x8B88)
}

/// # Safety
/// `name` is 0 or the address of a terminated string.
pub unsafe fn is_location(location: u32, count: u32, name: usize) -> bool {
    // SAFETY: the caller's contract.
    location < count
        && unsafe { c_str(with_exposed_provenance(name)) }.is_some_and(|name| !name.to_bytes().starts_with(b"gl_"))
}

impl Now<'_> {
    /// Makes `count` names that the recording has not taken for itself, as it may by binding or deleting one.
    ///
    /// # Safety
    /// There is room for `count` names at `names`, and `generate` fills an array of that kind.
    pub unsafe fn generate(&self, kind: Kind, count: i32, names: usize, generate: impl Fn(i32, usize)) -> Option<()> {
        let length = usize::try_from(count).ok().filter(|_| names != 0)?;
        generate(count, names);
        // SAFETY: the caller's contract.
        for name in unsafe { std::slice::from_raw_parts_mut(with_exposed_provenance_mut::<u32>(names), length) } {
            while self.0.queue.names((kind, *name as usize)) {
                *name = gl::output(|name| generate(1, name));
            }
            self.0.shadow.lock().is_name.insert((kind, *name as usize), true);
        }
        Some(())
    }

    pub fn is_shader(&self, shader: u32) -> bool {
        // SAFETY: the call takes no pointer.
        unsafe { gl::glIsShader(shader) != 0 }
    }

    pub fn is_program(&self, program: u32) -> bool {
        // SAFETY: the call takes no pointer.
        unsafe { gl::glIsProgram(program) != 0 && !self.0.queue.names((Kind::DeletedProgram, program as usize)) }
    }

    fn program_value(&self, program: u32, name: u32) -> Option<u32> {
        // SAFETY: each name that is passed here has one value.
        self.is_program(program).then(|| gl::output(|value| unsafe { gl::glGetProgramiv(program, name, value) }))
    }

    pub fn is_linked(&self, program: u32) -> bool {
        self.program_value(program, LINK_STATUS) == Some(1)
    }

    /// Whether no recorded call can tell that the program was linked before it.
    pub fn is_first_link(&self, program: u32) -> bool {
        self.program_value(program, LINK_STATUS) == Some(0)
            && gl::integer(CURRENT_PROGRAM) != program
            && !self.0.queue.names((Kind::Program, program as usize))
    }

    pub fn has_active(&self, program: u32, kind: u32, index: u32) -> bool {
        self.program_value(program, kind).is_some_and(|count| index < count)
    }

    /// The shaders of a program.
    pub fn attached(&self, program: u32) -> Option<Vec<u32>> {
        // SAFETY: there is room for that many, and the count may be left out.
        let read = || gl::output::<[u32; 32]>(|shaders| unsafe { gl::glGetAttachedShaders(program, 32, 0, shaders) });
        self.is_program(program).then(|| read().into_iter().filter(|shader| *shader != 0).collect())
    }

    /// OpenGL ES takes only one shader of each type.
    pub fn can_attach(&self, program: u32, shader: u32) -> bool {
        // SAFETY: the name has one value.
        let kind = |shader| gl::output::<u32>(|value| unsafe { gl::glGetShaderiv(shader, SHADER_TYPE, value) });
        let is_core = gl::Api::current() == gl::Api::Core;
        let is_new = |other: &u32| *other != shader && (is_core || kind(*other) != kind(shader));
        self.is_shader(shader) && self.attached(program).is_some_and(|attached| attached.iter().all(is_new))
    }
}
