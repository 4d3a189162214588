//! Syncobjs as a program that uses only libdrm sees them.

use std::os::fd::AsRawFd;
use std::ptr::null_mut;

use fenceline_tests::prelude::*;
use fenceline_tests::resources::FdLimit;
use fenceline_tests::{Subject, Syncobj};

use crate::libdrm::{LIBDRM, Libdrm};
use crate::{ANGLE, each_event};

pub fn tests() -> Vec<Test> {
    let with_syncobjs = tests![
        libdrm_waits_on_a_shared_event.shares_process(),
        a_timeline_of_libdrms_wakes_egl_waiters.shares_process(),
        an_exported_point_signals_when_its_drawing_ends.shares_process(),
        points_rise_in_submission_order_on_one_timeline_for_each_context.shares_process(),
        a_point_that_finished_before_the_first_export_is_signalled.shares_process(),
        only_a_fence_command_has_a_point.shares_process(),
        one_syncobj_follows_a_held_sync_through_each_rearm.with_pocl(),
        one_syncobj_follows_a_drawn_sync_through_each_rearm.shares_process(),
        a_syncobj_follows_a_sync_that_was_created_signalled.shares_process(),
        a_syncobj_follows_a_reusable_syncs_mode.shares_process(),
        a_syncobj_follows_either_form_of_event.shares_process(),
        an_old_arming_never_signals_the_syncobj_of_a_new_one.shares_process(),
        a_syncobj_still_signals_after_its_sync_is_destroyed.shares_process(),
        a_rearm_that_runs_out_of_fds_does_not_raise_the_event,
    ];
    let without = tests![without_syncobjs_an_export_is_a_bad_match.needs(&[Need::NoSyncobjs]).shares_process()];
    with_syncobjs.into_iter().map(|test| test.needs(&[Need::Syncobjs]).builds(LIBDRM)).chain(without).collect()
}

fn libdrm_waits_on_a_shared_event() {
    let display = display();
    let context = Context::new(display).unwrap();
    let event = display.create_event().unwrap();
    let libdrm = Libdrm::holding(event.dup_fd().unwrap());
    libdrm.wakes_after(1 << 40, || event.signal(1 << 40).unwrap());
    let drawing = context.watched_draw(Duration::from_millis(100), DRAWN);
    libdrm.wakes_after(1 << 41, || _ = display.signal_after_commands(event, 1 << 41).unwrap());
    assert!(drawing.is_finished());
    assert_eq!(libdrm.value(), 1 << 41);
}

fn a_timeline_of_libdrms_wakes_egl_waiters() {
    let display = display();
    let (libdrm, timeline) = Libdrm::with_own_timeline();
    libdrm.signal(2);
    let event = display.import_event(timeline).unwrap();
    assert_eq!(event.value(), Ok(2));
    let sync = display.watch_event(event, 4).unwrap();
    let waiters = [Blocked::on(move || event.wait(4, FOREVER)), Blocked::on(move || sync.wait(FOREVER))];
    libdrm.signal(3);
    assert!(waiters.iter().all(Blocked::is_still_blocked));
    libdrm.signal(4);
    assert_eq!(waiters.map(Blocked::join), [Ok(Satisfied); 2]);
}

fn an_exported_point_signals_when_its_drawing_ends() {
    let display = display();
    let (libdrm, _) = Libdrm::with_own_timeline();
    for kind in command_types() {
        let context = Context::new(display).unwrap();
        let ((point, reached), drawing) = during_draw(&context, || {
            let sync = display.create_sync(kind, &[]).unwrap();
            let (timeline, point) = sync.dup_timeline_point().unwrap();
            sync.destroy().unwrap();
            assert!(resources::is_close_on_exec(timeline.as_raw_fd()));
            libdrm.hold(timeline);
            (point, libdrm.has_reached(point))
        });
        assert!(!reached, "type {kind:#x}");
        libdrm.wait(point);
        assert!(drawing.is_finished(), "type {kind:#x} signalled early");
    }
}

