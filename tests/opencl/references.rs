//! Who holds an event, and for how long.

use std::time::Duration;

use fenceline_client::opencl::Event;
use fenceline_client::tokens::*;
use fenceline_client::{Error, FOREVER, SyncObject, Waited};
use fenceline_tests::event_loop::{Counter, dispatch};
use fenceline_tests::{Blocked, Levels, Need, PATIENCE, Syncobj, Test, compute, display, eventually, tests};
use opencl_sys::{CL_COMPLETE, CL_OUT_OF_RESOURCES};

use crate::sharing;

pub fn tests() -> Vec<Test> {
    let tests = tests![
        a_sync_holds_one_reference_until_it_is_destroyed,
        a_rearm_moves_the_reference_to_the_new_event,
        a_failed_call_takes_no_reference,
        an_event_that_never_completes_is_let_go_however_it_was_watched,
        an_event_may_complete_after_its_sync_is_gone,
        a_destroyed_syncs_syncobj_still_signals.needs(&[Need::Syncobjs]),
        an_event_that_only_a_destroyed_sync_holds_is_given_up.needs(&[Need::Syncobjs]),
        terminate_lets_go_of_events_and_they_may_complete_later,
    ];
    sharing(tests)
}

fn user_event() -> Event {
    let event = compute().context.user_event().unwrap();
    assert_eq!(event.references(), Ok(1));
    event
}

/// A thread of the driver may hold on for a moment.
#[track_caller]
fn expect_let_go(event: &Event) {
    eventually("the driver has released the event", || event.references() == Ok(1));
}

fn a_sync_holds_one_reference_until_it_is_destroyed() {
    for complete in [false, true] {
        let event = user_event();
        let sync = display().cl_sync(&event).unwrap();
        if complete {
            event.complete().unwrap();
        }
        assert_eq!(sync.is_signaled(), Ok(complete));
        assert_eq!(event.references(), Ok(2));
        sync.destroy().unwrap();
        assert_eq!(event.references(), Ok(1));
    }
}

fn a_rearm_moves_the_reference_to_the_new_event() {
    let (first, second) = (user_event(), user_event());
    let sync = display().cl_sync(&first).unwrap();
    first.complete().unwrap();
    sync.rearm(&[first.attrib()]).unwrap();
    assert_eq!(first.references(), Ok(2));
    sync.rearm(&[second.attrib()]).unwrap();
    assert_eq!((first.references(), second.references()), (Ok(1), Ok(2)));
    second.complete().unwrap();
}

fn a_failed_call_takes_no_reference() {
    let (display, held, offered) = (display(), user_event(), user_event());
    let sync = display.cl_sync(&held).unwrap();
    let spoilt = [offered.attrib(), (EGL_WIDTH, 1)];
    assert_eq!(display.create_sync(EGL_SYNC_CL_EVENT, &spoilt), Err(Error::BAD_ATTRIBUTE));
    assert_eq!(sync.rearm(&[offered.attrib()]), Err(Error::BAD_ACCESS));
    held.complete().unwrap();
    assert_eq!(sync.rearm(&spoilt), Err(Error::BAD_ATTRIBUTE));
    assert_eq!((held.references(), offered.references()), (Ok(2), Ok(1)));
    sync.destroy().unwrap();
    assert_eq!(sync.rearm(&[offered.attrib()]), Err(Error::BAD_PARAMETER));
    assert_eq!((held.references(), offered.references()), (Ok(1), Ok(1)));
}

/// Each way of making the driver look after a pending sync.
const WATCHES: [fn(SyncObject); 3] = [
    |_| (),
    |sync| assert_eq!(sync.wait(Duration::from_millis(5)), Ok(Waited::TimedOut)),
    |sync| assert_eq!(Counter::of(sync).get(), 0),
];

fn an_event_that_never_completes_is_let_go_however_it_was_watched() {
    for watch in WATCHES {
        let event = user_event();
        let sync = display().cl_sync(&event).unwrap();
        watch(sync);
        sync.destroy().unwrap();
        expect_let_go(&event);
    }
}

fn an_event_may_complete_after_its_sync_is_gone() {
    let (display, old, new) = (display(), user_event(), user_event());
    let gone = display.cl_sync(&old).unwrap();
    let deliveries = Counter::of(gone);
    gone.destroy().unwrap();
    // The next sync is likely to take the place of the last.
    let successor = display.cl_sync(&new).unwrap();
    deliveries.watch(successor).unwrap();
    old.complete().unwrap();
    assert_eq!(successor.wait(Duration::from_millis(20)), Ok(Waited::TimedOut));
    dispatch(display).unwrap();
    assert_eq!(deliveries.get(), 0);
    successor.destroy().unwrap();
    new.complete().unwrap();
    [old, new].iter().for_each(expect_let_go);
}

fn terminate_lets_go_of_events_and_they_may_complete_later() {
    let first = display();
    let events = [(); 4].map(|()| user_event());
    let syncs = events.each_ref().map(|event| first.cl_sync(event).unwrap());
    syncs.into_iter().zip(WATCHES).for_each(|(sync, watch)| watch(sync));
    let waiter = Blocked::on(move || syncs[3].wait(FOREVER));
    first.terminate().unwrap();
    assert_eq!(waiter.join(), Err(Error::BAD_DISPLAY));
    events.iter().for_each(expect_let_go);

    events[..2].iter().for_each(|event| event.complete().unwrap());
    let fresh = user_event();
    let sync = display().cl_sync(&fresh).unwrap();
    events[2..].iter().for_each(|event| event.complete().unwrap());
    assert_eq!(sync.is_signaled(), Ok(false));
    fresh.complete().unwrap();
    assert_eq!(sync.is_signaled(), Ok(true));
}

/// The syncobj's holder is a waiter, so the event is kept until it has ended.
fn a_destroyed_syncs_syncobj_still_signals() {
    for status in [CL_COMPLETE, CL_OUT_OF_RESOURCES] {
        let event = user_event();
        let sync = display().cl_sync(&event).unwrap();
        let syncobj = Syncobj::open(sync.dup_syncobj().unwrap());
        sync.destroy().unwrap();
        assert!(!syncobj.signals_within(Duration::from_millis(300)));
        event.set_status(status).unwrap();
        assert!(syncobj.signals_within(PATIENCE), "after status {status}");
        expect_let_go(&event);
    }
}

fn an_event_that_only_a_destroyed_sync_holds_is_given_up() {
    let (display, _) = (display(), compute());
    let before = Levels { heap: usize::MAX, ..Levels::settled() };
    for _ in 0..10 {
        let sync = display.cl_sync(&user_event()).unwrap();
        sync.dup_syncobj().and_then(|_| sync.destroy()).unwrap();
    }
    before.expect_again();
}
