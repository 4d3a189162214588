//! `__egl_Main`, called as libglvnd calls it, which shows the addresses that libglvnd hides behind its stubs.

use std::ffi::{CStr, CString, OsStr, c_char};

use fenceline_client::manifest::MESA;
use fenceline_tests::paths;
use fenceline_tests::prelude::*;
use libloading::Library;

pub fn tests() -> Vec<Test> {
    let all = tests![
        a_gl_address_is_the_one_that_mesa_gives,
        no_call_that_takes_a_sync_is_mesas,
        another_major_version_of_the_interface_is_declined,
        the_tail_declines_without_the_front_library,
    ];
    all.into_iter().map(|test| test.needs(&[Need::Host])).collect()
}

const VERSION: u32 = 2;

/// `__EGLapiImports`.
#[repr(C)]
#[derive(Default)]
struct Imports {
    before: [usize; 3],
    get_proc_address: Option<unsafe extern "C" fn(*const c_char) -> usize>,
    after: [usize; 7],
}

impl Imports {
    fn address(&self, name: &CStr) -> usize {
        // SAFETY: the name is a C string.
        unsafe { self.get_proc_address.unwrap()(name.as_ptr()) }
    }
}

fn shake_hands(library: impl AsRef<OsStr>, version: u32) -> Option<&'static Imports> {
    extern "C" fn nothing() -> usize {
        0
    }
    static EXPORTS: [extern "C" fn() -> usize; 12] = [nothing; 12];
    type Main = unsafe extern "C" fn(u32, *const [extern "C" fn() -> usize; 12], usize, *mut Imports) -> u32;

    let imports = Box::leak(Box::<Imports>::default());
    // SAFETY: this is the signature in libeglabi.h. The library and both tables last for ever, and a vendor only passes
    // its own handle back.
    let accepted = unsafe {
        let library = Box::leak(Box::new(Library::new(library).unwrap()));
        library.get::<Main>(b"__egl_Main\0").unwrap()(version, &EXPORTS, 0x1000, imports)
    };
    (accepted == EGL_TRUE).then_some(imports)
}

/// The functions that a system header declares.
fn declared_in(header: &str) -> Vec<CString> {
    let text = std::fs::read_to_string(header).unwrap();
    let names =
        text.lines().filter(|line| !line.starts_with("typedef")).filter_map(|line| line.split_once("APIENTRY "));
    names.filter_map(|(_, rest)| rest.split_once(" (")).map(|(name, _)| CString::new(name).unwrap()).collect()
}

fn a_gl_address_is_the_one_that_mesa_gives() {
    let (mesa, ours) = (shake_hands(MESA, VERSION).unwrap(), shake_hands(paths::library(), VERSION).unwrap());
    let names = declared_in("/usr/include/GLES3/gl32.h");
    assert!(names.len() > 300);
    for name in names {
        assert_ne!(mesa.address(&name), 0, "{name:?}");
        let deletes_shared = ["Buffers", "Program", "Renderbuffers", "Samplers", "Textures"]
            .iter()
            .any(|objects| name.to_str() == Ok(&format!("glDelete{objects}")));
        assert_eq!(ours.address(&name) == mesa.address(&name), !deletes_shared, "{name:?}");
    }
}

fn no_call_that_takes_a_sync_is_mesas() {
    let (mesa, ours) = (shake_hands(MESA, VERSION).unwrap(), shake_hands(paths::library(), VERSION).unwrap());
    let mut names = [declared_in("/usr/include/EGL/egl.h"), declared_in("/usr/include/EGL/eglext.h")].concat();
    names.retain(|name| mesa.address(name) != 0);
    for name in &names {
        assert_ne!(ours.address(name), 0, "{name:?} is lost");
    }
    // CHROMIUM's "sync values" are a surface's frame counters.
    let takes_a_sync = |name: &str| ["Sync", "Fence", "Label"].iter().any(|word| name.contains(word));
    names.retain(|name| name != c"eglGetSyncValuesCHROMIUM" && takes_a_sync(name.to_str().unwrap()));
    assert!(names.len() >= 14, "{names:?}");
    for name in names {
        assert_ne!(ours.address(&name), mesa.address(&name), "{name:?}");
    }
    assert_eq!(ours.address(c"eglNoSuchFunctionFENCELINE"), 0);
}

fn another_major_version_of_the_interface_is_declined() {
    assert!(shake_hands(paths::library(), 1 << 16 | VERSION).is_none());
    assert!(shake_hands(paths::library(), VERSION + 1).is_some(), "a newer minor version only adds to the interface");
}

fn the_tail_declines_without_the_front_library() {
    assert!(shake_hands(paths::tail_library(), VERSION).is_none());
}
