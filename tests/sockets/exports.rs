//! The fd that `eglDupNativeFenceFDANDROID` gives, as its holder sees it.

use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use fenceline_tests::prelude::*;
use fenceline_tests::resources::FdLimit;
use fenceline_tests::socket_fence::status;
use fenceline_tests::{HeldFrames, driver_info};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::signal::{SigHandler, SigSet, Signal, signal};
use nix::sys::socket::{MsgFlags, Shutdown, recv, send, shutdown};

use crate::{FENCES, assert_fd_signals, export_frame, is_readable};

pub fn tests() -> Vec<Test> {
    tests![
        only_the_setting_picks_sockets,
        the_fd_comes_at_once_and_signals_when_the_pixels_are_there,
        each_fd_signals_with_its_own_frame.holds_frames(),
        poll_epoll_and_sync_wait_see_the_signal_and_it_stays.holds_frames(),
        what_a_holder_does_reaches_no_other_export.holds_frames(),
        closing_early_raises_no_sigpipe_and_leaks_nothing.holds_frames(),
        an_export_waits_rather_than_fill_the_fd_table.holds_frames(),
        an_export_needs_only_the_fd_that_it_returns,
        terminate_gives_the_signals_that_are_owed.holds_frames(),
    ]
}

fn only_the_setting_picks_sockets() {
    assert!(display().has_extension("EGL_ANDROID_native_fence_sync"));
    assert_eq!(driver_info().fences, "socket");
    let by_default = |_| {
        display();
        assert_ne!(driver_info().fences, "socket");
    };
    Peer::spawn_with(by_default, |command| _ = command.env(FENCES, "auto")).join();
}

fn the_fd_comes_at_once_and_signals_when_the_pixels_are_there() {
    let display = display();
    let context = Context::new(display).unwrap();
    for kind in [EGL_SYNC_NATIVE_FENCE_ANDROID, EGL_SYNC_FENCE] {
        context.clear(0);
        let ((sync, fd, was_readable), drawing) = during_draw(&context, || {
            let sync = display.create_sync(kind, &[]).unwrap();
            let fd = sync.dup_fence().unwrap();
            let was_readable = is_readable(&fd);
            (sync, fd, was_readable)
        });
        assert!(!was_readable && resources::is_close_on_exec(fd.as_raw_fd()));
        assert_fd_signals(&fd);
        assert!(drawing.is_finished(), "the fd signalled early");
        assert_signaled(sync);
        assert!(context.pixels().iter().all(|&pixel| pixel == DRAWN));
        assert_eq!(status(sync.dup_fence().unwrap()), Some(1), "a late export comes signalled");
        assert!(kernel_uapi::sync_file::status(fd.as_fd()).is_err(), "the kernel takes it for a sync_file");
    }
}

fn each_fd_signals_with_its_own_frame() {
    let context = Context::new(display()).unwrap();
    let held = HeldFrames::start();
    let syncs = [(); 4].map(|()| {
        context.clear(DRAWN);
        context.display().native_fence().unwrap()
    });
    let mut fds = [2, 0, 3, 1].map(|index| (index, syncs[index].dup_fence().unwrap()));
    fds.sort_by_key(|&(index, _)| index);
    for (index, fd) in &fds {
        assert!(!fds[*index..].iter().any(|(_, later)| is_readable(later)), "a fence from {index} on is early");
        held.release_one();
        assert_fd_signals(fd);
    }
}

/// What Android's libsync makes of a `poll`.
fn sync_wait(fd: &OwnedFd, timeout: Duration) -> Result<(), Errno> {
    let mut fds = [PollFd::new(fd.as_fd(), PollFlags::POLLIN)];
    match poll(&mut fds, PollTimeout::try_from(timeout).unwrap())? {
        0 => Err(Errno::ETIME),
        _ if fds[0].revents().unwrap().intersects(PollFlags::POLLERR | PollFlags::POLLNVAL) => Err(Errno::EINVAL),
        _ => Ok(()),
    }
}

