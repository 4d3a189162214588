//! A context that draws into a texture, and the GL objects that the tests have in common.

use std::ffi::{CString, c_void};
use std::ptr::{null, null_mut};
use std::sync::Once;

use fenceline_client::check;
use fenceline_client::raw::{EGLContext, EGLImage, proc_address};
use fenceline_tests::Surface;
use fenceline_tests::prelude::*;

/// Makes GL calls, and gives the last one's result. A pointer must be to as much as its call reads or writes.
macro_rules! gl {
    ($($function:ident($($argument:expr),* $(,)?));+ $(;)?) => {{
        #[allow(clippy::macro_metavars_in_unsafe)]
        // SAFETY: each use keeps the rule above, and GL checks every other argument.
        unsafe { $(gl::$function($($argument),*));+ }
    }};
}

pub const SIDE: i32 = 16;
pub const RED: u32 = 0xff00_00ff;
pub const GREEN: u32 = 0xff00_ff00;
pub const BLUE: u32 = 0xffff_0000;
/// What a new [`Drawer`] shows.
pub const BLANK: u32 = 0xff20_2020;

/// One triangle that covers the viewport.
pub const COVER: [f32; 6] = [-1.0, -1.0, 3.0, -1.0, -1.0, 3.0];

const EGL_CONTEXT_OPENGL_PROFILE_MASK: EGLenum = 0x30FD;
const EGL_GL_TEXTURE_2D: EGLenum = 0x30B1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Profile {
    Es,
    Core,
    Compatibility,
}

impl Profile {
    /// Those in which calls are recorded.
    pub const RECORDED: [Self; 2] = [Self::Es, Self::Core];

    fn bind(self) {
        // SAFETY: it takes no pointers.
        unsafe { egl().eglBindAPI(if self == Self::Es { EGL_OPENGL_ES_API } else { EGL_OPENGL_API }) };
    }

    fn attributes(self) -> Vec<EGLint> {
        let desktop = |mask| vec![EGL_CONTEXT_MINOR_VERSION, 3, EGL_CONTEXT_OPENGL_PROFILE_MASK, mask];
        let more = match self {
            Self::Es => vec![],
            Self::Core => desktop(1),
            Self::Compatibility => desktop(2),
        };
        [vec![EGL_CONTEXT_MAJOR_VERSION, 3], more, vec![EGL_NONE]].concat().iter().map(|&word| word as EGLint).collect()
    }

    /// Builds a program in the current context, and asks nothing about it. Its inputs are `position` and `shade`.
    pub fn program(self, vertices: &str, fragments: &str) -> u32 {
        let header = if self == Self::Es { "#version 300 es\nprecision highp float;\n" } else { "#version 330\n" };
        let program = gl!(CreateProgram());
        for (stage, source) in [(gl::VERTEX_SHADER, vertices), (gl::FRAGMENT_SHADER, fragments)] {
            let (shader, parts) = (gl!(CreateShader(stage)), [header, source]);
            let (starts, lengths) = (parts.map(|part| part.as_ptr().cast()), parts.map(|part| part.len() as i32));
            gl! {
                ShaderSource(shader, 2, starts.as_ptr(), lengths.as_ptr());
                CompileShader(shader);
                AttachShader(program, shader);
                DeleteShader(shader);
            }
        }
        gl! {
            BindAttribLocation(program, 0, c"position".as_ptr());
            BindAttribLocation(program, 1, c"shade".as_ptr());
            LinkProgram(program);
        }
        program
    }

    /// A program that shows the texture of unit 0.
    pub fn copier(self) -> u32 {
        self.program(
            "in vec2 position; void main() { gl_Position = vec4(position, 0.0, 1.0); }",
            "uniform sampler2D picture; out vec4 color; void main() { color = texture(picture, vec2(0.5)); }",
        )
    }
}

/// A context with a texture of its own to draw into. It is destroyed on drop.
pub struct Drawer {
    pub display: Display,
    pub texture: u32,
    pub framebuffer: u32,
    profile: Profile,
    context: usize,
}

