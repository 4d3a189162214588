//! No fence signals before its own work.

use std::thread;

use fenceline_client::fd::is_readable_within;
use fenceline_tests::event_loop::{Counter, dispatch};
use fenceline_tests::prelude::*;
use fenceline_tests::{HeldFrames, Kind, Subject, Syncobj, effort};

pub fn tests() -> Vec<Test> {
    tests![
        a_frame_that_outlasts_its_vgem_fence_is_not_reported_finished
            .needs(&[Need::Vgem])
            .env("FENCELINE_FENCES", "vgem")
            .holds_frames(),
        fences_of_several_threads_never_signal_before_their_own_work.shares_process(),
        sync_files_of_several_threads_never_signal_before_their_own_work.shares_process().on_all_sources(),
        a_later_fence_of_another_context_does_not_stand_for_an_earlier_one.shares_process(),
    ]
}

fn a_frame_that_outlasts_its_vgem_fence_is_not_reported_finished() {
    let display = display();
    let context = Context::new(display).unwrap();
    context.prepare_long_draws();
    let held = HeldFrames::start();
    let drawing = context.watched_draw(Duration::from_millis(300), DRAWN);
    let sync = display.native_fence().unwrap();
    let (fd, deliveries) = (sync.dup_fence().unwrap(), Counter::of(sync));
    let waiter = Blocked::on(move || sync.wait(FOREVER));
    assert!(is_readable_within(&fd, PATIENCE).unwrap());

    dispatch(display).unwrap();
    let exporter = Blocked::on(move || sync.dup_fence().unwrap());
    let seen = (sync.is_signaled(), sync.wait(Duration::from_millis(50)), sync.rearm(&[]), deliveries.get());
    assert_eq!(seen, (Ok(false), Ok(TimedOut), Err(Error::BAD_ACCESS), 0));
    assert!(waiter.is_still_blocked() && exporter.is_still_blocked() && !drawing.is_finished());
    drop(held);
    assert_eq!(sync.wait(FOREVER), Ok(Satisfied));
    assert!(drawing.is_finished());
    assert_eq!(waiter.join(), Ok(Satisfied));
    assert!(is_readable_within(exporter.join(), Duration::ZERO).unwrap());

    // The source is none the worse for it.
    let other = Context::new(display).unwrap();
    let (fd, drawing) = during_draw(&other, || display.native_fence().unwrap().dup_fence().unwrap());
    assert!(is_readable_within(fd, PATIENCE).unwrap() && drawing.is_finished());
}

/// Three threads draw frames of unequal length, two at a time. Both functions get a number to vary by.
fn race<Fence>(place: fn(Display, usize) -> Fence, wait: fn(Fence, usize)) {
    let display = display();
    let draw = |thread: usize| {
        let context = Context::new(display).unwrap();
        for round in 0..effort(48, 8) {
            let frames = [0, 1].map(|frame| {
                let drawing = context.watched_draw(Duration::from_millis(((thread + round + frame) % 3 * 6) as u64), 0);
                (drawing, place(display, round + frame))
            });
            for (drawing, fence) in frames {
                wait(fence, round);
                assert!(drawing.is_finished(), "thread {thread}, round {round}");
            }
        }
    };
    thread::scope(|scope| (0..3).for_each(|thread| _ = scope.spawn(move || draw(thread))));
}

fn fences_of_several_threads_never_signal_before_their_own_work() {
    race(
        |display, turn| Subject::new(display, Kind::drawn().cycle().nth(turn).unwrap()).unwrap(),
        |subject, turn| match turn % 4 {
            0 => eventually("the status is signalled", || subject.sync.is_signaled().unwrap()),
            1 if Need::Syncobjs.is_expected() => {
                assert!(Syncobj::open(subject.sync.dup_syncobj().unwrap()).signals_within(PATIENCE));
            }
            2 if Need::Syncobjs.is_expected() => {
                let (timeline, point) = subject.sync.dup_timeline_point().unwrap();
                assert!(Syncobj::open(timeline).reaches_within(point, PATIENCE));
            }
            _ => assert_signals(subject.sync),
        },
    );
}

fn sync_files_of_several_threads_never_signal_before_their_own_work() {
    race(
        |display, _| Subject::new(display, Kind::Native).unwrap().sync.dup_fence().unwrap(),
        |fd, _| assert!(is_readable_within(fd, PATIENCE).unwrap()),
    );
}

fn a_later_fence_of_another_context_does_not_stand_for_an_earlier_one() {
    let display = display();
    let (idle, busy) = (Context::new(display).unwrap(), Context::new(display).unwrap());
    for kind in Kind::drawn() {
        let drawing = busy.watched_draw(Duration::from_millis(100), 0);
        let slow = Subject::new(display, kind).unwrap();
        idle.make_current().unwrap();
        for _ in 0..3 {
            assert_signals(Subject::new(display, kind).unwrap().sync);
        }
        busy.make_current().unwrap();
        assert!(!slow.sync.is_signaled().unwrap() || drawing.is_finished(), "{kind:?}");
        assert_signals(slow.sync);
        assert!(drawing.is_finished(), "{kind:?}");
    }
}
