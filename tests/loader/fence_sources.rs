//! Which timeline and which source of sync_files the driver picks.

use std::io::Write;

use fenceline_tests::prelude::*;
use fenceline_tests::{Machine, driver_info, find_node, software_display};

const FENCES: &str = "FENCELINE_FENCES";

pub fn tests() -> Vec<Test> {
    tests![
        the_kernel_offers_just_what_the_tests_expect_of_it.needs(&[Need::Guest]),
        the_best_source_is_picked.needs(&[Need::Guest]),
        with_no_device_there_are_no_native_fences.needs(&[Need::Host, Need::NoSyncobjs]),
        a_forced_source_is_used
            .variant("host", &[(FENCES, "host")], &[Need::Gpu])
            .variant("sw_sync", &[(FENCES, " SW_Sync ")], &[Need::SwSync])
            .variant("vgem", &[(FENCES, "Vgem\t")], &[Need::Vgem])
            .variant("wait", &[(FENCES, "WAIT")], &[Need::NativeFences, Need::Udmabuf]),
        a_forced_source_that_is_unavailable_is_not_replaced
            .variant("sw_sync", &[(FENCES, "sw_sync")], &[Need::Guest, Need::NotRoot])
            .variant("vgem", &[(FENCES, "vgem")], &[Need::On(&[Machine::Virtio]), Need::NoVgem]),
        llvmpipes_own_fences_are_used_just_where_mesa_has_them
            .env(FENCES, "host")
            .needs(&[Need::Guest, Need::Llvmpipe]),
        a_software_renderer_beside_a_gpu_gets_the_soft_driver.needs(&[Need::Gpu]),
    ]
}

/// A test that is skipped for lack of these would otherwise stay skipped once a kernel has gained them.
fn the_kernel_offers_just_what_the_tests_expect_of_it() {
    for need in [Need::Syncobjs, Need::SyncobjEventfd, Need::SwSync, Need::Udmabuf, Need::Vgem] {
        assert_eq!(need.is_present(), need.is_expected(), "{need:?}");
    }
    if cfg!(target_arch = "aarch64") {
        assert_eq!(nix::unistd::sysconf(nix::unistd::SysconfVar::PAGE_SIZE), Ok(Some(16384)));
    }
}

fn the_best_source_is_picked() {
    display();
    let sources = [(Need::Gpu, "host"), (Need::SwSync, "sw_sync"), (Need::Vgem, "vgem"), (Need::Guest, "wait")];
    let info = driver_info();
    assert_eq!(info.fences, sources.into_iter().find(|(need, _)| need.is_expected()).unwrap().1);
    assert_eq!(info.timeline, if Need::Syncobjs.is_expected() { "drm" } else { "memory" });
    assert_eq!(info.node, find_node("renderD", "virtio_gpu").filter(|_| Need::Syncobjs.is_expected()));
}

fn assert_no_native_fences() {
    let display = display();
    let _context = Context::new(display).unwrap();
    assert_eq!(driver_info().fences, "none");
    assert!(!display.has_extension("EGL_ANDROID_native_fence_sync"));
    assert_eq!(display.native_fence(), Err(Error::BAD_PARAMETER));
    assert_eq!(display.create_sync_khr(EGL_SYNC_NATIVE_FENCE_ANDROID, &[]), Err(Error::BAD_ATTRIBUTE));
    let fence = display.fence().unwrap();
    assert_eq!(fence.dup_fence().err(), Some(Error::BAD_PARAMETER));
    assert_signals(fence);
}

fn with_no_device_there_are_no_native_fences() {
    assert_no_native_fences();
    assert_eq!((driver_info().timeline.as_str(), driver_info().node), ("memory", None));
}

fn a_forced_source_is_used() {
    let display = fenceline_tests::initialize(Display::surfaceless().unwrap());
    assert_eq!(driver_info().fences, std::env::var(FENCES).unwrap().trim().to_lowercase());
    let context = Context::new(display).unwrap();
    let drawing = context.watched_draw(Duration::from_millis(60), DRAWN);
    let fd = display.native_fence().unwrap().dup_fence().unwrap();
    assert!(fenceline_client::fd::is_readable_within(fd, PATIENCE).unwrap());
    assert!(drawing.is_finished());
}

fn a_forced_source_that_is_unavailable_is_not_replaced() {
    assert_no_native_fences();
}

/// It has them from Mesa 25 on, given udmabuf.
fn llvmpipes_own_fences_are_used_just_where_mesa_has_them() {
    let has_them = Peer::report_on_mesa(|parent| {
        let display = Display::surfaceless().unwrap().initialize().unwrap();
        write!(parent.socket(), "{}", display.has_extension("EGL_ANDROID_native_fence_sync")).unwrap();
    });
    if has_them.parse().unwrap() { a_forced_source_is_used() } else { assert_no_native_fences() }
}

fn a_software_renderer_beside_a_gpu_gets_the_soft_driver() {
    software_display();
    assert_eq!(driver_info().driver, "soft");
    assert_ne!(driver_info().fences, "host");
}
