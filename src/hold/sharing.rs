//! Deleting an object that a sharing context's recording refers to.
//!
//! Blocking the deleter could deadlock, since it may be the one to signal. So the deletion waits for the recording. The
//! five commands here are the only ones for which libglvnd gets an address of ours.

use std::ffi::{CStr, c_void};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::context::{self, HAS_HELD, Hold};
use super::gl::{self, Api};
use super::groups::are_siblings;
use super::names::{Kind, Name};
use super::queue::Step;
use super::record::try_record;
use crate::host::{self, guard};

const KINDS: [(&str, Kind); 5] = [
    ("Buffers", Kind::Buffer),
    ("Renderbuffers", Kind::Renderbuffer),
    ("Samplers", Kind::Sampler),
    ("Textures", Kind::Texture),
    ("Program", Kind::Program),
];

/// Mesa's function for each. libglvnd asks for an address before it calls it, and orders the two.
static MESAS: [AtomicUsize; 5] = [const { AtomicUsize::new(0) }; 5];

/// The function to give libglvnd in place of `mesas`, if `name` is one of the five or an alias of one.
pub fn guarded_delete(name: &CStr, mesas: *mut c_void) -> Option<*mut c_void> {
    let objects = name.to_str().ok()?.strip_prefix("glDelete").filter(|_| !mesas.is_null())?;
    let objects = ["ARB", "EXT", "OES"].iter().find_map(|suffix| objects.strip_suffix(suffix)).unwrap_or(objects);
    let index = KINDS.iter().position(|(known, _)| *known == objects)?;
    MESAS[index].store(mesas.expose_provenance(), Relaxed);
    let many = [delete_many::<0>, delete_many::<1>, delete_many::<2>, delete_many::<3>];
    Some(many.get(index).map_or(delete_program as *mut c_void, |function| *function as *mut c_void))
}

unsafe extern "C-unwind" fn delete_many<const INDEX: usize>(count: i32, names: *const u32) {
    // SAFETY: the application's array, and Mesa's function of this name.
    unsafe {
        if HAS_HELD.get() && count > 0 && !names.is_null() {
            guard((), || delete(KINDS[INDEX].1, std::slice::from_raw_parts(names, count as usize)));
        } else {
            std::mem::transmute::<usize, unsafe extern "C-unwind" fn(i32, *const u32)>(MESAS[INDEX].load(Relaxed))(
                count, names,
            );
        }
    }
}

unsafe extern "C-unwind" fn delete_program(program: u32) {
    if HAS_HELD.get() {
        guard((), || delete(Kind::Program, &[program]));
    } else {
        // SAFETY: it is Mesa's function of this name.
        unsafe { std::mem::transmute::<usize, unsafe extern "C-unwind" fn(u32)>(MESAS[4].load(Relaxed))(program) }
    }
}

fn delete(kind: Kind, names: &[u32]) {
    let is_recorded = try_record(|recorder| {
        let copy = recorder.delete_shared(kind, names)?;
        recorder.call(move || delete_in_bound_context(kind, copy))
    });
    if is_recorded.is_none() {
        host::glvnd::keep_error();
        context::finish("glDelete");
        delete_in_bound_context(kind, names.to_vec());
    }
}

fn delete_in_bound_context(kind: Kind, mut names: Vec<u32>) {
    let (mut holds, deleter) = (context::all(), host::current().map_or(0, |(_, context)| context));
    holds.retain(|hold| are_siblings(hold.queue.context.context, deleter));
    names.retain(|&name| {
        // Deleting it in the held context would unbind it there, which another context's deletion does not.
        let later = move |hold: &Hold| {
            let delete = || delete_now(kind, &[name]);
            if !hold.queue.context.in_sibling(delete) {
                delete();
            }
        };
        let is_put_off = put_off(&holds, (kind, name as usize), later);
        if is_put_off {
            unbind(kind, name);
        }
        !is_put_off
    });
    delete_now(kind, &names);
}