impl Drawer {
    /// An OpenGL ES context, made current.
    pub fn new(display: Display) -> Self {
        Self::with(display, Profile::Es)
    }

    pub fn with(display: Display, profile: Profile) -> Self {
        Self::create(display, profile, null_mut())
    }

    /// Another context, made current, that shares this one's objects.
    pub fn sharing(&self) -> Self {
        Self::create(self.display, self.profile, self.raw())
    }

    fn create(display: Display, profile: Profile, shared: EGLContext) -> Self {
        static LOADED: Once = Once::new();
        LOADED.call_once(|| gl::load_with(|name| proc_address(&CString::new(name).unwrap())));
        profile.bind();
        // SAFETY: the list is terminated, and null stands for no config.
        let context =
            unsafe { egl().eglCreateContext(display.raw(), null_mut(), shared, profile.attributes().as_ptr()) };
        check(!context.is_null()).unwrap();
        let mut drawer = Self { display, texture: 0, framebuffer: 0, profile, context: context as usize };
        drawer.make_current();
        drawer.texture = texture(BLANK);
        drawer.framebuffer = framebuffer(drawer.texture);
        if profile == Profile::Core {
            gl!(BindVertexArray(generate(gl::GenVertexArrays)));
        }
        gl!(BindTexture(gl::TEXTURE_2D, 0); Viewport(0, 0, SIDE, SIDE); Finish());
        drawer
    }

    pub fn raw(&self) -> EGLContext {
        self.context as EGLContext
    }

    #[track_caller]
    pub fn make_current(&self) {
        self.bind(null_mut());
    }

    /// Makes the context current, and has it draw on `surface`.
    #[track_caller]
    pub fn draw_on(&self, surface: Surface) {
        self.bind(surface.raw());
        gl!(BindFramebuffer(gl::FRAMEBUFFER, 0));
    }

    #[track_caller]
    fn bind(&self, surface: *mut c_void) {
        self.profile.bind();
        // SAFETY: EGL checks the handles.
        check(unsafe { egl().eglMakeCurrent(self.display.raw(), surface, surface, self.raw()) } == EGL_TRUE).unwrap();
    }

    pub fn is_current(&self) -> bool {
        // SAFETY: it takes no arguments.
        unsafe { egl().eglGetCurrentContext() == self.raw() }
    }

    pub fn destroy(&self) -> Result<(), Error> {
        // SAFETY: EGL checks the handles.
        check(unsafe { egl().eglDestroyContext(self.display.raw(), self.raw()) } == EGL_TRUE)
    }

    /// An EGLImage of this context's texture.
    pub fn image(&self) -> Image {
        let (display, name) = (self.display, self.texture as usize as *mut c_void);
        // SAFETY: EGL checks the handles and the name, and the list may be null.
        let image = unsafe { egl().eglCreateImage(display.raw(), self.raw(), EGL_GL_TEXTURE_2D, name, null()) };
        check(!image.is_null()).unwrap();
        Image { display, image: image as usize }
    }
}

impl Drop for Drawer {
    fn drop(&mut self) {
        // The test may have destroyed it, or terminated its display.
        if self.is_current() {
            let _ = self.display.release_current();
        }
        let _ = self.destroy();
        Profile::Es.bind();
    }
}

#[derive(Clone, Copy)]
pub struct Image {
    display: Display,
    image: usize,
}

impl Image {
    /// Binds a new texture that is this image.
    pub fn texture(self) -> u32 {
        let name = bound_texture();
        // SAFETY: the image is live.
        unsafe { fenceline_client::gl().glEGLImageTargetTexture2DOES(gl::TEXTURE_2D, self.image as EGLImage) };
        name
    }

    pub fn destroy(self) -> Result<(), Error> {
        // SAFETY: EGL checks the handles.
        check(unsafe { egl().eglDestroyImage(self.display.raw(), self.image as EGLImage) } == EGL_TRUE)
    }
}

/// One name from a `glGen*` function.
pub fn generate(function: unsafe fn(i32, *mut u32)) -> u32 {
    let mut name = 0;
    // SAFETY: there is room for one name.
    unsafe { function(1, &mut name) };
    name
}

