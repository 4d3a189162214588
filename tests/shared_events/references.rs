//! How long an event lives.

use std::os::fd::AsRawFd;

use fenceline_tests::prelude::*;
use fenceline_tests::{Levels, software_display, warm_up};

use crate::bad_input::assert_dead;
use crate::{ANGLE, WATCH, each_event};

pub fn tests() -> Vec<Test> {
    tests![
        an_event_lives_until_its_last_release.shares_process(),
        a_sync_holds_a_reference_and_a_copy_adds_one.shares_process(),
        a_sync_with_no_event_makes_its_own.shares_process(),
        a_rearm_moves_the_reference_to_the_new_event.shares_process(),
        a_failed_call_takes_no_reference.shares_process(),
        only_an_event_sync_has_an_event_to_copy.shares_process(),
        an_imported_fd_stays_the_callers.shares_process(),
        a_waiter_survives_the_last_release.shares_process(),
        an_event_serves_another_display.shares_process(),
        an_event_and_its_waiters_outlive_termination,
        released_events_leave_nothing_behind,
    ]
}

fn an_event_lives_until_its_last_release() {
    let event = display().create_event().unwrap();
    (0..3).for_each(|_| event.retain().unwrap());
    for value in 1..=4 {
        event.signal(value).unwrap();
        event.release().unwrap();
    }
    let successor = display().create_event().unwrap();
    assert_dead(event);
    assert_eq!(successor.value(), Ok(0));
}

fn a_sync_holds_a_reference_and_a_copy_adds_one() {
    let display = display();
    let event = display.create_event().unwrap();
    let sync = display.watch_event(event, 1).unwrap();
    event.release().unwrap();
    assert_eq!([sync.copy_event(), sync.copy_event()], [Ok(event); 2]);
    event.signal(1).unwrap();
    assert_signaled(sync);
    sync.destroy().unwrap();
    assert_eq!([event.release(), event.release()], [Ok(()); 2]);
    assert_dead(event);
}

fn a_sync_with_no_event_makes_its_own() {
    let display = display();
    for attribs in [&[WATCH][..], &[WATCH, (EGL_SYNC_METAL_SHARED_EVENT_OBJECT_ANGLE, 0)]] {
        let [sync, other] = [(); 2].map(|()| display.create_sync(ANGLE, attribs).unwrap());
        let event = sync.copy_event().unwrap();
        assert_eq!(event.value(), Ok(0));
        assert_pending(sync);
        event.signal(1).unwrap();
        assert_signaled(sync);
        assert_pending(other);
        sync.destroy().unwrap();
        event.release().unwrap();
        assert_dead(event);
    }
}

fn a_rearm_moves_the_reference_to_the_new_event() {
    let display = display();
    let [old, new] = [(); 2].map(|()| display.create_event().unwrap());
    let sync = display.watch_event(old, 0).unwrap();
    sync.rearm(&[new.attrib()]).unwrap();
    assert_eq!([old.release(), new.release()], [Ok(()); 2]);
    assert_dead(old);
    assert_eq!(sync.copy_event(), Ok(new));
}

fn a_failed_call_takes_no_reference() {
    let display = display();
    let event = display.create_event().unwrap();
    let (pending, signaled) = (display.create_sync(ANGLE, &[WATCH]).unwrap(), display.signaled_sync(ANGLE).unwrap());
    assert_eq!(display.create_sync(ANGLE, &[event.attrib()]), Err(Error::BAD_MATCH));
    assert_eq!(display.create_sync(ANGLE, &[event.attrib(), WATCH, (EGL_WIDTH, 1)]), Err(Error::BAD_ATTRIBUTE));
    assert_eq!(pending.rearm(&[event.attrib()]), Err(Error::BAD_ACCESS));
    assert_eq!(signaled.rearm(&[event.attrib()]), Err(Error::BAD_MATCH));
    assert_eq!(event.value(), Ok(0));
    event.release().unwrap();
    assert_dead(event);
}

