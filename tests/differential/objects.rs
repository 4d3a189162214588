//! Makes the calls, in one of the two processes, and keeps the handles and fds that they give.

use std::collections::HashMap;
use std::ffi::{CStr, c_void};
use std::fs::File;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, IntoRawFd, OwnedFd};
use std::ptr::{null, null_mut, without_provenance_mut};
use std::sync::{LazyLock, Mutex, MutexGuard};

use drm::buffer::DrmFourcc;
use fenceline_client::fd::is_readable_within;
use fenceline_client::gl::*;
use fenceline_client::raw::{EGLDisplay, EGLImage, EGLSync};
use fenceline_client::{Device, attrib_list, gl, link_program};
use fenceline_tests::prelude::*;
use kernel_uapi::sync_file::{self, Status};

use crate::call::*;

#[derive(Default)]
struct Objects {
    handles: HashMap<Id, usize>,
    fds: HashMap<Id, OwnedFd>,
    held: HashMap<Id, HeldFence>,
    /// The shader program of each context that has drawn.
    programs: HashMap<usize, u32>,
}

fn objects() -> MutexGuard<'static, Objects> {
    static OBJECTS: LazyLock<Mutex<Objects>> = LazyLock::new(Mutex::default);
    OBJECTS.lock().unwrap()
}

pub fn find_displays() {
    let is_software = |device: &Device| device.string(EGL_EXTENSIONS).unwrap().contains("EGL_MESA_device_software");
    store(SURFACELESS, Display::surfaceless().unwrap().raw());
    if crate::setup::displays().contains(&SOFTWARE_DEVICE) {
        let device = Device::all().unwrap().into_iter().find(is_software).unwrap();
        store(SOFTWARE_DEVICE, Display::on_device(device).unwrap().raw());
    }
}

pub fn raw(id: Id) -> *mut c_void {
    let made_up = if id == NULL { 0 } else { 0xdead_bee0 };
    objects().handles.get(&id).copied().unwrap_or(made_up) as *mut c_void
}

fn id_of(handle: *mut c_void) -> i64 {
    let found = objects().handles.iter().find(|(_, known)| **known == handle as usize).map(|(id, _)| *id);
    found.unwrap_or(if handle.is_null() { NULL } else { MADE_UP }) as i64
}

fn store(id: Id, handle: *mut c_void) -> Value {
    if !handle.is_null() {
        // Mesa's handles are addresses, so it is up to the heap whether a stale one names a new object.
        let mut objects = objects();
        objects.handles.retain(|_, known| *known != handle as usize);
        objects.programs.remove(&(handle as usize));
        objects.handles.insert(id, handle as usize);
    }
    Value::Number((!handle.is_null()).into())
}

/// What an output holds if the call leaves it alone.
const UNTOUCHED: EGLint = 0x5a5a;

/// The value, and the error of the API that was called.
pub fn perform(call: Call) -> (Value, Option<EGLenum>) {
    let value = match call {
        Call::Draw { .. } | Call::ReadPixels { .. } | Call::Flush | Call::Finish => {
            // SAFETY: a program makes these calls only with a current context, and on a live image.
            let (value, error) = unsafe { (call_gl(call), gl().glGetError()) };
            return (value, Some(error).filter(|&error| error != 0));
        }
        Call::HoldFence { .. } | Call::SignalFence { .. } | Call::Poll { .. } | Call::Close { .. } => {
            return (call_kernel(call), None);
        }
        // SAFETY: EGL checks each handle, each list is terminated, and each output is null or live.
        _ => unsafe { call_egl(call) },
    };
    (value, last_error().map(|error| error.0))
}

