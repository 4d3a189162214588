//! Exiting, unloading, and starting again.

use std::cell::RefCell;
use std::process::Command;
use std::{fs, mem, thread};

use fenceline_tests::event_loop::{on_signal, run_until};
use fenceline_tests::prelude::*;
use fenceline_tests::{CProgram, Kind, Levels, Subject, compute, effort, output_of, paths, warm_up};
use nix::sys::signal::{SigSet, Signal};

use crate::{busy_syncs, waiters};

const RELOAD: CProgram = CProgram { source: "tests/lifecycle/reload.c", flags: &["-ldl"], packages: &[] };
const LATE_FRAME: CProgram =
    CProgram { source: "tests/lifecycle/late_frame.c", flags: &["-ldl", "-pthread"], packages: &["egl", "glesv2"] };

pub fn tests() -> Vec<Test> {
    let exporting = tests![exit_lets_an_exported_frame_end, exit_survives_an_exported_frame_that_outlasts_mesa];
    let exporting = exporting.into_iter().map(|test| {
        test.needs(&[Need::Host, Need::FullSpeed]).holds_frames().builds(LATE_FRAME).env("FENCELINE_FENCES", "socket")
    });
    let others = tests![
        exit_does_not_wait_for_blocked_threads,
        exit_from_a_callback_ends_the_process,
        an_exit_handler_may_call_egl,
        a_thread_local_destructor_may_call_egl.shares_process(),
        the_log_and_the_trace_work_while_a_thread_or_the_process_ends.needs(&[Need::Host]),
        initializing_again_and_again_leaves_nothing,
        loading_libegl_again_and_again_leaves_nothing.builds(RELOAD),
        driver_threads_take_none_of_the_applications_signals.shares_process(),
    ];
    exporting.chain(others).collect()
}

const STATUS: i32 = 42;

#[track_caller]
fn expect_exit(entry: fn(Channel)) {
    let mut peer = Peer::spawn(entry);
    assert_eq!(peer.hang_up().expect("the process ends").code(), Some(STATUS));
}

fn exit_does_not_wait_for_blocked_threads() {
    expect_exit(|_| {
        let display = display();
        let (context, event) = (Context::new(display).unwrap(), display.create_event().unwrap());
        let subjects = busy_syncs(display, &context);
        let _blocked = (waiters(&subjects), Blocked::on(move || event.wait(1, FOREVER)));
        // Each must be asleep first: libglvnd does not survive a thread that enters it during `exit`.
        let _event_loop = Blocked::on(move || run_until(display, || false));
        context.long_draw(Duration::from_millis(200), 0);
        let fence = display.fence().unwrap();
        // Nor one that ends then, so this one stays when its wait has returned.
        let _drawing = Blocked::on(move || (fence.wait(FOREVER), thread::sleep(PATIENCE)));
        std::process::exit(STATUS);
    });
}

/// What a handler that runs after Mesa's finds: whether Mesa still has the display, and the state of the frame's fd.
fn exit_with_frame(ending: &str) -> String {
    output_of(Command::new(LATE_FRAME.path()).arg(ending).env("MALLOC_PERTURB_", "165"))
}

fn exit_lets_an_exported_frame_end() {
    let found = exit_with_frame("early");
    assert!(found.ends_with("display, signalled\n"), "{found}");
}

fn exit_survives_an_exported_frame_that_outlasts_mesa() {
    let found = exit_with_frame("late");
    assert!(["display, signalled\n", "no display, pending\n"].contains(&&*found), "{found}");
}

fn exit_from_a_callback_ends_the_process() {
    expect_exit(|_| {
        let display = display();
        on_signal(display.signaled_sync(EGL_SYNC_FENCE).unwrap(), &|_| std::process::exit(STATUS)).unwrap();
        run_until(display, || false);
    });
}

/// Uses each kind of sync, and has one call fail. A context must be current.
fn use_every_kind(display: Display) {
    for kind in Kind::all() {
        let subject = Subject::new(display, kind).unwrap();
        subject.fire().unwrap();
        assert_signals(subject.sync);
        subject.sync.destroy().unwrap();
        assert_eq!(subject.sync.destroy(), Err(Error::BAD_PARAMETER));
    }
}

/// `exit` runs the calling thread's thread-local destructors before its handlers.
fn call_egl_at_exit(_: Channel) {
    extern "C" fn at_exit() {
        let display = Display::surfaceless().unwrap();
        use_every_kind(display);
        display.release_current().and_then(|()| display.terminate()).unwrap();
        // SAFETY: it takes no pointers.
        unsafe { libc::_exit(STATUS) }
    }
    mem::forget(Context::new(display()).unwrap());
    use_every_kind(display());
    // SAFETY: the handler is a function of this executable.
    unsafe { libc::atexit(at_exit) };
}

