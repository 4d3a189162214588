//! `eglUnsignalSyncEXT`.

use std::sync::Barrier;
use std::thread;

use fenceline_tests::prelude::*;

pub fn tests() -> Vec<Test> {
    let all = tests![
        a_rearmed_sync_waits_for_its_new_cause,
        a_rearmed_fence_waits_for_the_new_drawing,
        a_pending_sync_cannot_be_rearmed,
        a_fence_that_finished_unobserved_can_be_rearmed,
        a_rearm_takes_no_status,
        a_waiter_is_not_carried_into_the_next_arming,
        one_of_two_racing_rearms_wins,
        one_of_two_racing_rearms_places_its_fence,
        only_the_winner_of_a_racing_rearm_gives_up_its_fd.needs(&[Need::SwSync]),
    ];
    all.into_iter().map(Test::shares_process).collect()
}

fn a_rearmed_sync_waits_for_its_new_cause() {
    for gate in gates() {
        let mut gated = Gated::new(display(), gate);
        for round in 0..20 {
            assert_pending(gated.sync);
            gated.open();
            // Every other rearm comes before anyone has seen the signal.
            if round % 2 == 0 {
                assert_signaled(gated.sync);
            }
            gated.rearm();
        }
    }
}

fn a_rearmed_fence_waits_for_the_new_drawing() {
    let display = display();
    let context = Context::new(display).unwrap();
    for kind in command_types() {
        let sync = display.signaled_sync(kind).unwrap();
        for _ in 0..2 {
            let (seen, drawing) = during_draw(&context, || {
                assert_signals(sync);
                (sync.rearm(&[]), sync.is_signaled(), sync.rearm(&[]))
            });
            assert_eq!(seen, (Ok(()), Ok(false), Err(Error::BAD_ACCESS)), "type {kind:#x}");
            assert_signals(sync);
            assert!(drawing.is_finished(), "type {kind:#x} signalled early");
            assert_eq!(sync.attrib(EGL_SYNC_TYPE), Ok(kind));
        }
    }
}

fn a_pending_sync_cannot_be_rearmed() {
    let display = display();
    let _context = Context::new(display).unwrap();
    for gate in gates() {
        let gated = Gated::new(display, gate);
        assert_eq!(gated.sync.rearm(&[]), Err(Error::BAD_ACCESS));
        assert_pending(gated.sync);
        gated.open();
        assert_signaled(gated.sync);
    }
}

fn a_fence_that_finished_unobserved_can_be_rearmed() {
    let display = display();
    let context = Context::new(display).unwrap();
    for kind in command_types() {
        let sync = display.signaled_sync(kind).unwrap();
        for _ in 0..20 {
            context.clear(DRAWN);
            assert_eq!(sync.rearm(&[]), Ok(()), "type {kind:#x}");
            context.clear(0);
            context.finish();
        }
    }
}

fn a_rearm_takes_no_status() {
    let display = display();
    let _context = Context::new(display).unwrap();
    for kind in all_types() {
        let sync = display.signaled_sync(kind).unwrap();
        for status in [EGL_SIGNALED, EGL_UNSIGNALED] {
            assert_eq!(sync.rearm(&[(EGL_SYNC_STATUS, status as EGLAttrib)]), Err(Error::BAD_ATTRIBUTE));
        }
        assert_signaled(sync);
    }
}

fn a_waiter_is_not_carried_into_the_next_arming() {
    let display = display();
    let context = Context::new(display).unwrap();
    for kind in command_types() {
        let ((sync, waiter), _) = during_draw(&context, || {
            let sync = display.create_sync(kind, &[]).unwrap();
            (sync, Blocked::or_done(move || sync.wait(FOREVER)))
        });
        let mut waiter = Some(waiter);
        // The rearm comes as soon as the first drawing ends, and the waiter must return during the second.
        let (_, drawing) = during_draw(&context, || {
            while sync.rearm(&[]) == Err(Error::BAD_ACCESS) {}
            assert!(waiter.take().is_none_or(|waiter| waiter.join() == Ok(Satisfied)));
        });
        assert_signals(sync);
        assert!(drawing.is_finished());
    }
}

