//! Calls through this thread's dispatch table, and the tokens that the hold needs.

use std::ffi::CStr;
use std::mem::transmute;
use std::sync::OnceLock;

use crate::host::{c_str, mesa};

pub use self::generated::*;

#[allow(clippy::all, clippy::undocumented_unsafe_blocks, dead_code)]
mod generated {
    use super::{address, transmute};

    include!(concat!(env!("OUT_DIR"), "/calls.rs"));
}

pub const ARRAY_BUFFER: u32 = 0x8892;
pub const ELEMENT_ARRAY_BUFFER: u32 = 0x8893;
pub const PIXEL_UNPACK_BUFFER: u32 = 0x88EC;
pub const ARRAY_BUFFER_BINDING: u32 = 0x8894;
pub const ELEMENT_ARRAY_BUFFER_BINDING: u32 = 0x8895;
pub const PIXEL_UNPACK_BUFFER_BINDING: u32 = 0x88EF;
pub const VERTEX_ARRAY_BINDING: u32 = 0x85B5;
pub const FRAMEBUFFER: u32 = 0x8D40;
pub const READ_FRAMEBUFFER: u32 = 0x8CA8;
pub const DRAW_FRAMEBUFFER: u32 = 0x8CA9;
pub const DRAW_FRAMEBUFFER_BINDING: u32 = 0x8CA6;
pub const READ_FRAMEBUFFER_BINDING: u32 = 0x8CAA;
pub const DEBUG_OUTPUT_SYNCHRONOUS: u32 = 0x8242;
pub const PRIMITIVE_RESTART_FIXED_INDEX: u32 = 0x8D69;
pub const ACTIVE_UNIFORMS: u32 = 0x8B86;
pub const ACTIVE_ATTRIBUTES: u32 = 0x8B89;

/// The names in one of the generated lists.
pub fn names(list: &'static str) -> impl Iterator<Item = &'static CStr> {
    list.split_inclusive('\0').filter_map(|name| CStr::from_bytes_with_nul(name.as_bytes()).ok())
}

/// Mesa's address for each of the `ALLOWED` commands.
fn address(index: usize) -> usize {
    static ADDRESSES: OnceLock<Vec<usize>> = OnceLock::new();
    // SAFETY: each name is terminated.
    let look_up = |name: &CStr| unsafe { (mesa().imports.get_proc_address)(name.as_ptr()) }.expose_provenance();
    ADDRESSES.get_or_init(|| names(ALLOWED).map(look_up).collect())[index]
}

/// The value that `query` writes to the address that it is given.
pub fn output<T: Default>(query: impl FnOnce(usize)) -> T {
    let mut value = T::default();
    query((&raw mut value).expose_provenance());
    value
}

/// `name` has one value. If the context lacks it, the application would find our error.
pub fn integer(name: u32) -> u32 {
    // SAFETY: there is room for one value.
    output(|value| unsafe { glGetIntegerv(name, value) })
}

pub fn is_enabled(capability: u32) -> bool {
    // SAFETY: the call takes no pointer.
    unsafe { glIsEnabled(capability) != 0 }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Api {
    Es2,
    Es3,
    Core,
    /// OpenGL ES 1, or the compatibility profile.
    #[default]
    Legacy,
}

impl Api {
    /// That of the context that is bound.
    pub fn current() -> Self {
        const VERSION: u32 = 0x1F02;
        // SAFETY: the result is null or a string of the context's.
        let version = unsafe { c_str(std::ptr::with_exposed_provenance(glGetString(VERSION))) };
        match version.and_then(|version| version.to_str().ok()).unwrap_or_default() {
            version if version.starts_with("OpenGL ES 2") => Self::Es2,
            version if version.starts_with("OpenGL ES ") => Self::Es3,
            version if version.contains("Core Profile") => Self::Core,
            _ => Self::Legacy,
        }
    }
}
