//! Who may signal a sync, and whom that releases.

use std::thread;

use fenceline_tests::prelude::*;
use nix::unistd::gettid;

pub fn tests() -> Vec<Test> {
    let all = tests![
        a_reusable_sync_follows_its_mode,
        a_bad_mode_is_a_bad_attribute,
        only_a_reusable_sync_takes_a_mode,
        a_client_sync_signals_once_and_takes_no_attributes,
        only_a_client_sync_takes_a_client_signal,
        a_signal_satisfies_every_waiter_timed_or_not,
        a_signal_releases_no_waiter_of_another_sync,
        a_signal_that_is_taken_back_at_once_still_releases_every_waiter,
        unsignalling_a_pending_sync_releases_nobody,
        destroying_releases_waiters_only_on_a_reusable_or_client_sync,
        two_threads_never_lose_a_wake_up,
        a_query_of_a_pending_sync_does_not_sleep,
    ];
    all.into_iter().map(Test::shares_process).collect()
}

fn waiters(sync: SyncObject) -> [Blocked<Result<fenceline_client::Waited, Error>>; 3] {
    [FOREVER, PATIENCE * 10, FOREVER].map(|timeout| Blocked::on(move || sync.wait(timeout)))
}

fn a_reusable_sync_follows_its_mode() {
    let sync = display().reusable_sync().unwrap();
    for mode in [EGL_UNSIGNALED, EGL_SIGNALED, EGL_SIGNALED, EGL_UNSIGNALED, EGL_UNSIGNALED, EGL_SIGNALED] {
        sync.set_status(mode).unwrap();
        if mode == EGL_SIGNALED { assert_signaled(sync) } else { assert_pending(sync) }
    }
}

fn a_bad_mode_is_a_bad_attribute() {
    let sync = display().reusable_sync().unwrap();
    for mode in [EGL_FALSE, EGL_TRUE, EGL_CONDITION_SATISFIED] {
        assert_eq!(sync.set_status(mode), Err(Error::BAD_ATTRIBUTE));
    }
    assert_pending(sync);
}

fn only_a_reusable_sync_takes_a_mode() {
    let display = display();
    for kind in all_types().into_iter().filter(|&kind| kind != EGL_SYNC_REUSABLE_KHR) {
        let sync = display.signaled_sync(kind).unwrap();
        assert_eq!([sync.signal(), sync.set_status(EGL_UNSIGNALED)], [Err(Error::BAD_MATCH); 2]);
        assert_signaled(sync);
    }
}

fn a_client_sync_signals_once_and_takes_no_attributes() {
    let sync = display().create_sync(EGL_SYNC_CLIENT_EXT, &[]).unwrap();
    assert_eq!(sync.client_signal(&[(EGL_SYNC_STATUS, EGL_SIGNALED as EGLAttrib)]), Err(Error::BAD_ATTRIBUTE));
    assert_pending(sync);
    for _ in 0..2 {
        sync.client_signal(&[]).unwrap();
        assert_signaled(sync);
    }
}

fn only_a_client_sync_takes_a_client_signal() {
    let display = display();
    for gate in gates().filter(|&gate| gate != Kind::Client) {
        let gated = Gated::new(display, gate);
        assert_eq!(gated.sync.client_signal(&[]), Err(Error::BAD_ACCESS));
        assert_pending(gated.sync);
    }
    assert_eq!(display.signaled_sync(EGL_SYNC_FENCE).unwrap().client_signal(&[]), Err(Error::BAD_ACCESS));
}

fn a_signal_satisfies_every_waiter_timed_or_not() {
    for gate in gates() {
        let gated = Gated::new(display(), gate);
        let waiters = waiters(gated.sync);
        gated.open();
        assert_eq!(waiters.map(Blocked::join), [Ok(Satisfied); 3]);
        assert_signaled(gated.sync);
    }
}

fn a_signal_releases_no_waiter_of_another_sync() {
    for gate in gates() {
        let [first, second] = [(); 2].map(|()| Gated::new(display(), gate));
        let [early, late] = [first.sync, second.sync].map(|sync| Blocked::on(move || sync.wait(FOREVER)));
        first.open();
        assert_eq!(early.join(), Ok(Satisfied));
        assert!(late.is_still_blocked());
        second.open();
        assert_eq!(late.join(), Ok(Satisfied));
    }
}

fn a_signal_that_is_taken_back_at_once_still_releases_every_waiter() {
    for gate in gates() {
        let mut gated = Gated::new(display(), gate);
        for round in 0..4 {
            let waiters = waiters(gated.sync);
            gated.open();
            if gate == Kind::Reusable && round % 2 == 0 {
                gated.sync.set_status(EGL_UNSIGNALED).unwrap();
            } else {
                gated.rearm();
            }
            assert_eq!(waiters.map(Blocked::join), [Ok(Satisfied); 3]);
            assert_pending(gated.sync);
        }
    }
}

fn unsignalling_a_pending_sync_releases_nobody() {
    let sync = display().reusable_sync().unwrap();
    let waiter = Blocked::on(move || sync.wait(FOREVER));
    sync.set_status(EGL_UNSIGNALED).unwrap();
    assert_eq!(sync.rearm(&[]), Err(Error::BAD_ACCESS));
    assert!(waiter.is_still_blocked());
    sync.signal().unwrap();
    assert_eq!(waiter.join(), Ok(Satisfied));
}

fn destroying_releases_waiters_only_on_a_reusable_or_client_sync() {
    let display = display();
    for gate in gates() {
        let gated = Gated::new(display, gate);
        let waiters = waiters(gated.sync);
        gated.sync.destroy().unwrap();
        assert_eq!(gated.sync.is_signaled(), Err(Error::BAD_PARAMETER));
        // This one may take the place of the destroyed sync, and is no concern of its waiters.
        let successor = display.signaled_sync(EGL_SYNC_REUSABLE_KHR).unwrap();
        successor.rearm(&[]).unwrap();
        if !matches!(gate, Kind::Reusable | Kind::Client) {
            assert!(waiters.iter().all(Blocked::is_still_blocked));
            gated.open();
        }
        assert_eq!(waiters.map(Blocked::join), [Ok(Satisfied); 3]);
        assert_pending(successor);
    }
}

fn two_threads_never_lose_a_wake_up() {
    let display = display();
    let (ping, pong) = (display.reusable_sync().unwrap(), display.reusable_sync().unwrap());
    let rounds = if Need::FullSpeed.is_expected() { 20_000 } else { 1000 };
    let play = move |mine: SyncObject, theirs: SyncObject| {
        for _ in 0..rounds {
            assert_eq!(mine.wait(PATIENCE), Ok(Satisfied));
            mine.rearm(&[]).unwrap();
            theirs.signal().unwrap();
        }
    };
    let other = thread::spawn(move || play(pong, ping));
    ping.signal().unwrap();
    play(ping, pong);
    other.join().unwrap();
}

fn a_query_of_a_pending_sync_does_not_sleep() {
    for gate in gates() {
        let gated = Gated::new(display(), gate);
        let before = resources::sleeps(gettid());
        (0..500).for_each(|_| assert_pending(gated.sync));
        // A page fault may sleep too.
        let sleeps = resources::sleeps(gettid()) - before;
        assert!(sleeps < 50, "{sleeps} sleeps in 1,000 calls");
    }
}
