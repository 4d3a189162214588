//! The OpenGL ES functions and tokens that the tools and tests use. Desktop OpenGL shares them.

use std::ffi::{c_char, c_void};
use std::sync::OnceLock;

use crate::raw::proc_address;

pub const GL_TRIANGLES: u32 = 0x0004;
pub const GL_SCISSOR_TEST: u32 = 0x0C11;
pub const GL_TEXTURE_2D: u32 = 0x0DE1;
pub const GL_UNSIGNED_BYTE: u32 = 0x1401;
pub const GL_RGBA: u32 = 0x1908;
pub const GL_RGBA8: u32 = 0x8058;
pub const GL_RENDERER: u32 = 0x1F01;
pub const GL_VERSION: u32 = 0x1F02;
pub const GL_EXTENSIONS: u32 = 0x1F03;
pub const GL_NEAREST: i32 = 0x2600;
pub const GL_TEXTURE_MIN_FILTER: u32 = 0x2801;
pub const GL_COLOR_BUFFER_BIT: u32 = 0x4000;
pub const GL_FRAGMENT_SHADER: u32 = 0x8B30;
pub const GL_VERTEX_SHADER: u32 = 0x8B31;
pub const GL_LINK_STATUS: u32 = 0x8B82;
pub const GL_COLOR_ATTACHMENT0: u32 = 0x8CE0;
pub const GL_FRAMEBUFFER: u32 = 0x8D40;
pub const GL_FRAMEBUFFER_COMPLETE: u32 = 0x8CD5;
pub const GL_RENDERBUFFER: u32 = 0x8D41;
pub const GL_SHADER_STORAGE_BUFFER: u32 = 0x90D2;
pub const GL_MAP_READ_BIT: u32 = 0x0001;
pub const GL_MAP_PERSISTENT_BIT: u32 = 0x0040;
pub const GL_MAP_COHERENT_BIT: u32 = 0x0080;
pub const GL_SYNC_GPU_COMMANDS_COMPLETE: u32 = 0x9117;
pub const GL_TIMEOUT_EXPIRED: u32 = 0x911B;

function_table! {
    /// libglvnd's dispatch stubs, which call into whichever context is current.
    Gl {
        fn glAttachShader(program: u32, shader: u32);
        fn glBindBufferBase(target: u32, index: u32, buffer: u32);
        fn glBindFramebuffer(target: u32, framebuffer: u32);
        fn glBindRenderbuffer(target: u32, renderbuffer: u32);
        fn glBindTexture(target: u32, texture: u32);
        fn glBufferStorageEXT(target: u32, size: isize, data: *const c_void, flags: u32);
        fn glCheckFramebufferStatus(target: u32) -> u32;
        fn glClear(mask: u32);
        fn glClearColor(red: f32, green: f32, blue: f32, alpha: f32);
        fn glClientWaitSync(sync: *mut c_void, flags: u32, timeout: u64) -> u32;
        fn glCompileShader(shader: u32);
        fn glCreateProgram() -> u32;
        fn glCreateShader(kind: u32) -> u32;
        fn glDeleteFramebuffers(count: i32, names: *const u32);
        fn glDeleteRenderbuffers(count: i32, names: *const u32);
        fn glDeleteSync(sync: *mut c_void);
        fn glDisable(capability: u32);
        fn glDrawArrays(mode: u32, first: i32, count: i32);
        fn glEGLImageTargetRenderbufferStorageOES(target: u32, image: *mut c_void);
        fn glEGLImageTargetTexture2DOES(target: u32, image: *mut c_void);
        fn glEnable(capability: u32);
        fn glFenceSync(condition: u32, flags: u32) -> *mut c_void;
        fn glFinish();
        fn glFlush();
        fn glFramebufferRenderbuffer(target: u32, attachment: u32, kind: u32, renderbuffer: u32);
        fn glFramebufferTexture2D(target: u32, attachment: u32, kind: u32, texture: u32, level: i32);
        fn glGenBuffers(count: i32, names: *mut u32);
        fn glGenFramebuffers(count: i32, names: *mut u32);
        fn glGenRenderbuffers(count: i32, names: *mut u32);
        fn glDeleteTextures(count: i32, names: *const u32);
        fn glGenTextures(count: i32, names: *mut u32);
        fn glGetError() -> u32;
        fn glGetProgramiv(program: u32, name: u32, value: *mut i32);
        fn glGetString(name: u32) -> *const c_char;
        fn glGetUniformLocation(program: u32, name: *const c_char) -> i32;
        fn glLinkProgram(program: u32);
        fn glMapBufferRange(target: u32, offset: isize, length: isize, access: u32) -> *mut c_void;
        fn glReadPixels(x: i32, y: i32, width: i32, height: i32, format: u32, kind: u32, pixels: *mut c_void);
        fn glRenderbufferStorage(target: u32, format: u32, width: i32, height: i32);
        fn glScissor(x: i32, y: i32, width: i32, height: i32);
        fn glShaderSource(shader: u32, count: i32, strings: *const *const c_char, lengths: *const i32);
        fn glTexParameteri(target: u32, name: u32, value: i32);
        fn glTexStorage2D(target: u32, levels: i32, format: u32, width: i32, height: i32);
        fn glTexSubImage2D(
            target: u32, level: i32, x: i32, y: i32, width: i32, height: i32, format: u32, kind: u32, pixels: *const c_void
        );
        fn glUniform1i(location: i32, value: i32);
        fn glUniform4f(location: i32, x: f32, y: f32, z: f32, w: f32);
        fn glUseProgram(program: u32);
        fn glViewport(x: i32, y: i32, width: i32, height: i32);
    }
}

#[inline]
pub fn gl() -> &'static Gl {
    static GL: OnceLock<Gl> = OnceLock::new();
    // SAFETY: eglGetProcAddress gives the named function, and libEGL is never unloaded.
    GL.get_or_init(|| unsafe { Gl::load(proc_address) })
}
