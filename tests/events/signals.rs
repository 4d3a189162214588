//! Sync events: one for each signal, no sooner and no more.

use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use fenceline_client::tokens::*;
use fenceline_client::{Context, Waited};
use fenceline_tests::event_loop::*;
use fenceline_tests::{
    Blocked, Channel, HeldFence, Kind, Need, PATIENCE, Peer, Subject, Test, display, during_draw, tests,
};

use crate::{expect_idle, idle_display, restart, settle, sharing};

pub fn tests() -> Vec<Test> {
    sharing(tests![
        each_arming_of_each_type_is_delivered_once,
        a_signal_is_delivered_though_its_sync_was_rearmed_since,
        a_sync_that_is_signalled_already_is_delivered_once,
        a_pulse_is_delivered_and_a_repeated_signal_is_not,
        a_fence_is_delivered_only_after_its_drawing,
        a_fence_that_ends_in_error_is_delivered.needs(&[Need::SwSync]),
        two_syncs_on_one_sync_file_are_both_delivered.needs(&[Need::SwSync]),
        another_process_wakes_the_loop_through_a_shared_event,
        a_callback_can_be_replaced_and_removed,
        destroying_a_sync_drops_its_events,
        terminate_drops_every_event,
        no_callback_starts_after_destroy_has_returned,
    ])
}

pub fn each_arming_of_each_type_is_delivered_once() {
    let display = idle_display();
    let _context = Context::new(display).unwrap();
    for kind in Kind::all() {
        let mut subject = Subject::new(display, kind).unwrap();
        let (expected, deliveries, dispatcher) = (subject.sync, leak(Counter::new()), thread::current().id());
        let callback = move |sync| {
            assert_eq!((sync, thread::current().id()), (expected, dispatcher));
            assert_eq!(expected.is_signaled(), Ok(true), "{kind:?}");
            deliveries.add();
        };
        on_signal(subject.sync, leak(callback)).unwrap();
        for round in 1..=3 {
            if round > 1 {
                subject.rearm().unwrap();
            }
            if !kind.is_drawn() {
                settle(display);
            }
            subject.fire().unwrap();
            // Seeing the signal some other way neither delivers the event nor uses it up.
            if round == 2 {
                assert_eq!(subject.sync.wait(PATIENCE), Ok(Waited::Satisfied));
            }
            assert_eq!(deliveries.get(), round - 1, "{kind:?}");
            run_until(display, || deliveries.get() == round);
        }
        settle(display);
        assert_eq!(deliveries.get(), 3, "{kind:?}");
        expect_idle(display);
    }
}

pub fn a_signal_is_delivered_though_its_sync_was_rearmed_since() {
    let display = idle_display();
    let _context = Context::new(display).unwrap();
    for kind in Kind::all() {
        let mut subject = Subject::new(display, kind).unwrap();
        let deliveries = Counter::of(subject.sync);
        for _ in 0..10 {
            subject.fire().unwrap();
            if kind.is_drawn() {
                assert_eq!(subject.sync.wait(PATIENCE), Ok(Waited::Satisfied));
            }
            subject.rearm().unwrap();
        }
        let signals = if kind.is_drawn() { 11 } else { 10 };
        run_until(display, || deliveries.get() >= signals);
        settle(display);
        assert_eq!(deliveries.get(), signals, "{kind:?}");
    }
}

fn a_sync_that_is_signalled_already_is_delivered_once() {
    let display = idle_display();
    let _context = Context::new(display).unwrap();
    let finished: Vec<_> = Kind::all().map(|kind| Subject::new(display, kind).unwrap()).collect();
    for subject in &finished {
        subject.fire().unwrap();
        assert_eq!(subject.sync.wait(PATIENCE), Ok(Waited::Satisfied));
    }
    let born = [display.signaled_sync(EGL_SYNC_FENCE), display.create_sync(EGL_SYNC_CL_EVENT, &[])];
    for sync in finished.iter().map(|subject| subject.sync).chain(born.map(Result::unwrap)) {
        let deliveries = Counter::of(sync);
        assert_eq!((deliveries.get(), prepare(display).unwrap().timeout), (0, 0));
        dispatch(display).unwrap();
        assert_eq!(deliveries.get(), 1);
        expect_idle(display);
    }
}

fn a_pulse_is_delivered_and_a_repeated_signal_is_not() {
    let display = idle_display();
    let sync = display.reusable_sync().unwrap();
    let deliveries = Counter::of(sync);
    for mode in [EGL_UNSIGNALED, EGL_SIGNALED, EGL_SIGNALED, EGL_UNSIGNALED, EGL_SIGNALED, EGL_UNSIGNALED] {
        sync.set_status(mode).unwrap();
    }
    dispatch(display).unwrap();
    assert_eq!(deliveries.get(), 2);
    expect_idle(display);
}

pub fn a_fence_is_delivered_only_after_its_drawing() {
    let display = idle_display();
    let context = Context::new(display).unwrap();
    for kind in Kind::drawn() {
        let ((_subject, deliveries), drawing) = during_draw(&context, || {
            let subject = Subject::new(display, kind).unwrap();
            let deliveries = Counter::of(subject.sync);
            dispatch(display).unwrap();
            (subject, deliveries)
        });
        assert_eq!(deliveries.get(), 0, "{kind:?}");
        run_until(display, || deliveries.get() == 1);
        assert!(drawing.is_finished(), "{kind:?}");
    }
}