fn an_exit_handler_may_call_egl() {
    expect_exit(call_egl_at_exit);
}

fn the_log_and_the_trace_work_while_a_thread_or_the_process_ends() {
    let [log, trace] = ["log", "trace"].map(|name| paths::scratch().join(name));
    let ending_thread: fn(Channel) = |_| a_thread_local_destructor_may_call_egl();
    for (entry, status, rounds) in [(call_egl_at_exit as fn(Channel), STATUS, 2), (ending_thread, 0, 12)] {
        for level in ["debug", "trace"] {
            let mut peer = Peer::spawn_with(entry, |command| {
                command.env("FENCELINE_LOG", level).env("FENCELINE_TRACE", &trace);
                command.stderr(fs::File::create(&log).unwrap());
            });
            let (ended, log) = (peer.hang_up().expect("the process ends"), fs::read_to_string(&log).unwrap());
            assert_eq!(ended.code(), Some(status), "{log}");
            let failures = log.matches("eglDestroySync: the handle is not a sync").count();
            assert!(failures >= rounds * Kind::all().count(), "{log}");
        }
    }
}

fn a_thread_local_destructor_may_call_egl() {
    struct LastWords(Option<Context>);
    impl Drop for LastWords {
        fn drop(&mut self) {
            use_every_kind(self.0.as_ref().unwrap().display());
        }
    }
    thread_local!(static LAST_WORDS: RefCell<LastWords> = const { RefCell::new(LastWords(None)) });

    let display = display();
    let life = move || {
        // Destructors run in reverse, so this one runs after any that the driver goes on to register.
        LAST_WORDS.with_borrow_mut(|words| words.0 = Some(Context::new(display).unwrap()));
        use_every_kind(display);
    };
    warm_up(&Context::new(display).unwrap());
    thread::spawn(life).join().unwrap();
    let before = Levels::now();
    (0..5).for_each(|_| thread::spawn(life).join().unwrap());
    before.with_spare_heap(1 << 20).expect_again();
}

/// A round takes a guest a quarter of a second or more.
fn rounds() -> usize {
    effort(100, 6)
}

fn initializing_again_and_again_leaves_nothing() {
    compute();
    // This keeps Mesa's renderer loaded, which is most of a round's time.
    fenceline_tests::software_display();
    let round = |_| {
        let display = display();
        let context = Context::new(display).unwrap();
        let subjects: Vec<_> = Kind::all().map(|kind| Subject::new(display, kind).unwrap()).collect();
        for subject in &subjects {
            on_signal(subject.sync, &|_| ()).unwrap();
            if Need::Syncobjs.is_expected() {
                subject.sync.dup_syncobj().unwrap();
            }
        }
        drop(context);
        display.terminate().unwrap();
    };
    (0..2).for_each(round);
    eventually("the driver's threads have ended", || resources::driver_threads().is_empty());
    let before = Levels::now();
    (2..rounds()).for_each(round);
    // Mesa loses some memory with each display. Valgrind tells whose it is, in the soak tests.
    Levels { heap: usize::MAX, ..before }.expect_again();
}

fn loading_libegl_again_and_again_leaves_nothing() {
    assert_eq!(output_of(Command::new(RELOAD.path()).arg(rounds().to_string())), format!("{} rounds\n", rounds()));
}

fn driver_threads_take_none_of_the_applications_signals() {
    let (display, mask) = (display(), SigSet::thread_get_mask().unwrap());
    let context = Context::new(display).unwrap();
    let _subjects = busy_syncs(display, &context);
    assert_eq!(SigSet::thread_get_mask().unwrap(), mask, "the caller's own mask has changed");

    // A thread names itself once it runs.
    eventually("the driver has a thread", || !resources::driver_threads().is_empty());
    // These come from a thread's own faults, or cannot be blocked.
    use Signal::*;
    let exempt = [SIGKILL, SIGSTOP, SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS, SIGABRT];
    let signals = Signal::iterator().filter(|signal| !exempt.contains(signal)).map(|signal| signal as i32);
    let wanted: u64 = signals.chain(libc::SIGRTMIN()..=libc::SIGRTMAX()).map(|signal| 1 << (signal - 1)).sum();
    for (thread, name) in resources::driver_threads() {
        let status = fs::read_to_string(format!("/proc/{thread}/status")).unwrap();
        let blocked = status.lines().find_map(|line| line.strip_prefix("SigBlk:\t")).unwrap();
        assert_eq!(u64::from_str_radix(blocked, 16).unwrap() & wanted, wanted, "{name}");
    }
}
