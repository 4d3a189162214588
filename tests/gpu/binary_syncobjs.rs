//! `EGL_FENCELINE_drm_binary_syncobj`, on a node whose timelines are hidden.

use std::os::fd::AsFd;

use fenceline_tests::gpu::Driver;
use fenceline_tests::prelude::*;
use fenceline_tests::submits::hide_timelines;
use fenceline_tests::{Machine, Syncobj, driver_info, find_node};
use kernel_uapi::sync_file::{self, Status};

use crate::extensions::doctors_report;
use crate::frames::*;

const BINARY: &str = "EGL_FENCELINE_drm_binary_syncobj";
const TIMELINES: &str = "EGL_FENCELINE_drm_syncobj";

pub fn tests() -> Vec<Test> {
    let tests = tests![
        without_timelines_only_the_binary_extension_is_offered.on_drivers(&BUSY),
        a_binary_syncobj_has_the_gpus_pending_fence_after_each_rearm.on_drivers(&BUSY),
        a_binary_syncobj_follows_every_other_kind_of_sync.on_drivers(&[Driver::Virgl]),
        a_software_renderer_borrows_binary_syncobjs.needs(&[Need::On(&[Machine::Virtio]), Need::Syncobjs]),
        doctor_tries_binary_syncobjs_and_says_why_there_are_no_timelines.on_drivers(&[Driver::Virgl]),
    ];
    tests.into_iter().map(|test| test.needs(&[Need::Syncobjs])).collect()
}

fn assert_binary_only(display: Display) {
    assert_eq!([BINARY, TIMELINES].map(|name| display.has_extension(name)), [true, false]);
    let info = driver_info();
    assert_eq!((&*info.driver, &*info.timeline, info.node.is_some()), ("soft", "memory", true));
    assert_eq!(display.fence().unwrap().dup_timeline_point().err(), Some(Error::BAD_MATCH));

    let event = display.create_event().unwrap();
    let twin = display.import_event(event.dup_fd().unwrap()).unwrap();
    display.signal_after_commands(event, 1).unwrap();
    assert_eq!(twin.wait(1, PATIENCE), Ok(Satisfied));
    let syncobj = display.reusable_sync().unwrap().dup_syncobj().unwrap();
    assert_eq!(display.import_event(syncobj), Err(Error::BAD_PARAMETER));
}

fn without_timelines_only_the_binary_extension_is_offered() {
    hide_timelines();
    let (display, _context) = start();
    assert_binary_only(display);
}

/// A consumer on the GPU needs that: its kernel driver refuses a submit that waits for an empty syncobj.
fn a_binary_syncobj_has_the_gpus_pending_fence_after_each_rearm() {
    hide_timelines();
    let (display, _first) = start();
    let status = |syncobj: &Syncobj| syncobj.fence().map(|fd| sync_file::status(fd.as_fd()).unwrap());
    for kind in [EGL_SYNC_FENCE, EGL_SYNC_NATIVE_FENCE_ANDROID] {
        let context = new_context(display);
        let (seen, sync, syncobj) = while_busy(&context, || {
            let sync = frame(&context, kind);
            let syncobj = Syncobj::open(sync.dup_syncobj().unwrap());
            (status(&syncobj), sync, syncobj)
        });
        assert_eq!(seen, Some(Status::Pending), "type {kind:#x}");
        for _ in 0..2 {
            assert!(syncobj.signals_within(PATIENCE));
            let seen = while_busy(&context, || {
                assert_signals(sync);
                context.clear(DRAWN);
                sync.rearm(&[]).unwrap();
                (status(&syncobj), syncobj.signals_within(Duration::ZERO))
            });
            assert_eq!(seen, (Some(Status::Pending), false), "type {kind:#x}");
        }
        sync.destroy().unwrap();
        assert!(syncobj.signals_within(PATIENCE));
    }
    assert_eq!(resources::driver_threads(), []);
}

fn assert_syncobjs_follow(context: &Context, drawn: impl Iterator<Item = Kind>) {
    for gate in gates() {
        let mut gated = Gated::new(context.display(), gate);
        let syncobj = Syncobj::open(gated.sync.dup_syncobj().unwrap());
        for _ in 0..2 {
            assert!(!syncobj.signals_within(Duration::ZERO));
            gated.open();
            assert!(syncobj.signals_within(PATIENCE));
            gated.rearm();
        }
    }
    for kind in drawn {
        let sync = fenceline_tests::Subject::new(context.display(), kind).unwrap();
        let syncobj = Syncobj::open(sync.sync.dup_syncobj().unwrap());
        let (is_early, drawing) = during_draw(context, || {
            assert_signals(sync.sync);
            sync.sync.rearm(&[]).unwrap();
            syncobj.signals_within(Duration::ZERO)
        });
        assert!(!is_early && syncobj.signals_within(PATIENCE) && drawing.is_finished(), "{kind:?}");
    }
}

fn a_binary_syncobj_follows_every_other_kind_of_sync() {
    hide_timelines();
    assert_syncobjs_follow(&start().1, [Kind::Raising].into_iter());
}

fn a_software_renderer_borrows_binary_syncobjs() {
    hide_timelines();
    let context = new_context(display());
    assert_eq!(driver_info().node, find_node("renderD", "virtio_gpu"));
    assert_binary_only(context.display());
    assert_syncobjs_follow(&context, Kind::drawn());
}

fn doctor_tries_binary_syncobjs_and_says_why_there_are_no_timelines() {
    hide_timelines();
    let check = doctors_report();
    for (section, name, status, words) in [
        ("features", BINARY, "ok", "through two rearms"),
        ("features", TIMELINES, "off", "has binary syncobjs, but no timelines"),
        ("nodes", "/dev/dri/renderD128", "ok", "binary syncobjs only"),
        ("fence_sources", "host", "ok", "in use"),
    ] {
        let check = check(section, name);
        assert!(check["status"] == status && check["detail"].as_str().unwrap().contains(words), "{check:#}");
    }
}
