//! Events that the end of some drawing raises.

use std::fs::File;
use std::os::fd::AsFd;

use fenceline_tests::prelude::*;
use fenceline_tests::shared_page;

use crate::libdrm::{LIBDRM, Libdrm};
use crate::{ANGLE, each_event};

pub fn tests() -> Vec<Test> {
    tests![
        the_event_reaches_its_target_when_the_drawing_ends.shares_process(),
        the_event_rises_with_no_further_call_even_if_the_sync_is_gone.builds(LIBDRM).shares_process(),
        a_target_that_is_reached_already_still_waits_for_the_drawing.shares_process(),
        two_default_targets_in_a_row_are_the_same_value.shares_process(),
        each_value_comes_with_its_own_frame.shares_process(),
        no_observer_sees_the_value_fall.builds(LIBDRM).shares_process(),
        a_signal_on_a_syncobj_waits_behind_promised_drawing.needs(&[Need::Syncobjs]).shares_process(),
        after_the_highest_value_the_event_wraps_to_zero.shares_process(),
        a_wrap_does_not_hide_the_highest_value_from_a_sync.shares_process(),
        the_event_still_rises_after_termination,
        a_gpu_raises_the_event_with_no_thread.needs(&[Need::Gpu, Need::Syncobjs]).builds(LIBDRM),
    ]
}

/// Reads an event's value without EGL.
enum Observer {
    Page(File),
    Syncobj(Libdrm),
}

impl Observer {
    fn of(event: SharedEvent) -> Self {
        let file = File::from(event.dup_fd().unwrap());
        if file.metadata().unwrap().len() == 0 { Self::Syncobj(Libdrm::holding(file)) } else { Self::Page(file) }
    }

    fn value(&self) -> u64 {
        match self {
            Self::Page(page) => shared_page::value(page),
            Self::Syncobj(libdrm) => libdrm.value(),
        }
    }
}

/// A new base for each attempt of [`during_draw`], with the event brought up to it first.
fn next_base(event: SharedEvent, base: &mut u64) -> u64 {
    *base += 100;
    event.signal(*base).unwrap();
    assert_eq!(event.wait(*base, PATIENCE), Ok(Satisfied));
    *base
}

fn the_event_reaches_its_target_when_the_drawing_ends() {
    let display = display();
    let context = Context::new(display).unwrap();
    for event in each_event(display) {
        let mut base = 0;
        let ((sync, seen), drawing) = during_draw(&context, || {
            let target = next_base(event, &mut base) + 5;
            let sync = display.signal_after_commands(event, target).unwrap();
            (sync, (event.value(), event.wait(target, Duration::from_millis(5)), sync.is_signaled()))
        });
        assert_eq!(seen, (Ok(base), Ok(TimedOut), Ok(false)));
        assert_eq!(event.wait(base + 1, PATIENCE), Ok(Satisfied));
        assert!(drawing.is_finished());
        assert_eq!(event.value(), Ok(base + 5));
        assert_signaled(sync);
    }
}

fn the_event_rises_with_no_further_call_even_if_the_sync_is_gone() {
    let display = display();
    let context = Context::new(display).unwrap();
    for event in each_event(display) {
        let observer = Observer::of(event);
        let drawing = context.watched_draw(Duration::from_millis(100), DRAWN);
        display.signal_after_commands(event, 7).unwrap().destroy().unwrap();
        event.release().unwrap();
        eventually("the event rises", || observer.value() == 7);
        assert!(drawing.is_finished());
    }
}

fn a_target_that_is_reached_already_still_waits_for_the_drawing() {
    let display = display();
    let context = Context::new(display).unwrap();
    for event in each_event(display) {
        event.signal(10).unwrap();
        let ((syncs, statuses), drawing) = during_draw(&context, || {
            let syncs = [10, 4, 0].map(|target| display.signal_after_commands(event, target).unwrap());
            (syncs, syncs.map(SyncObject::is_signaled))
        });
        assert_eq!(statuses, [Ok(false); 3]);
        assert_signals(syncs[2]);
        assert!(drawing.is_finished());
        assert_eq!(event.value(), Ok(10));
    }
}

fn two_default_targets_in_a_row_are_the_same_value() {
    let display = display();
    let context = Context::new(display).unwrap();
    for event in each_event(display) {
        let mut base = 0;
        let ((second, value), _) = during_draw(&context, || {
            next_base(event, &mut base);
            let [_, second] = [(); 2].map(|()| display.create_sync(ANGLE, &[event.attrib()]).unwrap());
            (second, event.value())
        });
        assert_eq!(value, Ok(base));
        assert_signals(second);
        assert_eq!(event.value(), Ok(base + 1));
    }
}

fn each_value_comes_with_its_own_frame() {
    let display = display();
    let context = Context::new(display).unwrap();
    for event in each_event(display) {
        let frame = |number| {
            let drawing = context.watched_draw(Duration::from_millis(15), DRAWN);
            display.signal_after_commands(event, number).unwrap().destroy().unwrap();
            drawing
        };
        let frames: Vec<_> = (1..=6).map(frame).collect();
        eventually("the last frame ends", || {
            let value = event.value().unwrap() as usize;
            assert!(frames[..value].iter().all(|drawing| drawing.is_finished()), "{value} came early");
            value == frames.len()
        });
    }
}

