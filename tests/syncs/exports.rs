//! `eglDupNativeFenceFDANDROID`, from each source of sync_files.

use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use fenceline_client::fd::is_readable_within;
use fenceline_tests::prelude::*;
use fenceline_tests::resources::FdLimit;
use kernel_uapi::sync_file::{self, Status};

pub fn tests() -> Vec<Test> {
    tests![
        the_fd_comes_at_once_and_signals_when_the_pixels_are_there.on_pending_sources().shares_process(),
        the_wait_source_hands_out_an_fd_only_when_the_pixels_are_there
            .env("FENCELINE_FENCES", "wait")
            .needs(&[Need::NativeFences, Need::Udmabuf])
            .shares_process(),
        an_export_needs_no_flush_no_drawing_and_no_context.on_all_sources().shares_process(),
        each_fd_signals_with_its_own_frame.on_pending_sources().shares_process(),
        fds_of_two_contexts_keep_to_their_own_work.on_pending_sources().shares_process(),
        an_fd_outlives_its_sync_and_its_context.on_pending_sources().shares_process(),
        an_fd_keeps_its_fence_through_a_rearm.on_pending_sources().shares_process(),
        a_sync_is_signalled_once_its_fd_is.on_all_sources().shares_process(),
        there_is_nothing_to_export_without_a_fence.needs(&[Need::NativeFences]).shares_process(),
        exports_leave_no_fd_behind.on_all_sources(),
        an_export_with_a_full_fd_table_is_bad_alloc.on_all_sources(),
    ]
}

pub fn status(fd: &OwnedFd) -> Status {
    sync_file::status(fd.as_fd()).expect("a sync_file")
}

#[track_caller]
pub fn assert_fd_signals(fd: &OwnedFd) {
    assert!(is_readable_within(fd, PATIENCE).unwrap(), "the fd never signals");
    assert_eq!(status(fd), Status::Signalled);
}

pub fn the_fd_comes_at_once_and_signals_when_the_pixels_are_there() {
    let display = display();
    let context = Context::new(display).unwrap();
    for kind in [EGL_SYNC_NATIVE_FENCE_ANDROID, EGL_SYNC_FENCE] {
        context.clear(0);
        let ((fds, statuses), drawing) = during_draw(&context, || {
            let sync = display.create_sync(kind, &[]).unwrap();
            let fds = [(); 2].map(|()| sync.dup_fence().unwrap());
            let statuses = fds.each_ref().map(status);
            (fds, statuses)
        });
        assert_eq!(statuses, [Status::Pending; 2]);
        // No EGL call follows: the driver must signal the fds by itself.
        for fd in &fds {
            assert_fd_signals(fd);
            assert!(drawing.is_finished(), "the fd signalled early");
            assert!(resources::is_close_on_exec(fd.as_raw_fd()));
        }
        assert!(context.pixels().iter().all(|&pixel| pixel == DRAWN));
    }
}

fn the_wait_source_hands_out_an_fd_only_when_the_pixels_are_there() {
    // This setting picks the soft driver on a GPU too.
    let display = fenceline_tests::initialize(Display::surfaceless().unwrap());
    let context = Context::new(display).unwrap();
    let (sync, drawing) = during_draw(&context, || display.native_fence().unwrap());
    let fd = sync.dup_fence().unwrap();
    assert!(drawing.is_finished());
    assert_eq!(status(&fd), Status::Signalled);
    assert!(resources::is_close_on_exec(fd.as_raw_fd()));
}

fn an_export_needs_no_flush_no_drawing_and_no_context() {
    let display = display();
    let _context = Context::new(display).unwrap();
    let sync = display.create_sync(EGL_SYNC_NATIVE_FENCE_ANDROID, &[(EGL_SYNC_NATIVE_FENCE_FD_ANDROID, -1)]).unwrap();
    assert_fd_signals(&std::thread::spawn(move || sync.dup_fence().unwrap()).join().unwrap());
    assert_signals(sync);
    assert_eq!(status(&sync.dup_fence().unwrap()), Status::Signalled);
    assert_eq!(sync.attrib(EGL_SYNC_CONDITION), Ok(EGL_SYNC_PRIOR_COMMANDS_COMPLETE));
}

fn each_fd_signals_with_its_own_frame() {
    let display = display();
    let context = Context::new(display).unwrap();
    let frame = |_| (context.watched_draw(Duration::from_millis(25), DRAWN), display.native_fence().unwrap());
    let frames: Vec<_> = (0..6).map(frame).collect();
    // Exported out of order, which a source with one counter must not mind.
    let mut fds = [3, 5, 0, 4, 1, 2].map(|index| (index, frames[index].1.dup_fence().unwrap()));
    fds.sort_by_key(|&(index, _)| index);
    eventually("every fd signals", || {
        let signaled = fds.iter().filter(|(_, fd)| status(fd) != Status::Pending);
        signaled.inspect(|(index, _)| assert!(frames[*index].0.is_finished(), "frame {index} is early")).count() == 6
    });

    let mut earlier = display.native_fence().unwrap().dup_fence().unwrap();
    during_draw(&context, || {
        let later = display.native_fence().unwrap().dup_fence().unwrap();
        assert_fd_signals(&std::mem::replace(&mut earlier, later));
    });
    context.finish();
}