fn poll_epoll_and_sync_wait_see_the_signal_and_it_stays() {
    let context = Context::new(display()).unwrap();
    let held = HeldFrames::start();
    let (fd, epoll) = (export_frame(&context), Epoll::new(EpollCreateFlags::empty()).unwrap());
    epoll.add(&fd, EpollEvent::new(EpollFlags::EPOLLIN, 0)).unwrap();
    let epoll_within = |timeout: Duration| {
        let mut events = [EpollEvent::empty()];
        epoll.wait(&mut events, PollTimeout::try_from(timeout).unwrap()).unwrap();
        events[0].events() - EpollFlags::EPOLLHUP
    };
    assert_eq!(send(fd.as_raw_fd(), b"x", MsgFlags::MSG_NOSIGNAL), Err(Errno::EPIPE));
    assert_eq!(
        (sync_wait(&fd, Duration::ZERO), epoll_within(Duration::ZERO)),
        (Err(Errno::ETIME), EpollFlags::empty())
    );

    drop(held);
    for _ in 0..3 {
        assert_eq!((sync_wait(&fd, PATIENCE), epoll_within(PATIENCE)), (Ok(()), EpollFlags::EPOLLIN));
        // As a program might that takes it for an eventfd.
        recv(fd.as_raw_fd(), &mut [0; 8], MsgFlags::empty()).unwrap();
    }
}

fn what_a_holder_does_reaches_no_other_export() {
    let context = Context::new(display()).unwrap();
    let held = HeldFrames::start();
    context.clear(DRAWN);
    let sync = context.display().native_fence().unwrap();
    let [abused, other] = [(); 2].map(|()| sync.dup_fence().unwrap());
    shutdown(abused.as_raw_fd(), Shutdown::Both).unwrap();
    assert!(!is_readable(&other));
    assert_pending(sync);
    drop(held);
    assert_fd_signals(&other);
}

fn closing_early_raises_no_sigpipe_and_leaks_nothing() {
    // SAFETY: no handler is set.
    unsafe { signal(Signal::SIGPIPE, SigHandler::SigDfl) }.unwrap();
    assert!(!SigSet::thread_get_mask().unwrap().contains(Signal::SIGPIPE));
    let context = Context::new(display()).unwrap();
    context.clear(0);
    context.finish();
    let before = resources::fds();
    // The driver's threads block signals, so this one races them for the sending.
    for _ in 0..100 {
        let held = HeldFrames::start();
        drop(export_frame(&context));
        let sync = context.display().fence().unwrap();
        drop(held);
        while !sync.is_signaled().unwrap() {
            std::thread::yield_now();
        }
        assert_eq!(resources::fds(), before);
    }
}

fn an_export_waits_rather_than_fill_the_fd_table() {
    let context = Context::new(display()).unwrap();
    let (before, _limit, held) = (resources::fd_count(), FdLimit::new(128), HeldFrames::start());
    context.clear(DRAWN);
    let sync = context.display().native_fence().unwrap();
    (0..32).for_each(|_| assert!(!is_readable(sync.dup_fence().unwrap())));
    let one_more = Blocked::on(move || sync.dup_fence().unwrap());
    drop(held);
    assert_eq!(status(one_more.join()), Some(1));
    assert_eq!(resources::fd_count(), before);
}

fn an_export_needs_only_the_fd_that_it_returns() {
    let context = Context::new(display()).unwrap();
    let (sync, drawing) = during_draw(&context, || context.display().native_fence().unwrap());
    let limit = FdLimit::with_room(1);
    let fd = sync.dup_fence().unwrap();
    assert!(drawing.is_finished());
    assert_eq!(status(&fd), Some(1));
    assert_eq!(sync.dup_fence().err(), Some(Error::BAD_ALLOC));
    drop(limit);
}

fn terminate_gives_the_signals_that_are_owed() {
    let display = display();
    let context = Context::new(display).unwrap();
    let held = HeldFrames::start();
    let fd = export_frame(&context);
    let terminator = Blocked::on(move || display.terminate());
    assert!(!is_readable(&fd));
    drop(held);
    terminator.join().unwrap();
    assert_eq!(status(&fd), Some(1));
}
