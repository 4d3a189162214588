//! Preparing, sleeping and dispatching.

use std::os::fd::AsRawFd;
use std::ptr::null_mut;
use std::thread;
use std::time::Duration;

use fenceline_client::tokens::*;
use fenceline_client::{Context, Display, Error, SyncObject, check, egl};
use fenceline_tests::event_loop::*;
use fenceline_tests::{
    Blocked, Kind, Need, PATIENCE, Subject, Test, driver_info, eventually, resources, software_display, test, tests,
};
use fenceline_tests::{Surface, wait_until_asleep};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};

use crate::{expect_idle, idle_display, settle, sharing};

pub fn tests() -> Vec<Test> {
    let mut tests = sharing(tests![
        prepare_counts_and_fills_no_more_than_it_is_given,
        the_timeout_is_zero_only_while_events_are_ready,
        an_event_between_prepare_and_poll_wakes_the_loop,
        an_event_wakes_a_sleeping_loop,
        the_fd_serves_an_epoll_that_it_joined_once,
        each_display_has_its_own_fd_and_events,
        an_idle_loop_has_no_wake_ups,
        bad_arguments_are_refused,
    ]);
    tests.push(test!(no_thread_does_what_the_kernel_can));
    tests
}

fn prepare_counts_and_fills_no_more_than_it_is_given() {
    let display = idle_display();
    assert!(display.has_extension("EGL_INTEL_native_event_objects") && display.has_extension("EGL_FENCELINE_events"));
    let (mut fds, mut count, mut timeout) = ([-7; 3], -7, -7);
    let prepare = egl().eglPrepareForEventsWaitINTEL.unwrap();
    // SAFETY: each pointer is null or has the room that is stated.
    unsafe {
        for size in [0, 5] {
            assert_eq!(prepare(display.raw(), null_mut(), size, &mut count, &mut timeout), EGL_TRUE);
            assert_eq!((count, timeout), (1, -1));
        }
        assert_eq!(prepare(display.raw(), fds.as_mut_ptr(), 0, &mut count, &mut timeout), EGL_TRUE);
        assert_eq!((count, fds), (0, [-7; 3]));
        assert_eq!(prepare(display.raw(), fds.as_mut_ptr(), 3, &mut count, null_mut()), EGL_TRUE);
    }
    assert_eq!((count, &fds[1..]), (1, &[-7; 2][..]));
    assert!(resources::is_close_on_exec(fds[0]));
}

fn the_timeout_is_zero_only_while_events_are_ready() {
    let display = idle_display();
    assert_eq!(dispatch(display), Ok(()));
    let sync = display.reusable_sync().unwrap();
    let deliveries = Counter::of(sync);
    expect_idle(display);
    sync.signal().unwrap();
    for _ in 0..2 {
        let prepared = prepare(display).unwrap();
        assert_eq!((prepared.timeout, prepared.is_readable_within(Duration::ZERO)), (0, true));
    }
    assert_eq!(deliveries.get(), 0);
    dispatch(display).unwrap();
    assert_eq!(deliveries.get(), 1);
    expect_idle(display);
}

pub fn an_event_between_prepare_and_poll_wakes_the_loop() {
    let display = idle_display();
    for kind in Kind::held() {
        let subject = Subject::new(display, kind).unwrap();
        let (deliveries, prepared) = (Counter::of(subject.sync), prepare(display).unwrap());
        assert_eq!(prepared.timeout, -1, "{kind:?}");
        subject.fire().unwrap();
        assert!(prepared.is_readable_within(PATIENCE), "{kind:?}");
        assert_eq!(prepare(display).unwrap().timeout, 0, "{kind:?}");
        dispatch(display).unwrap();
        assert_eq!(deliveries.get(), 1, "{kind:?}");
        expect_idle(display);
    }
}

pub fn an_event_wakes_a_sleeping_loop() {
    let display = idle_display();
    for kind in Kind::held() {
        // The sync is younger than the sleep, so no call of prepare has seen it.
        let deliveries = leak(Counter::new());
        let event_loop = Blocked::on(move || run_until(display, || deliveries.get() == 1));
        let subject = Subject::new(display, kind).unwrap();
        deliveries.watch(subject.sync).unwrap();
        assert!(event_loop.is_still_blocked(), "{kind:?}");
        subject.fire().unwrap();
        event_loop.join();
    }
}

fn the_fd_serves_an_epoll_that_it_joined_once() {
    let display = idle_display();
    let (_context, fd) = (Context::new(display).unwrap(), prepare(display).unwrap().fd);
    let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC).unwrap();
    epoll.add(fd, EpollEvent::new(EpollFlags::EPOLLIN, 0)).unwrap();
    for kind in Kind::all() {
        let mut subject = Subject::new(display, kind).unwrap();
        let deliveries = Counter::of(subject.sync);
        for round in 1..=3 {
            if round > 1 {
                subject.rearm().unwrap();
            }
            subject.fire().unwrap();
            while deliveries.get() < round {
                assert_eq!(epoll.wait(&mut [EpollEvent::empty()], PATIENCE.as_millis() as u16), Ok(1), "{kind:?}");
                dispatch(display).unwrap();
            }
        }
    }
    assert_eq!(prepare(display).unwrap().fd.as_raw_fd(), fd.as_raw_fd());
}