fn a_fence_that_ends_in_error_is_delivered() {
    let (display, fence) = (idle_display(), HeldFence::pending());
    let deliveries = Counter::of(display.import_fence(fence.fd()).unwrap());
    drop(fence);
    run_until(display, || deliveries.get() == 1);
    expect_idle(display);
}

/// epoll knows a registration by its open file, which here outlives the fds that the driver closes.
fn two_syncs_on_one_sync_file_are_both_delivered() {
    let (display, fence) = (idle_display(), HeldFence::pending());
    let fd = fence.fd();
    let syncs = [(); 3].map(|()| display.import_fence(fd.try_clone().unwrap()).unwrap());
    let counters = syncs.map(Counter::of);
    syncs[1].destroy().unwrap();
    fence.signal();
    run_until(display, || counters[0].get() + counters[2].get() == 2);
    assert_eq!(counters.map(Counter::get), [1, 0, 1]);
    expect_idle(display);
}

pub fn another_process_wakes_the_loop_through_a_shared_event() {
    let display = idle_display();
    let (event, peer) = (display.create_event().unwrap(), Peer::spawn(signal_on_request));
    peer.send(0, &[event.dup_fd().unwrap().as_fd()]);
    peer.receive_number();
    // The farthest is set first, so each watch must shorten the wait of the one before.
    let counters = [30, 20, 20, 10].map(|value| Counter::of(display.watch_event(event, value).unwrap()));
    for (value, expected) in [(15, [0, 0, 0, 1]), (20, [0, 1, 1, 1]), (1 << 40, [1; 4])] {
        let event_loop = Blocked::on(move || run_until(display, || counters.map(Counter::get) == expected));
        peer.send(value, &[]);
        event_loop.join();
        settle(display);
        assert_eq!(counters.map(Counter::get), expected);
    }
    expect_idle(display);
    peer.join();
    event.release().unwrap();
}

fn signal_on_request(parent: Channel) {
    let (_, [fd]) = parent.receive();
    let event = display().import_event(fd).unwrap();
    parent.send(0, &[]);
    (0..3).for_each(|_| event.signal(parent.receive_number()).unwrap());
}

fn a_callback_can_be_replaced_and_removed() {
    let display = idle_display();
    for kind in Kind::held() {
        let mut subject = Subject::new(display, kind).unwrap();
        let (old, new) = (Counter::of(subject.sync), Counter::of(subject.sync));
        subject.fire().unwrap();
        run_until(display, || new.get() == 1);

        // One is removed while its sync is pending, and one with its event ready.
        subject.rearm().unwrap();
        remove_callback(subject.sync).unwrap();
        subject.fire().unwrap();
        settle(display);
        let late = Counter::of(subject.sync);
        remove_callback(subject.sync).unwrap();
        settle(display);
        assert_eq!([old, new, late].map(Counter::get), [0, 1, 0], "{kind:?}");
        expect_idle(display);
    }
}

pub fn destroying_a_sync_drops_its_events() {
    let (display, deliveries) = (idle_display(), leak(Counter::new()));
    let context = Context::new(display).unwrap();
    for kind in Kind::all() {
        let ready = Subject::new(display, kind).unwrap();
        deliveries.watch(ready.sync).unwrap();
        ready.fire().unwrap();
        assert!(prepare(display).unwrap().is_readable_within(PATIENCE));
        drop(ready);

        if kind.is_drawn() {
            context.long_draw(Duration::from_millis(20), 0);
        }
        let pending = Subject::new(display, kind).unwrap();
        deliveries.watch(pending.sync).unwrap();
        pending.sync.destroy().unwrap();
        if !matches!(kind, Kind::Reusable | Kind::Client) {
            pending.fire().unwrap();
        }
        context.finish();
        settle(display);
        assert_eq!(deliveries.get(), 0, "{kind:?}");
        expect_idle(display);
    }
}

pub fn terminate_drops_every_event() {
    let (display, deliveries) = (idle_display(), leak(Counter::new()));
    let context = Context::new(display).unwrap();
    let subjects: Vec<_> = Kind::all().map(|kind| Subject::new(display, kind).unwrap()).collect();
    for subject in &subjects {
        deliveries.watch(subject.sync).unwrap();
        subject.fire().unwrap();
    }
    on_drm_event(display, leak(move |_, _: &[u8]| _ = deliveries.add())).unwrap();
    forward(display, &drm_event(1, 32, 0)).unwrap();
    drop(context);

    restart(display);
    expect_idle(display);
    forward(display, &drm_event(1, 32, 0)).unwrap();
    settle(display);
    assert_eq!(deliveries.get(), 0);
}

/// The application frees a callback's data once `eglDestroySync` returns.
fn no_callback_starts_after_destroy_has_returned() {
    let (display, stop) = (idle_display(), leak(Counter::new()));
    let event_loop = Blocked::on(move || run_until(display, || stop.get() == 1));
    for round in 0..2000 {
        let (sync, freed) = (display.reusable_sync().unwrap(), leak(AtomicBool::new(false)));
        on_signal(sync, leak(move |_| assert!(!freed.load(Ordering::SeqCst), "round {round}"))).unwrap();
        sync.signal().unwrap();
        (0..round % 8).for_each(|_| thread::yield_now());
        sync.destroy().unwrap();
        freed.store(true, Ordering::SeqCst);
    }
    stop.watch(display.signaled_sync(EGL_SYNC_REUSABLE_KHR).unwrap()).unwrap();
    event_loop.join();
}
