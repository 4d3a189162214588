//! loom runs the real front end through the interleavings of each race here. A lost wake-up shows as a deadlock.
//!
//! `tools/mutants` checks that the models notice a missing wake-up or a weakened ordering.

mod stage;

use std::sync::Arc;

use loom::sync::atomic::Ordering::Relaxed;
use loom::sync::atomic::{AtomicBool, AtomicU32};

use self::stage::Stage;
use super::attribs::Attribs;
use super::{Code, Handle};
use crate::host::tokens::{SIGNALED, UNSIGNALED};
use crate::util::time::Waited;

fn model(race: impl Fn(Arc<Stage>) + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = builder.preemption_bound.or(Some(3));
    builder.max_branches = 10_000;
    builder.check(move || race(Stage::new()));
}

/// Counts the sync's callbacks.
fn count_events(stage: &Stage, sync: Handle) -> Arc<AtomicU32> {
    let count = Arc::new(AtomicU32::new(0));
    let theirs = Arc::clone(&count);
    stage.sync(sync).unwrap().set_callback(Some(Arc::new(move |_| _ = theirs.fetch_add(1, Relaxed)))).unwrap();
    count
}

#[test]
fn a_signal_wakes_every_waiter() {
    model(|stage| {
        let sync = stage.reusable().unwrap();
        let waiters = [(); 2].map(|()| stage.spawn(move |stage| stage.wait(sync)));
        stage.set(sync, SIGNALED).unwrap();
        for waiter in waiters {
            assert_eq!(waiter.join().unwrap(), Ok(Waited::Signalled));
        }
    });
}

#[test]
fn whoever_sees_a_signal_sees_the_work_before_it() {
    model(|stage| {
        let (sync, pixels) = (stage.reusable().unwrap(), Arc::new(AtomicBool::new(false)));
        let theirs = Arc::clone(&pixels);
        let reader = stage.spawn(move |stage| assert!(!stage.is_signalled(sync).unwrap() || theirs.load(Relaxed)));
        pixels.store(true, Relaxed);
        stage.set(sync, SIGNALED).unwrap();
        reader.join().unwrap();
    });
}

#[test]
fn a_pulse_releases_a_thread_that_was_waiting() {
    model(|stage| {
        let sync = stage.reusable().unwrap();
        let waiter = stage.spawn(move |stage| stage.wait(sync));
        while !stage.sync(sync).unwrap().has_sleepers() {
            loom::thread::yield_now();
        }
        stage.set(sync, SIGNALED).unwrap();
        stage.set(sync, UNSIGNALED).unwrap();
        assert_eq!(waiter.join().unwrap(), Ok(Waited::Signalled));
    });
}

#[test]
fn of_two_racing_rearms_one_wins() {
    model(|stage| {
        let sync = stage.fence(1);
        stage.renderer.finish_up_to(1);
        let rival = stage.spawn(move |stage| stage.rearm_fence(sync, 2));
        let mut codes = [stage.rearm_fence(sync, 3), rival.join().unwrap()].map(|result| result.err().map(|e| e.code));
        codes.sort_by_key(Option::is_some);
        assert_eq!(codes, [None, Some(Code::BadAccess)]);
        assert_eq!(stage.is_signalled(sync), Ok(false));
    });
}

#[test]
fn a_late_observer_of_one_arming_never_signals_the_next() {
    model(|stage| {
        let sync = stage.fence(1);
        stage.renderer.finish_up_to(1);
        let observer = stage.spawn(move |stage| stage.is_signalled(sync));
        stage.rearm_fence(sync, 2).unwrap();
        observer.join().unwrap().unwrap();
        assert_eq!(stage.is_signalled(sync), Ok(false));
    });
}

#[test]
fn destroying_a_reusable_sync_releases_its_waiter() {
    model(|stage| {
        let sync = stage.reusable().unwrap();
        let waiter = stage.spawn(move |stage| stage.wait(sync).map_err(|error| error.code));
        stage.sync(sync).unwrap().destroy().unwrap();
        assert!(matches!(waiter.join().unwrap(), Ok(Waited::Signalled) | Err(Code::BadParameter)));
    });
}

#[test]
fn destroying_a_fence_does_not_release_its_waiter_before_the_work_ends() {
    model(|stage| {
        let (sync, pixels) = (stage.fence(1), Arc::new(AtomicBool::new(false)));
        let theirs = Arc::clone(&pixels);
        let waiter = stage.spawn(move |stage| assert!(stage.wait(sync).is_err() || theirs.load(Relaxed)));
        stage.sync(sync).unwrap().destroy().unwrap();
        pixels.store(true, Relaxed);
        stage.renderer.finish_up_to(1);
        waiter.join().unwrap();
    });
}

#[test]
fn a_stale_handle_never_reaches_the_sync_that_took_its_slot() {
    model(|stage| {
        let old = stage.reusable().unwrap();
        let straggler = stage.spawn(move |stage| _ = stage.set(old, SIGNALED));
        stage.sync(old).unwrap().destroy().unwrap();
        let new = stage.reusable().unwrap();
        straggler.join().unwrap();
        assert_eq!(stage.is_signalled(new), Ok(false));
    });
}