unsafe fn call_egl(call: Call) -> Value {
    use Call::*;
    use Value::Number;
    let egl = egl();
    // SAFETY: as in `perform`.
    unsafe {
        match call {
            Initialize { display } => {
                let (mut major, mut minor) = (UNTOUCHED, UNTOUCHED);
                Value::Outputs(
                    egl.eglInitialize(raw(display), &mut major, &mut minor),
                    vec![major.into(), minor.into()],
                )
            }
            Terminate { display } => Number(egl.eglTerminate(raw(display))),
            QueryString { display, name } => match egl.eglQueryString(raw(display), name as EGLint) {
                text if text.is_null() => Value::None,
                text => Value::Text(CStr::from_ptr(text).to_str().unwrap().to_owned()),
            },

            CreateContext { display, api, share, new } => {
                egl.eglBindAPI(api);
                let list = int_list(&[(EGL_CONTEXT_MAJOR_VERSION, 3)]);
                store(new, egl.eglCreateContext(raw(display), config(display), raw(share), list.as_ptr()))
            }
            DestroyContext { display, context } => Number(egl.eglDestroyContext(raw(display), raw(context))),
            CreatePbuffer { display, new } => {
                let list = int_list(&[(EGL_WIDTH, SIDE as isize), (EGL_HEIGHT, SIDE as isize)]);
                store(new, egl.eglCreatePbufferSurface(raw(display), config(display), list.as_ptr()))
            }
            DestroySurface { display, surface } => Number(egl.eglDestroySurface(raw(display), raw(surface))),
            MakeCurrent { display, surface, context } => {
                Number(egl.eglMakeCurrent(raw(display), raw(surface), raw(surface), raw(context)))
            }
            GetCurrent => {
                let surface = egl.eglGetCurrentSurface(EGL_DRAW as EGLint);
                Value::Outputs(
                    EGL_TRUE,
                    [egl.eglGetCurrentDisplay(), surface, egl.eglGetCurrentContext()].map(id_of).into(),
                )
            }
            SwapBuffers { display, surface } => Number(egl.eglSwapBuffers(raw(display), raw(surface))),
            WaitClient => Number(egl.eglWaitClient()),
            ReleaseThread => Number(egl.eglReleaseThread()),

            CreateImage { form, display, context, new } => store(new, create_image(form, raw(display), raw(context))),
            ReimportImage { display, image, new } => store(new, reimport(raw(display), raw(image))),
            DestroyImage { form: Form::Core, display, image } => Number(egl.eglDestroyImage(raw(display), raw(image))),
            DestroyImage { display, image, .. } => Number(egl.eglDestroyImageKHR(raw(display), raw(image))),

            CreateSync { form, display, kind, attribs, new } => {
                store(new, create_sync(form, raw(display), kind, attribs))
            }
            DestroySync { form: Form::Core, display, sync } => Number(egl.eglDestroySync(raw(display), raw(sync))),
            DestroySync { display, sync, .. } => Number(egl.eglDestroySyncKHR(raw(display), raw(sync))),
            ClientWait { form, display, sync, flags, timeout } => {
                let wait = if form == Form::Core { egl.eglClientWaitSync } else { egl.eglClientWaitSyncKHR };
                Number(wait.unwrap()(raw(display), raw(sync), flags, timeout) as EGLenum)
            }
            ServerWait { form: Form::Core, display, sync, flags } => {
                Number(egl.eglWaitSync(raw(display), raw(sync), flags))
            }
            ServerWait { display, sync, flags, .. } => {
                Number(egl.eglWaitSyncKHR(raw(display), raw(sync), flags) as EGLenum)
            }
            Signal { display, sync, mode } => Number(egl.eglSignalSyncKHR(raw(display), raw(sync), mode)),
            GetAttrib { form: Form::Core, display, sync, name, null_output } => {
                let mut value = UNTOUCHED as EGLAttrib;
                let output = if null_output { null_mut() } else { &raw mut value };
                Value::Outputs(
                    egl.eglGetSyncAttrib(raw(display), raw(sync), name as EGLint, output),
                    vec![value as i64],
                )
            }
            GetAttrib { display, sync, name, null_output, .. } => {
                let mut value = UNTOUCHED;
                let output = if null_output { null_mut() } else { &raw mut value };
                Value::Outputs(
                    egl.eglGetSyncAttribKHR(raw(display), raw(sync), name as EGLint, output),
                    vec![value.into()],
                )
            }
            DupFence { display, sync, new } => match egl.eglDupNativeFenceFDANDROID(raw(display), raw(sync)) {
                // Standard input is open, so 0 is no new fd.
                fd @ ..=0 => Value::Outputs(EGL_FALSE, vec![fd.into()]),
                fd => describe(objects().fds.entry(new).or_insert(OwnedFd::from_raw_fd(fd))),
            },
            Label { display, sync, label } => {
                Number(egl.eglLabelObjectKHR(raw(display), EGL_OBJECT_SYNC_KHR, raw(sync), label as _) as EGLenum)
            }
            _ => unreachable!("{call:?} is not EGL's"),
        }
    }
}

fn int_list(attribs: &[(EGLenum, EGLAttrib)]) -> Vec<EGLint> {
    attrib_list(attribs).into_iter().map(|word| word as EGLint).collect()
}

fn config(display: Id) -> *mut c_void {
    let apis = (EGL_RENDERABLE_TYPE, EGL_OPENGL_ES2_BIT | EGL_OPENGL_BIT);
    let wanted = [(EGL_SURFACE_TYPE, EGL_PBUFFER_BIT), (EGL_ALPHA_SIZE, 8), apis];
    Display::from_raw(raw(display)).configs(&wanted).map_or(null_mut(), |configs| configs[0])
}