fn fds_of_two_contexts_keep_to_their_own_work() {
    let display = display();
    let prepared = |()| Context::new(display).inspect(Context::prepare_long_draws).unwrap();
    let contexts = [(); 2].map(prepared);
    let frames = [0, 1, 1, 0].map(|index| {
        let context = &contexts[index];
        context.make_current().unwrap();
        let drawing = context.watched_draw(Duration::from_millis(30), DRAWN);
        (context, drawing, display.native_fence().unwrap().dup_fence().unwrap())
    });
    for (context, drawing, fd) in &frames {
        context.make_current().unwrap();
        assert_fd_signals(fd);
        assert!(drawing.is_finished());
    }
}

fn an_fd_outlives_its_sync_and_its_context() {
    let display = display();
    let context = Context::new(display).unwrap();
    let export = || {
        let sync = display.native_fence().unwrap();
        let fd = sync.dup_fence().unwrap();
        sync.destroy().unwrap();
        fd
    };
    let (fd, drawing) = during_draw(&context, export);
    assert_fd_signals(&fd);
    assert!(drawing.is_finished());
    drop(drawing);

    let (fd, _) = during_draw(&context, export);
    drop(context);
    assert_fd_signals(&fd);
}

fn an_fd_keeps_its_fence_through_a_rearm() {
    let display = display();
    let context = Context::new(display).unwrap();
    let sync = display.native_fence().unwrap();
    let old = sync.dup_fence().unwrap();
    assert_fd_signals(&old);
    let ((new, statuses), drawing) = during_draw(&context, || {
        assert_signals(sync);
        sync.rearm(&[]).unwrap();
        let new = sync.dup_fence().unwrap();
        let statuses = [status(&old), status(&new)];
        (new, statuses)
    });
    assert_eq!(statuses, [Status::Signalled, Status::Pending]);
    assert_fd_signals(&new);
    assert!(drawing.is_finished());
}

fn a_sync_is_signalled_once_its_fd_is() {
    let display = display();
    let context = Context::new(display).unwrap();
    let sync = display.signaled_sync(EGL_SYNC_NATIVE_FENCE_ANDROID).unwrap();
    for _ in 0..30 {
        context.long_draw(Duration::from_millis(1), DRAWN);
        // A compositor's loop: it polls the fd, and rearms with no wait of EGL's in between.
        sync.rearm(&[]).unwrap();
        assert_fd_signals(&sync.dup_fence().unwrap());
    }
    assert_signaled(sync);
}

fn there_is_nothing_to_export_without_a_fence() {
    let display = display();
    let _context = Context::new(display).unwrap();
    let unarmed = all_types().into_iter().map(|kind| display.signaled_sync(kind));
    let others = [EGL_SYNC_REUSABLE_KHR, EGL_SYNC_CLIENT_EXT, EGL_SYNC_METAL_SHARED_EVENT_ANGLE];
    for sync in unarmed.chain(others.map(|kind| display.create_sync(kind, &[]))) {
        assert_eq!(sync.unwrap().dup_fence().err(), Some(Error::BAD_PARAMETER));
    }
}

fn exports_leave_no_fd_behind() {
    let display = display();
    let context = Context::new(display).unwrap();
    let burst = |count| {
        context.long_draw(Duration::from_millis(50), DRAWN);
        for _ in 0..count {
            let sync = display.native_fence().unwrap();
            drop(sync.dup_fence().unwrap());
            sync.destroy().unwrap();
        }
        let last = display.native_fence().unwrap();
        assert_fd_signals(&last.dup_fence().unwrap());
        last.destroy().unwrap();
    };
    burst(2);
    let before = resources::fd_count();
    let _limit = FdLimit::new(128);
    burst(300);
    eventually("the count of fds is back", || resources::fd_count() <= before);
}

fn an_export_with_a_full_fd_table_is_bad_alloc() {
    let display = display();
    let context = Context::new(display).unwrap();
    let (sync, drawing) = during_draw(&context, || display.native_fence().unwrap());
    let full = FdLimit::full();
    assert_eq!(sync.dup_fence().err(), Some(Error::BAD_ALLOC));
    drop(full);
    assert_fd_signals(&sync.dup_fence().unwrap());
    assert!(drawing.is_finished());

    let _full = FdLimit::full();
    assert_eq!(sync.dup_fence().err(), Some(Error::BAD_ALLOC));
    assert_signaled(sync);
}