#[test]
fn terminating_fails_a_waiter_on_unfinished_work() {
    model(|stage| {
        let sync = stage.fence(1);
        let waiter = stage.spawn(move |stage| stage.wait(sync));
        stage.display.terminate(|| true);
        assert!(waiter.join().unwrap().is_err());
    });
}

#[test]
fn terminating_leaves_no_sync_and_no_waiter_that_raced_with_it() {
    model(|stage| {
        let racer = stage.spawn(|stage| stage.reusable().inspect(|sync| _ = stage.wait(*sync)));
        stage.display.terminate(|| true);
        assert!(racer.join().unwrap().and_then(|sync| stage.sync(sync).map(drop)).is_err());
    });
}

#[test]
fn each_signal_is_delivered_once_whoever_notices_it() {
    model(|stage| {
        let sync = stage.fence(1);
        let events = count_events(&stage, sync);
        let renderer = stage.spawn(|stage| stage.renderer.finish_up_to(1));
        let rearmer = stage.spawn(move |stage| stage.wait(sync).and_then(|_| stage.rearm_fence(sync, 2)));
        stage.display.dispatch_events().unwrap();
        renderer.join().unwrap();
        rearmer.join().unwrap().unwrap();
        stage.display.dispatch_events().unwrap();
        assert_eq!(events.load(Relaxed), 1);
    });
}

#[test]
fn a_callback_that_is_set_while_the_sync_signals_runs_once() {
    model(|stage| {
        let sync = stage.reusable().unwrap();
        let signaller = stage.spawn(move |stage| {
            stage.set(sync, SIGNALED).and_then(|()| stage.sync(sync)?.unsignal(&Attribs::default()))?;
            stage.set(sync, SIGNALED)
        });
        let events = count_events(&stage, sync);
        signaller.join().unwrap().unwrap();
        stage.display.dispatch_events().unwrap();
        // Twice only if it was set in time for the first signal as well.
        assert!(matches!(events.load(Relaxed), 1 | 2));
    });
}

#[test]
fn the_fd_is_readable_exactly_while_an_event_is_undelivered() {
    model(|stage| {
        let sync = stage.reusable().unwrap();
        let events = count_events(&stage, sync);
        let signaller = stage.spawn(move |stage| stage.set(sync, SIGNALED));
        stage.display.prepare_events().unwrap();
        stage.display.dispatch_events().unwrap();
        assert!(events.load(Relaxed) == 0 || !stage.is_fd_readable());
        signaller.join().unwrap().unwrap();
        assert_eq!(stage.is_fd_readable(), events.load(Relaxed) == 0);
    });
}

#[test]
fn the_fd_is_readable_once_a_signal_returns_whoever_else_is_signalling() {
    model(|stage| {
        let syncs = [(); 2].map(|()| stage.reusable().inspect(|sync| _ = count_events(&stage, *sync)).unwrap());
        assert!(!stage.is_fd_readable());
        let rival = stage.spawn(move |stage| stage.set(syncs[0], SIGNALED));
        stage.set(syncs[1], SIGNALED).unwrap();
        assert!(stage.is_fd_readable());
        rival.join().unwrap().unwrap();
    });
}

#[test]
fn a_callback_finds_its_sync_signalled() {
    model(|stage| {
        let (sync, theirs) = (stage.reusable().unwrap(), Arc::downgrade(&stage));
        let check = move |_: &_| assert_eq!(theirs.upgrade().unwrap().is_signalled(sync), Ok(true));
        stage.sync(sync).unwrap().set_callback(Some(Arc::new(check))).unwrap();
        stage.display.prepare_events().unwrap();
        let signaller = stage.spawn(move |stage| stage.set(sync, SIGNALED));
        stage.display.dispatch_events().unwrap();
        signaller.join().unwrap().unwrap();
    });
}

#[test]
fn a_callback_may_rearm_before_the_rearm_that_caused_it_has_returned() {
    model(|stage| {
        let (sync, theirs, events) = (stage.fence(1), Arc::downgrade(&stage), AtomicU32::new(0));
        stage.renderer.finish_up_to(2);
        let rearm = move |_: &_| {
            if events.fetch_add(1, Relaxed) == 1 {
                theirs.upgrade().unwrap().rearm_fence(sync, 3).unwrap();
            }
        };
        stage.sync(sync).unwrap().set_callback(Some(Arc::new(rearm))).unwrap();
        stage.display.dispatch_events().unwrap();
        let rearmer = stage.spawn(move |stage| stage.rearm_fence(sync, 2));
        stage.display.dispatch_events().unwrap();
        rearmer.join().unwrap().unwrap();
    });
}

#[test]
fn no_callback_runs_after_its_sync_is_destroyed() {
    model(|stage| {
        let (sync, freed) = (stage.reusable().unwrap(), Arc::new(AtomicBool::new(false)));
        let theirs = Arc::clone(&freed);
        stage.sync(sync).unwrap().set_callback(Some(Arc::new(move |_| assert!(!theirs.load(Relaxed))))).unwrap();
        stage.set(sync, SIGNALED).unwrap();
        let event_loop = stage.spawn(|stage| stage.display.dispatch_events());
        stage.sync(sync).unwrap().destroy().unwrap();
        freed.store(true, Relaxed);
        event_loop.join().unwrap().unwrap();
    });
}