unsafe fn create_image(form: Form, display: EGLDisplay, context: *mut c_void) -> EGLImage {
    let (gl, mut name) = (gl(), 0);
    // SAFETY: a context is current, `name` has room for one name, and this target takes a name in place of a pointer.
    unsafe {
        gl.glGenRenderbuffers(1, &mut name);
        gl.glBindRenderbuffer(GL_RENDERBUFFER, name);
        gl.glRenderbufferStorage(GL_RENDERBUFFER, GL_RGBA8, SIDE, SIDE);
        let buffer = without_provenance_mut(name as usize);
        let image = match form {
            Form::Core => egl().eglCreateImage(display, context, EGL_GL_RENDERBUFFER, buffer, null()),
            _ => egl().eglCreateImageKHR(display, context, EGL_GL_RENDERBUFFER, buffer, null()),
        };
        gl.glDeleteRenderbuffers(1, &name);
        image
    }
}

unsafe fn reimport(display: EGLDisplay, image: EGLImage) -> EGLImage {
    let (mut fds, mut pitches, mut offsets) = ([-1; 4], [0; 4], [0; 4]);
    // SAFETY: an image has at most four planes, whose fds are the caller's. The list is terminated.
    unsafe {
        egl().eglExportDMABUFImageMESA(display, image, fds.as_mut_ptr(), pitches.as_mut_ptr(), offsets.as_mut_ptr());
        let planes: Vec<_> = fds.into_iter().filter(|&fd| fd >= 0).map(|fd| OwnedFd::from_raw_fd(fd)).collect();
        let [plane] = &planes[..] else { return null_mut() };
        let list = attrib_list(&[
            (EGL_WIDTH, SIDE as EGLAttrib),
            (EGL_HEIGHT, SIDE as EGLAttrib),
            (EGL_LINUX_DRM_FOURCC_EXT, DrmFourcc::Abgr8888 as EGLAttrib),
            (EGL_DMA_BUF_PLANE0_FD_EXT, plane.as_raw_fd() as EGLAttrib),
            (EGL_DMA_BUF_PLANE0_OFFSET_EXT, offsets[0] as EGLAttrib),
            (EGL_DMA_BUF_PLANE0_PITCH_EXT, pitches[0] as EGLAttrib),
        ]);
        egl().eglCreateImage(display, null_mut(), EGL_LINUX_DMA_BUF_EXT, null_mut(), list.as_ptr())
    }
}

fn create_sync(form: Form, display: EGLDisplay, kind: EGLenum, attribs: Attribs) -> EGLSync {
    let fd = match attribs {
        Attribs::Fd(id) => Some(objects().fds[&id].try_clone().unwrap()),
        Attribs::OtherFd => Some(File::open("/dev/zero").unwrap().into()),
        _ => None,
    };
    let pair = match attribs {
        Attribs::Pair(name, value) => Some((name, value)),
        _ => fd.as_ref().map(|fd| (EGL_SYNC_NATIVE_FENCE_FD_ANDROID, fd.as_raw_fd() as EGLAttrib)),
    };
    let (wide, narrow) = (attrib_list(pair.as_slice()), int_list(pair.as_slice()));
    let (wide, narrow) = if attribs == Attribs::Null { (null(), null()) } else { (wide.as_ptr(), narrow.as_ptr()) };
    // SAFETY: the lists are null or terminated, and hold no OpenCL event.
    let sync = unsafe {
        match form {
            Form::Core => egl().eglCreateSync(display, kind, wide),
            Form::Khr => egl().eglCreateSyncKHR(display, kind, narrow),
            Form::Khr64 => egl().eglCreateSync64KHR(display, kind, wide),
        }
    };
    match fd {
        Some(fd) if sync.is_null() => assert!(resources::is_open(fd.as_raw_fd()), "a failed import closed the fd"),
        taken => _ = taken.map(IntoRawFd::into_raw_fd),
    }
    sync
}

fn describe(fd: &OwnedFd) -> Value {
    let pending = match sync_file::status(fd.as_fd()) {
        Ok(Status::Pending) => true,
        Ok(Status::Signalled) => false,
        other => return Value::Text(format!("{other:?}")),
    };
    Value::SyncFile { pending, close_on_exec: resources::is_close_on_exec(fd.as_raw_fd()) }
}