fn points_rise_in_submission_order_on_one_timeline_for_each_context() {
    let display = display();
    let _idle = Context::new(display).unwrap();
    let (other_timeline, other_point) = display.fence().unwrap().dup_timeline_point().unwrap();
    let context = Context::new(display).unwrap();
    let sync = display.fence().unwrap();
    let (timeline, mut last) = sync.dup_timeline_point().unwrap();
    let libdrm = Libdrm::holding(timeline);
    for _ in 0..5 {
        libdrm.wait(last);
        let drawing = context.watched_draw(Duration::from_millis(15), DRAWN);
        sync.rearm(&[]).unwrap();
        // The timeline was passed once. From then on its points must come unasked.
        libdrm.wait(last + 1);
        assert!(drawing.is_finished());
        let (_, point) = sync.dup_timeline_point().unwrap();
        assert!(point > last && libdrm.has_reached(point));
        last = point;
    }
    libdrm.hold(other_timeline);
    assert_eq!(libdrm.value(), other_point);
}

fn a_point_that_finished_before_the_first_export_is_signalled() {
    let display = display();
    let context = Context::new(display).unwrap();
    let [first, second] = [(); 2].map(|()| display.fence().unwrap());
    assert_signals(second);
    drop(context);
    for sync in [second, first] {
        let (timeline, point) = sync.dup_timeline_point().unwrap();
        assert!(point > 0 && Libdrm::holding(timeline).has_reached(point));
    }
}

fn only_a_fence_command_has_a_point() {
    let display = display();
    let _context = Context::new(display).unwrap();
    let gated: Vec<_> = gates().map(|gate| Gated::new(display, gate)).collect();
    let unarmed = all_types().into_iter().map(|kind| display.signaled_sync(kind).unwrap());
    for sync in unarmed.chain(gated.iter().map(|gated| gated.sync)) {
        let mut point = 77;
        // SAFETY: the output is live.
        let fd = unsafe { egl().eglDupTimelinePointFENCELINE(display.raw(), sync.raw(), &mut point) };
        assert_eq!((fd, last_error(), point), (-1, Some(Error::BAD_MATCH), 77));
    }
    let fence = display.fence().unwrap();
    // SAFETY: the driver checks the output for null.
    let fd = unsafe { egl().eglDupTimelinePointFENCELINE(display.raw(), fence.raw(), null_mut()) };
    assert_eq!((fd, last_error()), (-1, Some(Error::BAD_PARAMETER)));
    fence.destroy().unwrap();
    assert_eq!([fence.dup_timeline_point().err(), fence.dup_syncobj().err()], [Some(Error::BAD_PARAMETER); 2]);
}

fn one_syncobj_follows_a_held_sync_through_each_rearm() {
    let display = display();
    for kind in Kind::held() {
        eprintln!("{kind:?}");
        let mut subject = Subject::new(display, kind).unwrap();
        let syncobj = subject.sync.dup_syncobj().unwrap();
        assert!(resources::is_close_on_exec(syncobj.as_raw_fd()));
        let libdrm = Libdrm::holding(syncobj);
        for _ in 0..5 {
            libdrm.wakes_after(0, || subject.fire().unwrap());
            subject.rearm().unwrap();
        }
        // Now with an EGL waiter too, which may see the signal first.
        for _ in 0..30 {
            assert!(!libdrm.has_reached(0));
            subject.fire().unwrap();
            assert_signals(subject.sync);
            libdrm.wait(0);
            subject.rearm().unwrap();
        }
    }
}

fn one_syncobj_follows_a_drawn_sync_through_each_rearm() {
    let display = display();
    let context = Context::new(display).unwrap();
    for kind in command_types() {
        let sync = display.create_sync(kind, &[]).unwrap();
        let libdrm = Libdrm::holding(sync.dup_syncobj().unwrap());
        for _ in 0..3 {
            let (reached, drawing) = during_draw(&context, || {
                libdrm.wait(0);
                sync.rearm(&[]).unwrap();
                libdrm.has_reached(0)
            });
            assert!(!reached, "type {kind:#x}");
            libdrm.wait(0);
            assert!(drawing.is_finished(), "type {kind:#x} signalled early");
        }
    }
}

fn a_syncobj_follows_a_sync_that_was_created_signalled() {
    let display = display();
    let (libdrm, _) = Libdrm::with_own_timeline();
    for kind in all_types() {
        libdrm.hold(display.signaled_sync(kind).unwrap().dup_syncobj().unwrap());
        assert!(libdrm.has_reached(0), "type {kind:#x}");
    }
}

