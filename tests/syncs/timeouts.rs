//! When a wait gives up.

use std::os::unix::thread::JoinHandleExt;
use std::sync::atomic::{AtomicU32, Ordering};

use fenceline_tests::prelude::*;
use nix::sys::pthread::pthread_kill;
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};

pub fn tests() -> Vec<Test> {
    tests![
        a_wait_times_out_and_never_early.shares_process(),
        a_wait_for_drawing_times_out_and_never_early.shares_process(),
        a_signalled_sync_satisfies_any_timeout.shares_process(),
        a_huge_timeout_does_not_wrap_to_the_past.shares_process(),
        a_huge_timeout_waits_for_the_drawing.shares_process(),
        a_stream_of_signals_neither_shortens_nor_extends_a_wait,
        a_stream_of_signals_does_not_end_a_wait_for_drawing,
    ]
}

const SHORT: [Duration; 3] = [Duration::ZERO, Duration::from_nanos(1), Duration::from_millis(15)];

/// Around the points where a count of nanoseconds overflows, alone or added to the time of day.
const HUGE: [u64; 6] = [(1 << 63) - 1_000_000_000, (1 << 63) - 1, 1 << 63, (1 << 63) + 1, u64::MAX - 1, u64::MAX];

/// Whether the wait timed out, and no sooner than it should.
fn times_out(sync: SyncObject, timeout: Duration) -> bool {
    let start = Instant::now();
    sync.wait(timeout) == Ok(TimedOut) && start.elapsed() >= timeout
}

fn a_wait_times_out_and_never_early() {
    for gate in gates() {
        let gated = Gated::new(display(), gate);
        assert_eq!(SHORT.map(|timeout| times_out(gated.sync, timeout)), [true; 3]);
        assert_eq!(last_error(), None);
    }
}

fn a_wait_for_drawing_times_out_and_never_early() {
    let display = display();
    let context = Context::new(display).unwrap();
    for kind in command_types() {
        let ((sync, timed_out), _) = during_draw(&context, || {
            let sync = display.create_sync(kind, &[]).unwrap();
            (sync, SHORT.map(|timeout| times_out(sync, timeout)))
        });
        assert_eq!(timed_out, [true; 3], "type {kind:#x}");
        assert_signals(sync);
    }
}

fn a_signalled_sync_satisfies_any_timeout() {
    for gate in gates() {
        for timeout in [0, 1].into_iter().chain(HUGE) {
            let gated = Gated::new(display(), gate);
            gated.open();
            assert_eq!(gated.sync.wait(Duration::from_nanos(timeout)), Ok(Satisfied));
        }
    }
}

fn a_huge_timeout_does_not_wrap_to_the_past() {
    for gate in gates() {
        let gated = Gated::new(display(), gate);
        let sync = gated.sync;
        let waiters = HUGE.map(|timeout| Blocked::on(move || sync.wait(Duration::from_nanos(timeout))));
        gated.open();
        assert_eq!(waiters.map(Blocked::join), [Ok(Satisfied); 6]);
    }
}

fn a_huge_timeout_waits_for_the_drawing() {
    let display = display();
    let context = Context::new(display).unwrap();
    for timeout in HUGE {
        let drawing = context.watched_draw(Duration::from_millis(30), DRAWN);
        assert_eq!(display.fence().unwrap().wait(Duration::from_nanos(timeout)), Ok(Satisfied));
        assert!(drawing.is_finished());
    }
}

/// Runs `call` on a thread that is interrupted again and again until it returns.
fn interrupted<T: Send + 'static>(call: impl FnOnce() -> T + Send + 'static) -> T {
    // Relaxed: only a count.
    static HANDLED: AtomicU32 = AtomicU32::new(0);
    extern "C" fn count(_: libc::c_int) {
        HANDLED.fetch_add(1, Ordering::Relaxed);
    }
    let action = SigAction::new(SigHandler::Handler(count), SaFlags::empty(), SigSet::empty());
    // SAFETY: the handler touches one atomic.
    unsafe { sigaction(Signal::SIGUSR1, &action) }.unwrap();

    let thread = std::thread::spawn(|| {
        let before = HANDLED.load(Ordering::Relaxed);
        eventually("the signals start", || HANDLED.load(Ordering::Relaxed) > before);
        call()
    });
    eventually("the interrupted call returns", || {
        let _ = pthread_kill(thread.as_pthread_t(), Signal::SIGUSR1);
        thread.is_finished()
    });
    thread.join().unwrap()
}

fn a_stream_of_signals_neither_shortens_nor_extends_a_wait() {
    for gate in gates() {
        let gated = Gated::new(display(), gate);
        let sync = gated.sync;
        assert!(interrupted(move || times_out(sync, Duration::from_millis(100))));
    }
}

fn a_stream_of_signals_does_not_end_a_wait_for_drawing() {
    let display = display();
    let context = Context::new(display).unwrap();
    for (kind, timeout) in command_types().into_iter().flat_map(|kind| [(kind, FOREVER), (kind, PATIENCE)]) {
        let drawing = context.watched_draw(Duration::from_millis(80), DRAWN);
        let sync = display.create_sync(kind, &[]).unwrap();
        assert_eq!(interrupted(move || sync.wait(timeout)), Ok(Satisfied));
        assert!(drawing.is_finished(), "type {kind:#x} signalled early");
    }
}