fn only_an_event_sync_has_an_event_to_copy() {
    let display = display();
    for kind in all_types() {
        let copy = display.signaled_sync(kind).unwrap().copy_event().and_then(SharedEvent::value);
        assert_eq!(copy, if kind == ANGLE { Ok(0) } else { Err(Error::BAD_PARAMETER) });
    }
}

fn an_imported_fd_stays_the_callers() {
    let display = display();
    for event in each_event(display) {
        let fd = event.dup_fd().unwrap();
        event.signal(7).unwrap();
        event.release().unwrap();
        display.import_event(&fd).unwrap().release().unwrap();
        assert!(resources::is_open(fd.as_raw_fd()));
        let imported = display.import_event(fd).unwrap();
        assert_eq!(display.import_event(imported.dup_fd().unwrap()).unwrap().value(), Ok(7));
    }
}

fn a_waiter_survives_the_last_release() {
    let display = display();
    for event in each_event(display) {
        let alias = display.import_event(event.dup_fd().unwrap()).unwrap();
        let waiter = Blocked::on(move || event.wait(1, FOREVER));
        event.release().unwrap();
        display.create_event().unwrap().signal(1).unwrap();
        assert!(waiter.is_still_blocked());
        alias.signal(1).unwrap();
        assert_eq!(waiter.join(), Ok(Satisfied));
    }
}

fn an_event_serves_another_display() {
    let (other, display) = (software_display(), display());
    for (maker, user) in [(other, display), (display, other)] {
        let event = maker.create_event().unwrap();
        let watcher = maker.watch_event(event, 3).unwrap();
        let context = Context::new(user).unwrap();
        context.clear(DRAWN);
        let sync = user.signal_after_commands(event, 3).unwrap();
        assert_signals(watcher);
        assert_signals(sync);
    }
}

fn an_event_and_its_waiters_outlive_termination() {
    let display = display();
    let events: Vec<_> = each_event(display).collect();
    let waiters: Vec<_> = events.iter().map(|&event| Blocked::on(move || event.wait(2, FOREVER))).collect();
    events.iter().for_each(|&event| _ = display.watch_event(event, 9).unwrap());
    display.terminate().unwrap();
    for (&event, waiter) in events.iter().zip(waiters) {
        assert!(waiter.is_still_blocked());
        event.signal(2).unwrap();
        assert_eq!(waiter.join(), Ok(Satisfied));
    }
    let fds: Vec<_> = events.iter().map(|event| event.dup_fd().unwrap()).collect();
    display.initialize().unwrap();
    for (event, fd) in events.into_iter().zip(fds) {
        assert_eq!(display.import_event(fd).unwrap().value(), Ok(2));
        assert_signaled(display.watch_event(event, 2).unwrap());
    }
}

fn released_events_leave_nothing_behind() {
    let display = display();
    let context = Context::new(display).unwrap();
    warm_up(&context);
    let round = || {
        for event in each_event(display) {
            let alias = display.import_event(event.dup_fd().unwrap()).unwrap();
            let (watcher, raiser) = (display.watch_event(alias, 2).unwrap(), display.signal_after_commands(event, 1));
            assert_eq!(alias.wait(1, PATIENCE), Ok(Satisfied));
            if Need::Syncobjs.is_expected() {
                watcher.dup_syncobj().unwrap();
            }
            assert_eq!([watcher.destroy(), raiser.unwrap().destroy()], [Ok(()); 2]);
            event.signal(2).unwrap();
            assert_eq!([event.release(), alias.release()], [Ok(()); 2]);
        }
    };
    let mappings = || std::fs::read_to_string("/proc/self/maps").unwrap().matches("memfd:").count();
    (0..5).for_each(|_| round());
    let (before, mapped) = (Levels::now(), mappings());
    (0..60).for_each(|_| round());
    before.with_spare_heap(256 << 10).expect_again();
    eventually("the pages are unmapped", || mappings() <= mapped);
}