/// Runs `attempt` on two threads at the same moment, `rounds` times, and `settle` after each with both results.
fn race<S, T: Send>(
    rounds: u32,
    setup: impl Fn() -> S + Sync,
    attempt: impl Fn(&S, &Barrier) -> T + Sync,
    mut settle: impl FnMut([T; 2]),
) {
    let start = Barrier::new(2);
    thread::scope(|scope| {
        let (report, reports) = std::sync::mpsc::channel();
        let (proceed, go) = std::sync::mpsc::channel();
        let (setup, attempt, start) = (&setup, &attempt, &start);
        scope.spawn(move || {
            let state = setup();
            for () in go {
                report.send(attempt(&state, start)).unwrap();
            }
        });
        let state = setup();
        for _ in 0..rounds {
            proceed.send(()).unwrap();
            settle([attempt(&state, start), reports.recv().unwrap()]);
        }
    });
}

#[track_caller]
fn assert_one_winner(results: [Result<(), Error>; 2]) {
    assert!(results.contains(&Ok(())) && results.contains(&Err(Error::BAD_ACCESS)), "{results:?}");
}

fn one_of_two_racing_rearms_wins() {
    for gate in gates().filter(|&gate| gate != Kind::Imported) {
        let gated = Gated::new(display(), gate);
        let sync = gated.sync;
        gated.open();
        let attempt = |(): &(), start: &Barrier| {
            start.wait();
            sync.rearm(&[])
        };
        race(
            if Need::FullSpeed.is_expected() { 3000 } else { 150 },
            || (),
            attempt,
            |results| {
                assert_one_winner(results);
                match sync.copy_event() {
                    Ok(event) => event.signal(event.value().unwrap() + 1).unwrap(),
                    Err(_) => gated.open(),
                }
            },
        );
    }
}

fn one_of_two_racing_rearms_places_its_fence() {
    let display = display();
    let sync = display.signaled_sync(EGL_SYNC_FENCE).unwrap();
    let attempt = |context: &Context, start: &Barrier| {
        let drawing = context.watched_draw(Duration::from_millis(20), DRAWN);
        start.wait();
        let result = sync.rearm(&[]);
        start.wait();
        // If the winner's drawing has ended already, the other rearm may rightly have succeeded too.
        let decisive = result.is_err() || !drawing.is_finished();
        assert_signals(sync);
        let early = result.is_ok() && !drawing.is_finished();
        context.finish();
        (result, decisive, early)
    };
    let setup = || Context::new(display).inspect(Context::prepare_long_draws).unwrap();
    race(8, setup, attempt, |seen| {
        if seen.iter().all(|&(_, decisive, _)| decisive) {
            assert_one_winner(seen.map(|(result, ..)| result));
            assert!(seen.iter().all(|&(.., early)| !early));
        }
    });
}

fn only_the_winner_of_a_racing_rearm_gives_up_its_fd() {
    let sync = display().signaled_sync(EGL_SYNC_NATIVE_FENCE_ANDROID).unwrap();
    let attempt = |(): &(), start: &Barrier| {
        let fence = HeldFence::pending();
        let fd = fence.fd();
        start.wait();
        // The loser's fd is dropped here, which aborts a debug build if the driver has closed it.
        (sync.rearm_with_fence(fd), fence)
    };
    race(
        100,
        || (),
        attempt,
        |mut seen| {
            assert_one_winner(seen.each_ref().map(|(result, _)| *result));
            seen.sort_by_key(|(result, _)| result.is_ok());
            let [(_, loser), (_, winner)] = seen;
            loser.signal();
            assert_pending(sync);
            winner.signal();
        },
    );
}
