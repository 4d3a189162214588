//! What a hold needs of Mesa, and what a program that never holds is spared.

use std::ffi::c_void;
use std::fs::{self, File};
use std::mem::MaybeUninit;

use fenceline_tests::prelude::*;
use fenceline_tests::{CProgram, paths};
use libloading::Library;

use crate::drawer::*;
use crate::gate::*;

const HIDER: CProgram = CProgram { source: "tests/holds/hide_dispatch.c", flags: &["-shared", "-fPIC"], packages: &[] };

pub fn tests() -> Vec<Test> {
    let all = tests![
        only_deletions_have_addresses_of_the_drivers,
        only_a_hold_looks_for_mesas_private_functions,
        without_mesas_dispatch_functions_the_wait_blocks_and_the_log_says_so,
    ];
    all.into_iter().map(|test| test.needs(&[Need::Host])).collect()
}

/// How many entries of libglvnd's current dispatch table lead into the driver.
fn entries_in_the_driver() -> usize {
    // SAFETY: libEGL has loaded the library already. The table is one block from calloc, all of it addresses.
    let table = unsafe {
        let library = Library::new("libGLdispatch.so.0").unwrap();
        let table = library.get::<extern "C" fn() -> *mut c_void>(b"_glapi_get_current\0").unwrap()();
        std::slice::from_raw_parts(table.cast::<*const c_void>(), libc::malloc_usable_size(table) / size_of::<usize>())
    };
    assert!(table.len() > 1000);
    let is_ours = |&&address: &&*const c_void| {
        let mut place = MaybeUninit::<libc::Dl_info>::uninit();
        // SAFETY: dladdr takes any address, and on success fills `place` in, with a C string for the file.
        unsafe {
            libc::dladdr(address, place.as_mut_ptr()) != 0
                && std::ffi::CStr::from_ptr(place.assume_init().dli_fname).to_string_lossy().contains("EGL_fenceline")
        }
    };
    table.iter().filter(is_ours).count()
}

fn only_deletions_have_addresses_of_the_drivers() {
    // Those of textures, buffers, renderbuffers, samplers and programs, with their aliases.
    const DELETIONS: usize = 11;
    let display = display();
    let _drawer = Drawer::new(display);
    let before = entries_in_the_driver();
    assert!(before <= DELETIONS, "{before}");
    hold(display).open();
    assert_shows(BLANK);
    assert_eq!(entries_in_the_driver(), before);
}

fn look_ups_by(program: fn(Channel), on_mesa: bool) -> usize {
    let log = paths::scratch().join("bindings");
    let peer = Peer::spawn_with(program, |command| {
        command.env("LD_DEBUG", "bindings").stderr(File::create(&log).unwrap());
        command.envs(on_mesa.then_some(("FENCELINE_DISABLE", "1")));
    });
    peer.join();
    let is_private = |line: &&str| line.contains("glapi_set_dispatch") || line.contains("glapi_get_proc_offset");
    fs::read_to_string(log).unwrap().lines().filter(is_private).count()
}

fn only_a_hold_looks_for_mesas_private_functions() {
    fn draw(_: Channel) {
        let display = Display::surfaceless().unwrap().initialize().unwrap();
        let drawer = Drawer::new(display);
        let _other = drawer.sharing();
        clear(GREEN);
        display.fence().unwrap().server_wait().unwrap();
        gl!(DeleteTextures(1, &drawer.texture));
        assert_shows(GREEN);
    }
    fn draw_and_hold(parent: Channel) {
        draw(parent);
        let display = Display::surfaceless().unwrap();
        let _drawer = Drawer::new(display);
        hold(display).open();
    }
    let on_mesa = look_ups_by(draw, true);
    assert_eq!(look_ups_by(draw, false), on_mesa);
    assert!(look_ups_by(draw_and_hold, false) > on_mesa);
}

fn without_mesas_dispatch_functions_the_wait_blocks_and_the_log_says_so() {
    fn wait(_: Channel) {
        let display = display();
        let (_drawer, gate) = (Drawer::new(display), Gated::new(display, Kind::Reusable));
        blocks(&gate, || gate.sync.server_wait()).unwrap();
        clear(GREEN);
        assert_shows(GREEN);
    }
    let log = paths::scratch().join("log");
    let peer = Peer::spawn_with(wait, |command| {
        command.env("LD_PRELOAD", HIDER.path()).env("FENCELINE_LOG", "warn").stderr(File::create(&log).unwrap());
    });
    peer.join();
    let log = fs::read_to_string(log).unwrap();
    assert!(log.lines().any(|line| line.contains("eglWaitSync") && line.contains("block")), "{log}");
}
