//! EGL's C types and tokens, as Khronos defines them.

pub mod tokens;

use std::ffi::{c_char, c_void};

pub type EGLBoolean = u32;
pub type EGLenum = u32;
pub type EGLint = i32;
pub type EGLAttrib = isize;
pub type EGLTime = u64;
pub type EGLDisplay = *mut c_void;
pub type EGLConfig = *mut c_void;
pub type EGLContext = *mut c_void;
pub type EGLSurface = *mut c_void;
pub type EGLDevice = *mut c_void;
pub type EGLImage = *mut c_void;
pub type EGLSync = *mut c_void;
pub type EGLLabel = *mut c_void;
pub type DebugProc = unsafe extern "C" fn(EGLenum, *const c_char, EGLint, EGLLabel, EGLLabel, *const c_char);
