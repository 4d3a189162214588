//! What Mesa offers still works, with Fenceline's extensions added.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::ptr::{dangling_mut, null_mut};

use fenceline_client::manifest::MESA;
use fenceline_client::{Device, client_extensions};
use fenceline_tests::extensions;
use fenceline_tests::prelude::*;
use fenceline_tests::{initialize, open_gbm};

pub fn tests() -> Vec<Test> {
    tests![
        the_surfaceless_platform_draws_with_both_apis.shares_process(),
        each_device_draws_with_both_apis.lists_devices(),
        the_gbm_platform_draws_with_both_apis.needs(&[Need::Kms]),
        a_pbuffer_draws_and_swaps.shares_process(),
        the_strings_are_mesas_with_the_served_extensions_added,
        fenceline_opens_no_primary_node.needs(&[Need::Guest, Need::Udmabuf]),
        without_udmabuf_the_only_primary_node_that_it_opens_is_vgems.needs(&[Need::Vgem, Need::NoUdmabuf]),
    ]
}

/// Draws, and waits for that with a sync that only Fenceline can rearm.
pub fn assert_draws(display: Display, api: Api) {
    let context = Context::with(display, api, 8, 8).unwrap();
    assert_eq!(context.string(fenceline_client::gl::GL_VERSION).starts_with("OpenGL ES"), api == Api::Gles);
    let sync = display.signaled_sync(EGL_SYNC_FENCE).unwrap();
    context.clear(DRAWN);
    sync.rearm(&[]).unwrap();
    assert_signals(sync);
    assert_eq!(context.pixels(), [DRAWN; 64]);
}

fn assert_draws_with_both_apis(display: Display) {
    assert_draws(display, Api::Gles);
    assert_draws(display, Api::OpenGl);
}

fn the_surfaceless_platform_draws_with_both_apis() {
    assert_draws_with_both_apis(display());
}

fn each_device_draws_with_both_apis() {
    let displays = Device::all().unwrap().into_iter().map(|device| (device, Display::on_device(device).unwrap()));
    // Mesa lists devices that it has no driver for.
    let usable = displays.filter(|&(_, display)| display.initialize_with_info().is_ok());
    let drawn = usable.map(|(device, display)| {
        assert_draws_with_both_apis(initialize(display));
        assert!(Device::all().unwrap().contains(&display.device().unwrap()), "{device:x?}");
    });
    assert!(drawn.count() > usize::from(Need::Gpu.is_expected()));
}

fn the_gbm_platform_draws_with_both_apis() {
    assert_draws_with_both_apis(initialize(Display::on_gbm(open_gbm()).unwrap()));
}

fn a_pbuffer_draws_and_swaps() {
    let display = display();
    let wanted = [(EGL_SURFACE_TYPE, EGL_PBUFFER_BIT), (EGL_RENDERABLE_TYPE, EGL_OPENGL_ES2_BIT), (EGL_ALPHA_SIZE, 8)];
    let (config, context) = (display.configs(&wanted).unwrap()[0], Context::with(display, Api::Gles, 8, 8).unwrap());
    let size = [EGL_WIDTH, 8, EGL_HEIGHT, 8, EGL_NONE].map(|word| word as EGLint);
    // SAFETY: the list is terminated, and the handles are live.
    unsafe {
        let surface = egl().eglCreatePbufferSurface(display.raw(), config, size.as_ptr());
        assert_eq!(egl().eglMakeCurrent(display.raw(), surface, surface, context.raw()), EGL_TRUE);
        fenceline_client::gl().glBindFramebuffer(fenceline_client::gl::GL_FRAMEBUFFER, 0);
        context.clear(DRAWN);
        assert_eq!(egl().eglSwapBuffers(display.raw(), surface), EGL_TRUE);
        assert_signals(display.fence().unwrap());
        assert_eq!(context.pixels(), [DRAWN; 64]);

        assert_eq!(egl().eglSwapBuffers(display.raw(), null_mut()), EGL_FALSE);
        assert_eq!(last_error(), Some(Error::BAD_SURFACE));
        assert_eq!(egl().eglMakeCurrent(display.raw(), surface, surface, dangling_mut()), EGL_FALSE);
        assert_eq!(last_error(), Some(Error::BAD_CONTEXT));
        // The failed call left the context current.
        assert_signals(display.fence().unwrap());
        assert_eq!(egl().eglDestroySurface(display.raw(), surface), EGL_TRUE);
    }
}