fn a_syncobj_follows_a_reusable_syncs_mode() {
    let sync = display().reusable_sync().unwrap();
    let holders = [(); 2].map(|()| Libdrm::holding(sync.dup_syncobj().unwrap()));
    for mode in [EGL_UNSIGNALED, EGL_SIGNALED, EGL_SIGNALED, EGL_UNSIGNALED, EGL_SIGNALED, EGL_UNSIGNALED] {
        sync.set_status(mode).unwrap();
        assert_eq!(holders.each_ref().map(|libdrm| libdrm.has_reached(0)), [mode == EGL_SIGNALED; 2]);
    }
    holders[0].wakes_after(0, || _ = (sync.signal(), sync.set_status(EGL_UNSIGNALED)));
    holders[1].wakes_after(0, || sync.destroy().unwrap());
}

fn a_syncobj_follows_either_form_of_event() {
    let display = display();
    for event in each_event(display) {
        let alias = display.import_event(event.dup_fd().unwrap()).unwrap();
        let sync = display.watch_event(event, 2).unwrap();
        let libdrm = Libdrm::holding(sync.dup_syncobj().unwrap());
        alias.signal(1).unwrap();
        libdrm.wakes_after(0, || alias.signal(2).unwrap());
        sync.rearm(&[]).unwrap();
        libdrm.wakes_after(0, || alias.signal(3).unwrap());
    }
}

fn an_old_arming_never_signals_the_syncobj_of_a_new_one() {
    let display = display();
    for gate in gates() {
        let mut gated = Gated::new(display, gate);
        let libdrm = Libdrm::holding(gated.sync.dup_syncobj().unwrap());
        for _ in 0..100 {
            // The rearm overtakes whatever thread was to pass the signal on.
            gated.open();
            gated.rearm();
            assert!(!libdrm.has_reached(0));
        }
        libdrm.wakes_after(0, || gated.open());
    }
}

fn a_syncobj_still_signals_after_its_sync_is_destroyed() {
    let display = display();
    let context = Context::new(display).unwrap();
    let (libdrm, _) = Libdrm::with_own_timeline();
    for kind in [EGL_SYNC_FENCE, ANGLE] {
        let (_, drawing) = during_draw(&context, || {
            let sync = display.create_sync(kind, &[]).unwrap();
            libdrm.hold(sync.dup_syncobj().unwrap());
            sync.destroy().unwrap();
        });
        libdrm.wait(0);
        assert!(drawing.is_finished());
    }
    for gate in gates().filter(|gate| matches!(gate, Kind::Watching | Kind::Imported)) {
        let gated = Gated::new(display, gate);
        libdrm.hold(gated.sync.dup_syncobj().unwrap());
        gated.sync.destroy().unwrap();
        libdrm.wakes_after(0, || gated.open());
    }
}

fn without_syncobjs_an_export_is_a_bad_match() {
    let display = display();
    let _context = Context::new(display).unwrap();
    assert!(!display.has_extension("EGL_FENCELINE_drm_syncobj"));
    for sync in all_types().into_iter().map(|kind| display.create_sync(kind, &[]).unwrap()) {
        assert_eq!([sync.dup_syncobj().err(), sync.dup_timeline_point().err()], [Some(Error::BAD_MATCH); 2]);
    }
}

fn a_rearm_that_runs_out_of_fds_does_not_raise_the_event() {
    let display = display();
    let context = Context::new(display).unwrap();
    let (event, sync) = (display.create_event().unwrap(), display.signaled_sync(ANGLE).unwrap());
    let syncobj = Syncobj::open(sync.dup_syncobj().unwrap());
    let mut value = 0;
    for room in 0..5 {
        let drawing = context.watched_draw(Duration::from_millis(100), DRAWN);
        let limit = FdLimit::with_room(room);
        let rearmed = sync.rearm(&event.target(value + 1));
        drop(limit);
        assert!(syncobj.signals_within(PATIENCE));
        match rearmed {
            Ok(()) => assert!(drawing.is_finished()),
            Err(error) => assert_eq!(error, Error::BAD_ALLOC),
        }
        value += u64::from(rearmed.is_ok());
        assert_signals(display.fence().unwrap());
        assert_eq!(event.value(), Ok(value), "with room for {room} fds");
    }
    assert_ne!(value, 0);
}
