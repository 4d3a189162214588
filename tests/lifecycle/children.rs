//! `fork` and `exec`.

use std::fs::File;
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use fenceline_client::fd::is_readable_within;
use fenceline_tests::event_loop::{Counter, dispatch, prepare, run_until};
use fenceline_tests::prelude::*;
use fenceline_tests::{Kind, Subject, effort, output_of};
use kernel_uapi::sync_file::{self, Status};
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::Signal;
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::{ForkResult, execv, fork};

use crate::{busy_syncs, waiters};

pub fn tests() -> Vec<Test> {
    let all = tests![
        no_fd_is_inherited_across_exec,
        a_child_does_not_disturb_its_parents_syncs.shares_process(),
        a_child_does_not_end_its_parents_sync_files.on_pending_sources(),
        a_child_does_not_take_its_parents_events.shares_process(),
        a_child_has_syncs_of_its_own_and_shares_events.shares_process(),
        a_child_may_end_while_its_parent_is_inside_egl.shares_process(),
    ];
    // In a child, Mesa's exit handler joins the parent's queue threads. The first join lets glibc unmap the stacks
    // beyond its cache, and the second then crashes, without Fenceline too. Mesa adds that second thread under load.
    all.into_iter().map(|test| test.env("GLIBC_TUNABLES", "glibc.pthread.stack_cache_size=4294967296")).collect()
}

/// Runs `life` in a forked child, which then ends without exit handlers, and checks that it succeeds.
#[track_caller]
fn in_child(life: impl FnOnce()) {
    // SAFETY: glibc keeps malloc and stdio usable in a child, and whether the driver is so is what is tested.
    match unsafe { fork() }.unwrap() {
        ForkResult::Child => {
            let failed = set_pdeathsig(Signal::SIGKILL).is_err() || catch_unwind(AssertUnwindSafe(life)).is_err();
            // SAFETY: it takes no pointers.
            unsafe { libc::_exit(failed.into()) }
        }
        ForkResult::Parent { child } => {
            let mut status = WaitStatus::StillAlive;
            eventually("the child ends", || {
                status = waitpid(child, Some(WaitPidFlag::WNOHANG)).unwrap();
                status != WaitStatus::StillAlive
            });
            assert_eq!(status, WaitStatus::Exited(child, 0));
        }
    }
}

/// The ways in which a child ends.
const ENDS: [fn(); 3] = [|| (), || _ = execv(c"/bin/true", &[c"true"]).unwrap(), || std::process::exit(0)];

/// The files that a program would inherit from this process, beyond the standard streams and its own listing.
fn inherited() -> Vec<String> {
    let listing = output_of(Command::new("ls").args(["-l", "/proc/self/fd"]));
    let beyond_streams = |line: &str| {
        let (entry, file) = line.split_once(" -> ")?;
        (entry.rsplit(' ').next()?.parse::<u32>().ok()? > 2 && !file.starts_with("/proc/")).then(|| file.to_owned())
    };
    let mut files: Vec<_> = listing.lines().filter_map(beyond_streams).collect();
    files.sort();
    files
}

/// Since Mesa 25, llvmpipe leaves its own udmabuf and memfd open to an exec.
fn inherited_on_mesa() -> Vec<String> {
    let report = |parent: Channel| {
        let _context = Context::new(Display::surfaceless().unwrap().initialize().unwrap()).unwrap();
        parent.socket().write_all(inherited().join("\n").as_bytes()).unwrap();
    };
    Peer::report_on_mesa(report).lines().map(str::to_owned).collect()
}

fn no_fd_is_inherited_across_exec() {
    let by_mesa = inherited_on_mesa();
    let display = display();
    let context = Context::new(display).unwrap();
    let subjects = busy_syncs(display, &context);
    let _waiters = waiters(&subjects);
    prepare(display).unwrap();
    if Need::SwSync.is_expected() {
        // An fd that was given to the driver is its own from then on, however it was opened.
        let fence = HeldFence::pending().fd();
        display.import_fence(nix::unistd::dup(fence).unwrap()).unwrap();
    }
    assert_eq!(inherited(), by_mesa);
    let _leak = nix::unistd::dup(File::open("/dev/zero").unwrap()).unwrap();
    assert_ne!(inherited(), by_mesa, "the check must see a leak");
}