fn each_display_has_its_own_fd_and_events() {
    let (display, other) = (idle_display(), software_display());
    let sync = other.reusable_sync().unwrap();
    let deliveries = Counter::of(sync);
    sync.signal().unwrap();
    expect_idle(display);
    dispatch(display).unwrap();
    assert_eq!(deliveries.get(), 0);
    assert_eq!(remove_callback(SyncObject::from_raw(display, sync.raw())), Err(Error::BAD_PARAMETER));
    turn(other).unwrap();
    assert_eq!(deliveries.get(), 1);
    other.terminate().unwrap();
}

pub fn an_idle_loop_has_no_wake_ups() {
    let display = idle_display();
    let (_context, deliveries) = (Context::new(display).unwrap(), leak(Counter::new()));
    // Every kind has fired once. The held ones are pending again, but for a CL event, which is looked at in turns.
    let mut subjects: Vec<_> = Kind::all().map(|kind| (kind, Subject::new(display, kind).unwrap())).collect();
    for (_, subject) in &subjects {
        deliveries.watch(subject.sync).unwrap();
        subject.fire().unwrap();
    }
    run_until(display, || deliveries.get() == subjects.len());
    for (_, subject) in subjects.iter_mut().filter(|(kind, _)| !kind.is_drawn() && *kind != Kind::Cl) {
        subject.rearm().unwrap();
    }
    settle(display);

    // A timer that was started before the loop fell idle may still run out.
    eventually("the rechecks of CL events end", || {
        resources::driver_threads().iter().all(|(_, name)| name != "fenceline-cl")
    });
    let prepared = prepare(display).unwrap();
    assert!(!prepared.is_readable_within(Duration::from_millis(200)));
    let threads: Vec<_> = resources::driver_threads().into_iter().filter(|&(id, _)| wait_until_asleep(id)).collect();
    let sleeps = || threads.iter().map(|(id, name)| (name, resources::sleeps(*id))).collect::<Vec<_>>();
    let before = sleeps();
    assert!(prepared.timeout == -1 && !prepared.is_readable_within(Duration::from_secs(2)));
    assert_eq!(sleeps(), before);
    assert_eq!(deliveries.get(), subjects.len());
}

fn no_thread_does_what_the_kernel_can() {
    let display = idle_display();
    let context = Context::new(display).unwrap();
    let needs_no_thread = |kind: &Kind| match kind {
        Kind::Reusable | Kind::Client | Kind::Imported => true,
        Kind::Watching => driver_info().timeline == "drm",
        Kind::Fence | Kind::Native | Kind::Raising => Need::Gpu.is_expected() && Need::Syncobjs.is_expected(),
        Kind::Cl => false,
    };
    for kind in Kind::all().filter(needs_no_thread) {
        if kind.is_drawn() {
            context.long_draw(Duration::from_millis(50), 0);
        }
        let subject = Subject::new(display, kind).unwrap();
        let deliveries = Counter::of(subject.sync);
        thread::scope(|scope| {
            scope.spawn(|| subject.fire().unwrap());
            run_until(display, || deliveries.get() == 1);
        });
        assert_eq!(resources::driver_threads(), [], "{kind:?}");
    }
}

fn bad_arguments_are_refused() {
    let display = idle_display();
    let (mut fd, mut count, mut timeout) = (-7, -7, -7);
    let raw_prepare = egl().eglPrepareForEventsWaitINTEL.unwrap();
    // SAFETY: each pointer is null or has room for one integer.
    unsafe {
        let no_count = raw_prepare(display.raw(), &mut fd, 1, null_mut(), &mut timeout);
        assert_eq!(check(no_count == EGL_TRUE), Err(Error::BAD_PARAMETER));
        let negative_size = raw_prepare(display.raw(), &mut fd, -1, &mut count, &mut timeout);
        assert_eq!(check(negative_size == EGL_TRUE), Err(Error::BAD_PARAMETER));
    }
    assert_eq!([fd, count, timeout], [-7; 3]);

    let (stale, sync) = (display.reusable_sync().unwrap(), display.reusable_sync().unwrap());
    stale.destroy().unwrap();
    for handle in [null_mut(), 0x1234 as _, stale.raw()] {
        assert_eq!(on_signal(SyncObject::from_raw(display, handle), &|_| ()), Err(Error::BAD_PARAMETER));
    }

    let surface = Surface::pbuffer(display);
    display.terminate().unwrap();
    assert_eq!(on_signal(sync, &|_| ()), Err(Error::BAD_DISPLAY));
    let nowhere = [null_mut(), 0x1234 as _].map(|handle| (Display::from_raw(handle), Error::BAD_DISPLAY));
    for (display, error) in [(display, Error::NOT_INITIALIZED)].into_iter().chain(nowhere) {
        assert_eq!(prepare(display).err(), Some(error));
        assert_eq!(dispatch(display), Err(error));
        assert_eq!(forward(display, &drm_event(1, 32, 0)), Err(error));
        assert_eq!(on_drm_event(display, &|_, _| ()), Err(error));
        assert_eq!(Surface { display, ..surface }.on_swap(&|_| ()), Err(error));
    }
}