/// Binds a new texture with no storage and no mipmaps.
pub fn bound_texture() -> u32 {
    let name = generate(gl::GenTextures);
    gl! {
        BindTexture(gl::TEXTURE_2D, name);
        TexParameteri(gl::TEXTURE_2D, gl::TEXTURE_MIN_FILTER, gl::NEAREST as i32);
        TexParameteri(gl::TEXTURE_2D, gl::TEXTURE_MAG_FILTER, gl::NEAREST as i32);
    }
    name
}

/// Binds a new texture of one colour.
pub fn texture(color: u32) -> u32 {
    let (name, pixels) = (bound_texture(), [color; (SIDE * SIDE) as usize]);
    let data = pixels.as_ptr().cast();
    gl!(TexImage2D(gl::TEXTURE_2D, 0, gl::RGBA8 as i32, SIDE, SIDE, 0, gl::RGBA, gl::UNSIGNED_BYTE, data));
    name
}

/// Binds a new framebuffer on `texture`.
pub fn framebuffer(texture: u32) -> u32 {
    let name = generate(gl::GenFramebuffers);
    gl! {
        BindFramebuffer(gl::FRAMEBUFFER, name);
        FramebufferTexture2D(gl::FRAMEBUFFER, gl::COLOR_ATTACHMENT0, gl::TEXTURE_2D, texture, 0);
    }
    name
}

/// Binds a new buffer with this content.
pub fn buffer<T>(target: u32, data: &[T]) -> u32 {
    let name = generate(gl::GenBuffers);
    gl! {
        BindBuffer(target, name);
        BufferData(target, size_of_val(data) as isize, data.as_ptr().cast(), gl::STATIC_DRAW);
    }
    name
}

pub fn clear(color: u32) {
    let [red, green, blue, alpha] = color.to_le_bytes().map(|byte| f32::from(byte) / 255.0);
    gl!(ClearColor(red, green, blue, alpha); Clear(gl::COLOR_BUFFER_BIT));
}

/// Draws [`COVER`] from a buffer.
pub fn cover_from(vertices: u32) {
    gl! {
        BindBuffer(gl::ARRAY_BUFFER, vertices);
        VertexAttribPointer(0, 2, gl::FLOAT, 0, 0, null());
        EnableVertexAttribArray(0);
        DrawArrays(gl::TRIANGLES, 0, 3);
    }
}

/// Fills the framebuffer with what [`Profile::copier`] makes of `texture`.
pub fn show(copier: u32, texture: u32) {
    gl!(UseProgram(copier); BindTexture(gl::TEXTURE_2D, texture));
    let vertices = buffer(gl::ARRAY_BUFFER, &COVER);
    cover_from(vertices);
    gl!(DeleteBuffers(1, &vertices));
}

pub fn pixels() -> Vec<u32> {
    let mut pixels = vec![0; (SIDE * SIDE) as usize];
    gl!(ReadPixels(0, 0, SIDE, SIDE, gl::RGBA, gl::UNSIGNED_BYTE, pixels.as_mut_ptr().cast()));
    pixels
}

/// The colour of the framebuffer, which must have only one.
#[track_caller]
pub fn color() -> u32 {
    let pixels = pixels();
    assert!(pixels.iter().all(|&pixel| pixel == pixels[0]), "{pixels:x?}");
    pixels[0]
}

/// The colour of a texture. It leaves no framebuffer bound.
#[track_caller]
pub fn color_of(texture: u32) -> u32 {
    let (framebuffer, color) = (framebuffer(texture), color());
    gl!(DeleteFramebuffers(1, &framebuffer));
    color
}

/// Checks that the framebuffer has this colour, and that no call raised an error.
#[track_caller]
pub fn assert_shows(expected: u32) {
    let (color, error) = (color(), gl!(GetError()));
    assert!((color, error) == (expected, gl::NO_ERROR), "{color:#x} with error {error:#x}, not {expected:#x}");
}
