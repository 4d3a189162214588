//! What syncs cost in memory, fds, threads and wake-ups. These are counts, never times.

use fenceline_tests::allocations::{self, COUNTER};
use fenceline_tests::prelude::*;
use fenceline_tests::wait_until_asleep;

use crate::exports::assert_fd_signals;

pub fn tests() -> Vec<Test> {
    tests![
        a_plain_sync_takes_at_most_128_bytes_and_no_fd.needs(&[Need::Host]),
        a_reusable_sync_that_was_waited_for_takes_no_more_once_signalled.needs(&[Need::Host]),
        a_steady_rearm_allocates_nothing.builds(COUNTER),
        a_released_event_gives_its_memory_back.needs(&[Need::Host]),
        plain_syncs_start_no_thread,
        an_idle_driver_never_wakes_up,
        a_blocked_waiter_never_wakes_up.shares_process(),
    ]
}

fn a_plain_sync_takes_at_most_128_bytes_and_no_fd() {
    let display = display();
    let _context = Context::new(display).unwrap();
    nix::sys::prctl::set_thp_disable(true).unwrap();
    assert_signals(display.fence().unwrap());
    let (bytes, fds) = (resources::resident_bytes(), resources::fd_count());
    let mut live = 0;
    for total in [100_000, 1_000_000] {
        for kind in [EGL_SYNC_FENCE, EGL_SYNC_REUSABLE_KHR, EGL_SYNC_CLIENT_EXT].into_iter().cycle().take(total - live)
        {
            display.create_sync(kind, &[]).unwrap();
        }
        live = total;
        let each = (resources::resident_bytes() - bytes) / live;
        eprintln!("{live} syncs take {each} bytes each");
        assert!(each <= 128);
        assert_eq!(resources::fd_count(), fds);
    }
}

fn a_reusable_sync_that_was_waited_for_takes_no_more_once_signalled() {
    const SYNCS: usize = 20_000;
    let display = display();
    nix::sys::prctl::set_thp_disable(true).unwrap();
    let create = || {
        let sync = display.create_sync(EGL_SYNC_REUSABLE_KHR, &[]).unwrap();
        assert_eq!(sync.wait(Duration::from_nanos(1)), Ok(TimedOut));
        sync.signal().unwrap();
    };
    create();
    let bytes = resources::resident_bytes();
    (0..SYNCS).for_each(|_| create());
    let each = (resources::resident_bytes() - bytes) / SYNCS;
    assert!(each <= 128, "they take {each} bytes each");
}

fn a_steady_rearm_allocates_nothing() {
    let count = |_| {
        let display = display();
        let context = Context::new(display).unwrap();
        allocations::watch();
        assert_ne!(allocations::during(|| _ = display.create_event()), 0, "the counter must see the driver");
        let steady = |round: &mut dyn FnMut()| {
            (0..20).for_each(|_| round());
            allocations::during(|| (0..100).for_each(|_| round()))
        };
        let mut counts = Vec::new();
        for kind in command_types() {
            let sync = display.signaled_sync(kind).unwrap();
            // A clear may finish before it is fenced, so the warm-up needs a draw that is sure to be pending.
            context.long_draw(Duration::from_millis(300), DRAWN);
            sync.rearm(&[]).unwrap();
            // It also needs several fences at once, since a worker may not yet have let go of the last round's.
            for other in [(); 4].map(|()| display.create_sync(kind, &[]).unwrap()) {
                assert_signals(other);
                other.destroy().unwrap();
            }
            assert_signals(sync);
            let count = steady(&mut || {
                context.clear(DRAWN);
                sync.rearm(&[]).unwrap();
                assert_signals(sync);
            });
            counts.push((format!("type {kind:#x}"), count));
        }
        for gate in gates() {
            let mut gated = Gated::new(display, gate);
            let count = steady(&mut || {
                gated.open();
                assert_signals(gated.sync);
                gated.rearm();
            });
            counts.push((format!("{gate:?}"), count));
        }
        assert!(counts.iter().all(|&(_, count)| count == 0), "allocations in 100 rearms: {counts:?}");
    };
    Peer::spawn_with(count, |command| _ = command.env("LD_PRELOAD", COUNTER.path())).join();
}

fn a_released_event_gives_its_memory_back() {
    let count = |_| {
        let display = display();
        let _first = display.create_event().unwrap();
        allocations::watch();
        let event = display.create_event().unwrap();
        assert_ne!(allocations::live_bytes(), 0);
        event.release().unwrap();
        assert_eq!(allocations::live_bytes(), 0);
    };
    Peer::spawn_with(count, |command| _ = command.env("LD_PRELOAD", COUNTER.path())).join();
}

fn plain_syncs_start_no_thread() {
    let display = display();
    let context = Context::new(display).unwrap();
    assert_eq!(resources::driver_threads(), []);
    context.prepare_long_draws();
    let threads = resources::threads().len();
    let sync = display.signaled_sync(EGL_SYNC_FENCE).unwrap();
    for timeout in [FOREVER, PATIENCE] {
        context.long_draw(Duration::from_millis(20), DRAWN);
        sync.rearm(&[]).unwrap();
        display.fence().unwrap().destroy().unwrap();
        sync.server_wait().unwrap();
        assert_eq!(sync.wait(timeout), Ok(Satisfied));
    }
    assert_eq!(display.reusable_sync().unwrap().wait(Duration::from_millis(1)), Ok(TimedOut));
    assert_eq!((resources::driver_threads(), resources::threads().len()), (vec![], threads));
}

/// Checks that there comes a third of a second in which none of the threads runs.
fn assert_fall_quiet(threads: &[nix::unistd::Pid]) {
    let sleeps = || threads.iter().map(|&id| wait_until_asleep(id).then(|| resources::sleeps(id))).collect::<Vec<_>>();
    let quiet = (0..5).any(|_| {
        let before = sleeps();
        std::thread::sleep(Duration::from_millis(333));
        sleeps() == before
    });
    assert!(quiet, "a thread keeps waking up");
}

fn an_idle_driver_never_wakes_up() {
    let display = display();
    let context = Context::new(display).unwrap();
    let event = display.create_event().unwrap();
    let _shared = event.dup_fd().unwrap();
    context.long_draw(Duration::from_millis(50), DRAWN);
    display.signal_after_commands(event, 1).unwrap();
    if Need::NativeFences.is_expected() {
        assert_fd_signals(&display.native_fence().unwrap().dup_fence().unwrap());
    }
    assert_eq!(event.wait(1, PATIENCE), Ok(Satisfied));
    let pending: Vec<_> = gates().map(|gate| Gated::new(display, gate)).collect();
    if Need::Syncobjs.is_expected() {
        pending.iter().for_each(|gated| drop(gated.sync.dup_syncobj().unwrap()));
    }
    let threads: Vec<_> = resources::driver_threads().into_iter().map(|(id, _)| id).collect();
    assert!(Need::Gpu.is_expected() || !threads.is_empty(), "on llvmpipe only a thread can have raised the event");
    assert_fall_quiet(&threads);
}

fn a_blocked_waiter_never_wakes_up() {
    let gated: Vec<_> = gates().map(|gate| Gated::new(display(), gate)).collect();
    let waiters: Vec<_> = gated.iter().map(|&Gated { sync, .. }| Blocked::on(move || sync.wait(FOREVER))).collect();
    assert_fall_quiet(&waiters.iter().map(Blocked::id).collect::<Vec<_>>());
    gated.iter().for_each(Gated::open);
    assert!(waiters.into_iter().all(|waiter| waiter.join() == Ok(Satisfied)));
}