/// Through another handle, aims at values below, at and above the one that the parent has promised.
fn aim_around(parent: Channel) {
    let display = display();
    let _context = Context::new(display).unwrap();
    parent.send(0, &[]);
    let (_, [fd]) = parent.receive();
    let event = display.import_event(fd).unwrap();
    while let Ok((promised, _)) = fenceline_client::fd::receive(parent.socket()) {
        for value in [promised - 3, promised, promised + 3, promised + 1] {
            event.signal(value).unwrap();
            display.signal_after_commands(event, value).unwrap();
        }
        parent.send(0, &[]);
    }
}

fn no_observer_sees_the_value_fall() {
    let display = display();
    let context = Context::new(display).unwrap();
    for event in each_event(display) {
        let (observer, peer) = (Observer::of(event), Peer::spawn(aim_around));
        peer.receive_number();
        peer.send(0, &[event.dup_fd().unwrap().as_fd()]);
        let (mut base, mut highest) = (0, 0);
        let mut look = || {
            for value in [observer.value(), event.value().unwrap()] {
                assert!(value >= highest, "the value fell from {highest} to {value}");
                highest = value;
            }
            highest
        };
        let (syncs, _) = during_draw(&context, || {
            let promised = next_base(event, &mut base) + 10;
            let syncs = [0, 0, -5, 5, 2, -20].map(|offset| {
                let sync = display.signal_after_commands(event, promised.wrapping_add_signed(offset)).unwrap();
                look();
                sync
            });
            for offset in [-8, 0, 5, 8, 6] {
                event.signal(promised.wrapping_add_signed(offset)).unwrap();
                look();
            }
            peer.send(promised + 8, &[]);
            peer.receive_number();
            look();
            syncs
        });
        eventually("the event reaches the highest target", || look() == base + 21);
        syncs.into_iter().for_each(assert_signals);
        assert_eq!(look(), base + 21);
        peer.join();
    }
}

fn a_signal_on_a_syncobj_waits_behind_promised_drawing() {
    let display = display();
    let context = Context::new(display).unwrap();
    let (event, mut base) = (display.create_event().unwrap(), 0);
    let (value, drawing) = during_draw(&context, || {
        display.signal_after_commands(event, next_base(event, &mut base) + 1).unwrap();
        event.signal(base + 2).unwrap();
        event.value()
    });
    assert_eq!(value, Ok(base));
    assert_eq!(event.wait(base + 2, PATIENCE), Ok(Satisfied));
    assert!(drawing.is_finished());
}

fn after_the_highest_value_the_event_wraps_to_zero() {
    let display = display();
    let context = Context::new(display).unwrap();
    for event in each_event(display) {
        let (observer, alias) = (Observer::of(event), display.import_event(event.dup_fd().unwrap()).unwrap());
        let mut last: Option<SyncObject> = None;
        let (seen, drawing) = during_draw(&context, || {
            last.into_iter().for_each(assert_signals);
            event.signal(u64::MAX).unwrap();
            let sync = *last.insert(display.create_sync(ANGLE, &[event.attrib()]).unwrap());
            (sync.is_signaled(), event.value(), alias.value())
        });
        assert_eq!(seen, (Ok(false), Ok(u64::MAX), Ok(u64::MAX)));
        eventually("the event wraps", || observer.value() == 0);
        assert!(drawing.is_finished());
        let sync = last.unwrap();
        assert_signals(sync);
        assert_eq!([event.value(), alias.value()], [Ok(0); 2]);

        assert_eq!(alias.wait(1, Duration::from_millis(5)), Ok(TimedOut));
        sync.rearm(&[]).unwrap();
        assert_eq!(alias.wait(1, PATIENCE), Ok(Satisfied));
        assert_eq!(observer.value(), 1);
    }
}

fn a_wrap_does_not_hide_the_highest_value_from_a_sync() {
    let display = display();
    let _context = Context::new(display).unwrap();
    for event in each_event(display) {
        let unobserved = display.watch_event(event, u64::MAX).unwrap();
        let waiter = Blocked::on(move || event.wait(u64::MAX, FOREVER));
        let raiser = display.signal_after_commands(event, u64::MAX).unwrap();
        assert_eq!(event.wait(u64::MAX, PATIENCE), Ok(Satisfied));
        assert_signals(display.create_sync(ANGLE, &[event.attrib()]).unwrap());
        assert_eq!(event.value(), Ok(0));
        assert_eq!(waiter.join(), Ok(Satisfied));
        assert_signaled(unobserved);
        assert_signaled(raiser);
    }
}

fn the_event_still_rises_after_termination() {
    let display = display();
    let context = Context::new(display).unwrap();
    let events: Vec<_> = each_event(display).collect();
    let drawing = context.watched_draw(Duration::from_millis(300), DRAWN);
    events.iter().for_each(|&event| _ = display.signal_after_commands(event, 1).unwrap());
    let terminator = std::thread::spawn(move || display.terminate());
    for event in events {
        assert_eq!(event.wait(1, PATIENCE), Ok(Satisfied));
        assert!(drawing.is_finished());
    }
    terminator.join().unwrap().unwrap();
}

fn a_gpu_raises_the_event_with_no_thread() {
    let display = display();
    let context = Context::new(display).unwrap();
    let event = display.create_event().unwrap();
    let libdrm = Libdrm::holding(event.dup_fd().unwrap());
    let mut target = 0;
    let (promised, drawing) = during_draw(&context, || {
        target += 1;
        display.signal_after_commands(event, target).unwrap();
        libdrm.last_submitted()
    });
    assert_eq!(promised, target, "the kernel holds the fence from the start");
    libdrm.wait(target);
    assert!(drawing.is_finished());
    assert_eq!(resources::driver_threads(), []);
}
