//! Races between signalling, waiting, rearming, destroying and terminating.

use std::sync::Arc;

use loom::sync::atomic::AtomicBool;
use loom::sync::atomic::Ordering::Relaxed;

use super::model;
use crate::egl::Code;
use crate::khronos::tokens::{SIGNALED, UNSIGNALED};
use crate::pipe::Waited;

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
        while !stage.has_sleepers(sync) {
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
fn terminating_leaves_no_sync_whose_creation_had_begun() {
    model(|stage| {
        let session = stage.display.session().unwrap();
        let creator = stage.spawn(move |stage| stage.fence_in(&session, 1));
        stage.display.terminate(|| true);
        assert!(creator.join().unwrap().and_then(|sync| stage.sync(sync).map(drop)).is_err());
    });
}