fn a_child_does_not_disturb_its_parents_syncs() {
    let display = display();
    let context = Context::new(display).unwrap();
    let subjects = busy_syncs(display, &context);
    let waiters = waiters(&subjects);
    ENDS.into_iter().for_each(in_child);
    in_child(|| subjects.iter().for_each(|subject| assert_eq!(subject.sync.destroy(), Err(Error::BAD_PARAMETER))));

    assert!(waiters.iter().all(Blocked::is_still_blocked));
    subjects.iter().for_each(|subject| subject.fire().unwrap());
    waiters.into_iter().for_each(|waiter| assert_eq!(waiter.join(), Ok(Satisfied)));
    subjects.iter().for_each(|subject| assert_signals(subject.sync));
}

fn a_child_does_not_end_its_parents_sync_files() {
    let display = display();
    let context = Context::new(display).unwrap();
    let ((fd, status), drawing) = during_draw(&context, || {
        let fd = display.native_fence().unwrap().dup_fence().unwrap();
        ENDS.into_iter().for_each(in_child);
        in_child(|| display.reusable_sync().map(drop).unwrap());
        let status = sync_file::status(std::os::fd::AsFd::as_fd(&fd)).unwrap();
        (fd, status)
    });
    assert_eq!(status, Status::Pending);
    assert!(is_readable_within(&fd, PATIENCE).unwrap() && drawing.is_finished());
}

/// A child shares the open files behind its parent's eventfds and epolls.
fn a_child_does_not_take_its_parents_events() {
    let display = display();
    let subjects: Vec<_> = Kind::held().map(|kind| Subject::new(display, kind).unwrap()).collect();
    let counters: Vec<_> = subjects.iter().map(|subject| Counter::of(subject.sync)).collect();
    let ready = Counter::of(display.signaled_sync(EGL_SYNC_FENCE).unwrap());
    let prepared = prepare(display).unwrap();
    in_child(|| {
        assert_eq!(prepare(display).unwrap().timeout, -1);
        dispatch(display).unwrap();
        assert_eq!(ready.get(), 0);
    });
    assert!(prepared.is_readable_within(Duration::ZERO));
    subjects.iter().for_each(|subject| subject.fire().unwrap());
    run_until(display, || counters.iter().chain([&ready]).all(|deliveries| deliveries.get() == 1));
}

fn a_child_has_syncs_of_its_own_and_shares_events() {
    let display = display();
    let [event, released] = [(); 2].map(|()| display.create_event().inspect(|event| drop(event.dup_fd())).unwrap());
    let deliveries = Counter::of(display.watch_event(event, 2).unwrap());
    in_child(|| {
        let own = Counter::of(display.watch_event(event, 1).unwrap());
        event.signal(1).unwrap();
        run_until(display, || own.get() == 1);
        event.signal(2).unwrap();
        released.release().unwrap();
    });
    run_until(display, || deliveries.get() == 1);
    assert_eq!(released.signal(5).and_then(|()| released.value()), Ok(5));
}

fn a_child_may_end_while_its_parent_is_inside_egl() {
    let (display, stop) = (display(), AtomicBool::new(false));
    let event = display.create_event().unwrap();
    let work = || {
        let sync = display.watch_event(event, 0).unwrap();
        assert_signaled(sync);
        event.retain().and_then(|()| event.signal(1)).and_then(|()| event.release()).unwrap();
        sync.destroy().unwrap();
    };
    work();
    let forks = thread::scope(|scope| {
        scope.spawn(|| {
            while !stop.load(Ordering::Relaxed) {
                work();
            }
        });
        // Not by `exit`: libglvnd's own destructor takes a lock that the other thread may have held at the fork.
        let forks = catch_unwind(|| ENDS.into_iter().take(2).cycle().take(effort(60, 6)).for_each(in_child));
        stop.store(true, Ordering::Relaxed);
        forks
    });
    assert!(forks.is_ok());
}