fn delete_now(kind: Kind, names: &[u32]) {
    let (count, address) = (names.len() as i32, names.as_ptr().expose_provenance());
    // SAFETY: the array has that many names.
    unsafe {
        match kind {
            Kind::Buffer => gl::glDeleteBuffers(count, address),
            Kind::Renderbuffer => gl::glDeleteRenderbuffers(count, address),
            Kind::Sampler => gl::glDeleteSamplers(count, address),
            Kind::Texture => gl::glDeleteTextures(count, address),
            _ => names.iter().for_each(|program| gl::glDeleteProgram(*program)),
        }
    }
}

/// Has the last of the recordings that refer to `name` run `later` at its present end. Returns false if there is none.
pub fn put_off(holds: &[Arc<Hold>], name: Name, later: impl FnOnce(&Hold) + Send + Sync + 'static) -> bool {
    let later = Arc::new(later);
    for hold in holds {
        hold.queue.record_if_named(name, || {
            let (later, hold) = (Arc::clone(&later), Arc::clone(hold));
            Step::Call(Box::new(move || _ = Arc::into_inner(later).map(|later| later(&hold))))
        });
    }
    Arc::into_inner(later).is_none()
}

/// Does to the deleter's own context what the deletion would: takes the object from where it is bound or attached.
fn unbind(kind: Kind, name: u32) {
    const RENDERBUFFER: u32 = 0x8D41;
    const TEXTURE0: u32 = 0x84C0;
    // Each target with the name of its binding. Every context has the first two of each list.
    const BUFFERS: [(u32, u32); 7] = [
        (gl::ARRAY_BUFFER, gl::ARRAY_BUFFER_BINDING),
        (gl::ELEMENT_ARRAY_BUFFER, gl::ELEMENT_ARRAY_BUFFER_BINDING),
        (gl::PIXEL_UNPACK_BUFFER, gl::PIXEL_UNPACK_BUFFER_BINDING),
        (0x88EB, 0x88ED),
        (0x8A11, 0x8A28),
        (0x8F36, 0x8F36),
        (0x8F37, 0x8F37),
    ];
    const TEXTURES: [(u32, u32); 4] = [(0x0DE1, 0x8069), (0x8513, 0x8514), (0x806F, 0x806A), (0x8C1A, 0x8C1D)];
    let api = Api::current();
    let bound = |list: &'static [(u32, u32)]| {
        let list = if api == Api::Es2 { &list[..2] } else { list };
        list.iter().filter(|(_, binding)| gl::integer(*binding) == name).map(|(target, _)| *target)
    };
    // SAFETY: none of these calls takes a pointer.
    unsafe {
        match kind {
            Kind::Buffer => bound(&BUFFERS).for_each(|target| gl::glBindBuffer(target, 0)),
            Kind::Renderbuffer if gl::integer(0x8CA7) == name => gl::glBindRenderbuffer(RENDERBUFFER, 0),
            Kind::Texture | Kind::Sampler => {
                let (active, units) = (gl::integer(0x84E0), gl::integer(0x8B4D));
                for unit in 0..units {
                    gl::glActiveTexture(TEXTURE0 + unit);
                    if kind == Kind::Texture {
                        bound(&TEXTURES).for_each(|target| gl::glBindTexture(target, 0));
                    } else if gl::integer(0x8919) == name {
                        gl::glBindSampler(unit, 0);
                    }
                }
                gl::glActiveTexture(active);
            }
            _ => {}
        }
    }
    match kind {
        Kind::Texture => detach(0x1702, name, api),
        Kind::Renderbuffer => detach(RENDERBUFFER, name, api),
        _ => {}
    }
}

/// Takes an object of this type off the framebuffer that is drawn to.
fn detach(object_type: u32, name: u32, api: Api) {
    let colours = 0x8CE0..0x8CE0 + if api == Api::Es2 { 1 } else { 4 };
    for attachment in colours.chain([0x8D00, 0x8D20]).filter(|_| gl::integer(gl::DRAW_FRAMEBUFFER_BINDING) != 0) {
        // SAFETY: the attachment's type and name have one value each.
        unsafe {
            let get = |key| {
                gl::output::<u32>(|value| {
                    gl::glGetFramebufferAttachmentParameteriv(gl::FRAMEBUFFER, attachment, key, value)
                })
            };
            if get(0x8CD0) == object_type && get(0x8CD1) == name {
                gl::glFramebufferRenderbuffer(gl::FRAMEBUFFER, attachment, 0x8D41, 0);
            }
        }
    }
}
