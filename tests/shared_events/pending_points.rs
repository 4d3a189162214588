//! A software frame in a syncobj while it is pending, which takes sw_sync.

use std::fs;
use std::os::fd::{AsFd, OwnedFd};

use fenceline_client::fd::is_readable_within;
use fenceline_tests::prelude::*;
use fenceline_tests::resources::FdLimit;
use fenceline_tests::{HeldFrames, Syncobj, driver_info};
use nix::sys::eventfd::EventFd;

use crate::ANGLE;

const FENCES: &str = "FENCELINE_FENCES";

pub fn tests() -> Vec<Test> {
    let on_sw_sync = tests![
        each_pending_point_of_a_timeline_becomes_a_sync_file,
        a_syncs_own_syncobj_has_each_pending_frame,
        an_event_has_its_pending_points_and_keeps_their_order,
        points_stay_in_order_when_fds_run_out,
        a_context_waits_at_once_for_a_point_behind_only_its_own_frames,
        the_kernel_signals_the_points_of_a_process_that_dies,
        a_program_that_exports_nothing_gets_no_fd_and_no_thread,
    ];
    let on_sw_sync = on_sw_sync.into_iter().map(|test| test.needs(&[Need::SwSync]));
    let others =
        tests![with_another_source_a_point_comes_at_its_signal.variant("wait", &[(FENCES, "wait")], &[]).variant(
            "socket",
            &[(FENCES, "socket")],
            &[]
        ),];
    on_sw_sync.chain(others).map(|test| test.needs(&[Need::Syncobjs]).holds_frames()).collect()
}

fn is_readable(fd: &OwnedFd) -> bool {
    is_readable_within(fd, Duration::ZERO).unwrap()
}

/// Releases one frame for each sync_file, and checks that each signals with its own.
#[track_caller]
fn assert_signal_in_turn(held: &HeldFrames, sync_files: &[OwnedFd]) {
    for (index, sync_file) in sync_files.iter().enumerate() {
        assert!(!sync_files[index..].iter().any(is_readable), "a point from frame {index} on is early");
        held.release_one();
        assert!(is_readable_within(sync_file, PATIENCE).unwrap(), "frame {index} never signals");
    }
}

fn frame(context: &Context) -> SyncObject {
    context.clear(DRAWN);
    context.display().fence().unwrap()
}

fn raise(context: &Context, event: SharedEvent, value: u64) -> SyncObject {
    context.clear(DRAWN);
    context.display().signal_after_commands(event, value).unwrap()
}

fn each_pending_point_of_a_timeline_becomes_a_sync_file() {
    let context = Context::new(display()).unwrap();
    let held = HeldFrames::start();
    // Frames from before the export and from after it, whose syncs are gone.
    frame(&context).destroy().unwrap();
    let (timeline, second) = frame(&context).dup_timeline_point().unwrap();
    (0..2).for_each(|_| frame(&context).destroy().unwrap());
    let timeline = Syncobj::open(timeline);
    let before = resources::fd_count();
    let sync_files: Vec<_> = (second - 1..=second + 2).map(|point| timeline.sync_file(point).unwrap()).collect();
    assert_signal_in_turn(&held, &sync_files);
    assert!(timeline.reaches_within(second + 2, Duration::ZERO));
    drop(sync_files);
    eventually("the driver closes each frame's fd", || resources::fd_count() == before - 4);
}

fn a_syncs_own_syncobj_has_each_pending_frame() {
    let display = display();
    let context = Context::new(display).unwrap();
    let held = HeldFrames::start();
    for kind in command_types() {
        context.clear(DRAWN);
        let sync = display.create_sync(kind, &[]).unwrap();
        let syncobj = Syncobj::open(sync.dup_syncobj().unwrap());
        for round in 0..3 {
            if round > 0 {
                context.clear(DRAWN);
                sync.rearm(&[]).unwrap();
            }
            assert!(!syncobj.signals_within(Duration::ZERO), "type {kind:#x}");
            assert_signal_in_turn(&held, &[syncobj.sync_file(0).unwrap_or_else(|| panic!("type {kind:#x} is not in"))]);
            assert!(syncobj.signals_within(Duration::ZERO));
            assert_signaled(sync);
        }
    }
}

fn an_event_has_its_pending_points_and_keeps_their_order() {
    let display = display();
    let [first, second] = [(); 2].map(|()| Context::new(display).unwrap());
    let event = display.create_event().unwrap();
    let (alias, timeline) =
        (display.import_event(event.dup_fd().unwrap()).unwrap(), Syncobj::open(event.dup_fd().unwrap()));
    let held = HeldFrames::start();
    for (context, value) in [(&first, 10), (&second, 20), (&first, 30)] {
        context.make_current().unwrap();
        raise(context, event, value).destroy().unwrap();
        // Another holder knows of the frame only through the kernel.
        alias.signal(value + 1).unwrap();
        alias.signal(value - 1).unwrap();
    }
    let sync_files = [10, 20, 30].map(|point| timeline.sync_file(point).unwrap());
    for (index, value) in [0, 11, 21].into_iter().enumerate() {
        assert_eq!([event.value(), alias.value()], [Ok(value); 2]);
        assert_signal_in_turn(&held, &sync_files[index..=index]);
    }
    assert_eq!(event.value(), Ok(31));
}