fn call_kernel(call: Call) -> Value {
    let mut objects = objects();
    match call {
        Call::HoldFence { new } => {
            let fence = HeldFence::pending();
            objects.fds.insert(new, fence.fd());
            objects.held.insert(new, fence);
        }
        Call::SignalFence { fd } => objects.held.remove(&fd).unwrap().signal(),
        Call::Poll { fd } => {
            is_readable_within(&objects.fds[&fd], PATIENCE / 2).unwrap();
            return describe(&objects.fds[&fd]);
        }
        Call::Close { fd } => drop(objects.fds.remove(&fd)),
        _ => unreachable!("{call:?} is not the kernel's"),
    }
    Value::None
}

/// # Safety
/// A context is current, and the call's image is live.
unsafe fn call_gl(call: Call) -> Value {
    let gl = gl();
    // SAFETY: the caller's contract, and the buffer has four bytes for each pixel.
    unsafe {
        match call {
            Call::Draw { image, row, color, turns } => with_framebuffer(image, || draw(row, color, turns)),
            Call::ReadPixels { image } => {
                let mut pixels = [0_u32; (SIDE * SIDE) as usize];
                let buffer = pixels.as_mut_ptr().cast();
                with_framebuffer(image, || gl.glReadPixels(0, 0, SIDE, SIDE, GL_RGBA, GL_UNSIGNED_BYTE, buffer));
                if crate::setup::has_pixels() {
                    return Value::Pixels(pixels.chunk_by(|a, b| a == b).map(|run| (run[0], run.len())).collect());
                }
            }
            Call::Flush => gl.glFlush(),
            Call::Finish => gl.glFinish(),
            _ => unreachable!("{call:?} is not GL's"),
        }
    }
    Value::None
}

unsafe fn with_framebuffer(image: Id, work: impl FnOnce()) {
    if image == NULL {
        return work();
    }
    let (gl, mut renderbuffer, mut framebuffer) = (gl(), 0, 0);
    // SAFETY: as for `call_gl`, and each pointer has room for one name.
    unsafe {
        gl.glGenRenderbuffers(1, &mut renderbuffer);
        gl.glBindRenderbuffer(GL_RENDERBUFFER, renderbuffer);
        gl.glEGLImageTargetRenderbufferStorageOES(GL_RENDERBUFFER, raw(image));
        gl.glGenFramebuffers(1, &mut framebuffer);
        gl.glBindFramebuffer(GL_FRAMEBUFFER, framebuffer);
        gl.glFramebufferRenderbuffer(GL_FRAMEBUFFER, GL_COLOR_ATTACHMENT0, GL_RENDERBUFFER, renderbuffer);
        work();
        gl.glDeleteFramebuffers(1, &framebuffer);
        gl.glDeleteRenderbuffers(1, &renderbuffer);
    }
}

const VERTEX_SHADER: &str = "#version 300 es
void main() { gl_Position = vec4(gl_VertexID == 1 ? 3.0 : -1.0, gl_VertexID == 2 ? 3.0 : -1.0, 0.0, 1.0); }";

/// The loop keeps a fence pending over the next few steps. Its result is never below 0.5.
const FRAGMENT_SHADER: &str = "#version 300 es
precision highp float;
uniform highp int turns;
uniform vec4 color;
out vec4 result;
void main() {
    float x = gl_FragCoord.x;
    for (int i = 0; i < turns; i++) x = sqrt(x + 2.0);
    if (x < 0.5) discard;
    result = color;
}";

unsafe fn draw(row: i32, color: u32, turns: i32) {
    let (gl, [red, green, blue, alpha]) = (gl(), color.to_le_bytes().map(|byte| f32::from(byte) / 255.0));
    // SAFETY: a context is current, the names are C strings, and the shaders read no vertex arrays.
    unsafe {
        gl.glEnable(GL_SCISSOR_TEST);
        gl.glScissor(0, row, SIDE, SIDE - row);
        if turns == 0 {
            gl.glClearColor(red, green, blue, alpha);
            return gl.glClear(GL_COLOR_BUFFER_BIT);
        }
        let link = || link_program(VERTEX_SHADER, FRAGMENT_SHADER).expect("the shaders link");
        let program = *objects().programs.entry(egl().eglGetCurrentContext() as usize).or_insert_with(link);
        gl.glUseProgram(program);
        gl.glUniform1i(gl.glGetUniformLocation(program, c"turns".as_ptr()), turns);
        gl.glUniform4f(gl.glGetUniformLocation(program, c"color".as_ptr()), red, green, blue, alpha);
        gl.glViewport(0, 0, SIDE, SIDE);
        gl.glDrawArrays(GL_TRIANGLES, 0, 3);
    }
}