/// The vendor, the extensions, and the strings that no vendor in between may change.
fn strings() -> [String; 5] {
    let display = Display::surfaceless().unwrap().initialize().unwrap();
    let [vendor, extensions, version, apis] =
        [EGL_VENDOR, EGL_EXTENSIONS, EGL_VERSION, EGL_CLIENT_APIS].map(|name| display.string(name).unwrap());
    let client = client_extensions().unwrap().into_iter().collect::<BTreeSet<_>>();
    [vendor, extensions, version, apis, format!("{client:?}")]
}

fn the_strings_are_mesas_with_the_served_extensions_added() {
    let report = |parent: Channel| parent.socket().write_all(strings().join("\n").as_bytes()).unwrap();
    let on_mesa = Peer::spawn_with(report, crate::vendors::listing(&[MESA.into()]));
    let mut text = String::new();
    on_mesa.socket().read_to_string(&mut text).unwrap();
    let (mesa, ours) = (text.lines().collect::<Vec<_>>(), strings());
    assert_eq!(ours[0], format!("Fenceline on {}", mesa[0]));
    assert_eq!(ours[2..], mesa[2..]);

    let mut listed: Vec<_> = ours[1].split_whitespace().collect();
    listed.sort_unstable();
    let mut expected: BTreeSet<_> = mesa[1].split_whitespace().chain(extensions::ALWAYS).collect();
    for (extension, need) in extensions::SOMETIMES {
        expected.remove(extension);
        // A host with devices may offer either.
        let optional = Need::Host.is_expected() && !Need::NoSyncobjs.is_expected() && listed.contains(&extension);
        expected.extend((need.is_expected() || optional).then_some(extension));
    }
    assert_eq!(listed, Vec::from_iter(expected));
}

fn primary_fds() -> u64 {
    let files = resources::fds().into_iter().filter_map(|fd| std::fs::read_link(format!("/proc/self/fd/{fd}")).ok());
    files.filter(|file| file.to_string_lossy().starts_with("/dev/dri/card")).count() as u64
}

/// Mesa may open one by itself, for its software renderer.
fn fenceline_opens_no_primary_node() {
    let count = |parent: Channel| {
        let _context = Context::new(Display::surfaceless().unwrap().initialize().unwrap()).unwrap();
        parent.send(primary_fds(), &[]);
    };
    let by_mesa = Peer::spawn_with(count, crate::vendors::listing(&[MESA.into()])).receive_number();

    let display = display();
    let context = Context::new(display).unwrap();
    context.clear(DRAWN);
    let _held = (display.native_fence().unwrap().dup_fence().unwrap(), display.create_event().unwrap());
    assert_eq!(primary_fds(), by_mesa);
}

fn without_udmabuf_the_only_primary_node_that_it_opens_is_vgems() {
    let context = Context::new(display()).unwrap();
    let (vgem, before) = (fenceline_tests::find_node("card", "vgem").unwrap(), resources::fds());
    let fd = context.display().native_fence().unwrap().dup_fence().unwrap();
    assert!(fenceline_client::fd::is_readable_within(fd, PATIENCE).unwrap());
    let opened = resources::fds().into_iter().filter(|fd| !before.contains(fd));
    let files = opened.filter_map(|fd| std::fs::read_link(format!("/proc/self/fd/{fd}")).ok());
    assert_eq!(Vec::from_iter(files.filter(|file| file.to_string_lossy().starts_with("/dev/dri/card"))), [vgem]);
}