fn points_stay_in_order_when_fds_run_out() {
    let display = display();
    let context = Context::new(display).unwrap();
    let event = display.create_event().unwrap();
    let (held, raised) = (HeldFrames::start(), Syncobj::open(event.dup_fd().unwrap()));
    let (timeline, first) = raise(&context, event, 1).dup_timeline_point().unwrap();
    let timeline = Syncobj::open(timeline);

    let full = FdLimit::full();
    let left_out = raise(&context, event, 2);
    drop(full);
    assert!(!timeline.is_available(first + 1) && !raised.is_available(2));
    // The next fence takes it along.
    let last = raise(&context, event, 3);
    let sync_files = [0, 1, 2].map(|offset| timeline.sync_file(first + offset).unwrap());
    let full = FdLimit::full();
    let never_in = raise(&context, event, 4);
    drop(full);

    for (index, sync_file) in sync_files.chunks(1).enumerate() {
        assert!(event.value().unwrap() <= index as u64);
        assert_signal_in_turn(&held, sync_file);
    }
    [left_out, last].into_iter().for_each(assert_signals);
    assert_eq!((event.value(), timeline.is_available(first + 3)), (Ok(3), false));
    drop(held);
    assert!(timeline.reaches_within(first + 3, PATIENCE) && raised.reaches_within(4, PATIENCE));
    assert_signals(never_in);
}

fn a_context_waits_at_once_for_a_point_behind_only_its_own_frames() {
    let display = display();
    let context = Context::new(display).unwrap();
    let (event, held) = (display.create_event().unwrap(), HeldFrames::start());
    for value in [10, 20] {
        raise(&context, event, value).server_wait().unwrap();
        event.signal(value + 1).unwrap();
    }
    assert_eq!(event.value(), Ok(0));
    drop(held);
    assert_eq!(event.wait(21, PATIENCE), Ok(Satisfied));

    // Behind another's point, the context's later drawing has to wait.
    let foreign = HeldFence::pending();
    let timeline = Syncobj::open(event.dup_fd().unwrap());
    timeline.add_point(30, foreign.fd().as_fd());
    let drawer = Blocked::after(
        move || {
            let context = Context::new(display).unwrap();
            let sync = raise(&context, event, 40);
            context.finish();
            (context, sync)
        },
        move |(context, sync)| {
            sync.server_wait().unwrap();
            context.clear(DRAWN);
            context.finish();
            event.value()
        },
    );
    foreign.signal();
    assert_eq!(drawer.join(), Ok(40));
}

fn the_kernel_signals_the_points_of_a_process_that_dies() {
    let peer = Peer::spawn(|parent| {
        let context = Context::new(display()).unwrap();
        let (event, _held) = (context.display().create_event().unwrap(), HeldFrames::start());
        let (timeline, point) = raise(&context, event, 5).dup_timeline_point().unwrap();
        parent.send(point, &[timeline.as_fd(), event.dup_fd().unwrap().as_fd()]);

        // Here only the eventfd's request will be left to hold the fence, and the timeline closes last.
        let (context, eventfd) = (Context::new(context.display()).unwrap(), EventFd::new().unwrap());
        let sync = frame(&context);
        Syncobj::open(sync.dup_syncobj().unwrap()).notify(0, eventfd.as_fd());
        sync.destroy().unwrap();
        parent.send(0, &[eventfd.as_fd()]);
        parent.receive_number();
    });
    let ((point, [timeline, event]), (_, [eventfd])) = (peer.receive(), peer.receive());
    let points = [(Syncobj::open(timeline), point), (Syncobj::open(event), 5)];
    assert!(!is_readable(&eventfd) && !points.iter().any(|(syncobj, at)| syncobj.reaches_within(*at, Duration::ZERO)));
    peer.kill();
    assert!(points.iter().all(|(syncobj, at)| syncobj.reaches_within(*at, PATIENCE)));
    assert!(is_readable_within(eventfd, PATIENCE).unwrap());
}

fn has_sw_sync_open() -> bool {
    let files = resources::fds().into_iter().filter_map(|fd| fs::read_link(format!("/proc/self/fd/{fd}")).ok());
    files.into_iter().any(|file| file.ends_with("sw_sync"))
}

fn a_program_that_exports_nothing_gets_no_fd_and_no_thread() {
    let display = display();
    let context = Context::new(display).unwrap();
    let (before, held) = (resources::fds(), HeldFrames::start());
    for sync in [frame(&context), display.native_fence().unwrap()] {
        sync.server_wait().unwrap();
        assert_pending(sync);
    }
    assert_eq!((resources::fds(), resources::driver_threads()), (before, Vec::new()));
    assert_eq!(driver_info().fences, "sw_sync");
    drop(held);
}

fn with_another_source_a_point_comes_at_its_signal() {
    let display = display();
    let context = Context::new(display).unwrap();
    let held = HeldFrames::start();
    context.clear(DRAWN);
    let sync = display.create_sync(ANGLE, &[]).unwrap();
    let event = (sync.copy_event().unwrap().dup_fd().unwrap(), 1);
    let points = [sync.dup_timeline_point().unwrap(), (sync.dup_syncobj().unwrap(), 0), event];
    let points = points.map(|(fd, point)| (Syncobj::open(fd), point));
    assert!(points.iter().all(|(syncobj, point)| syncobj.sync_file(*point).is_none()) && !has_sw_sync_open());
    drop(held);
    assert!(points.iter().all(|(syncobj, point)| syncobj.reaches_within(*point, PATIENCE)));
}
