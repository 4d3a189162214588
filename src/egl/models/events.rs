//! Races in the delivery of events.

use std::sync::Arc;

use loom::sync::atomic::Ordering::Relaxed;
use loom::sync::atomic::{AtomicBool, AtomicU32};

use super::model;
use super::stage::Stage;
use crate::egl::Handle;
use crate::egl::attribs::Attribs;
use crate::khronos::tokens::SIGNALED;

/// Counts the sync's callbacks.
fn count_events(stage: &Stage, sync: Handle) -> Arc<AtomicU32> {
    let count = Arc::new(AtomicU32::new(0));
    let theirs = Arc::clone(&count);
    stage.sync(sync).unwrap().set_handler(Some(Arc::new(move |_| _ = theirs.fetch_add(1, Relaxed)))).unwrap();
    count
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
        stage.display.prepare_events().unwrap();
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
        stage.sync(sync).unwrap().set_handler(Some(Arc::new(check))).unwrap();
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
        stage.sync(sync).unwrap().set_handler(Some(Arc::new(rearm))).unwrap();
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
        stage.sync(sync).unwrap().set_handler(Some(Arc::new(move |_| assert!(!theirs.load(Relaxed))))).unwrap();
        stage.set(sync, SIGNALED).unwrap();
        let event_loop = stage.spawn(|stage| stage.display.dispatch_events());
        stage.sync(sync).unwrap().destroy().unwrap();
        freed.store(true, Relaxed);
        event_loop.join().unwrap().unwrap();
    });
}
