//! seccomp forbids one kind of system call.

use std::os::fd::AsFd;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use fenceline_tests::event_loop::leak;
use fenceline_tests::prelude::*;
use fenceline_tests::seccomp::{self, Call, Scope, Verdict};
use fenceline_tests::{Machine, Syncobj};
use kernel_uapi::raw;
use nix::errno::Errno;
use nix::sys::eventfd::EventFd;

use crate::uses::{BEYOND_MESA, ON_MESA_TOO, Outside, Program, start};

const REFUSE: Verdict = Verdict::Fail(Errno::EPERM);

pub fn tests() -> Vec<Test> {
    // Mesa renders on vkms as it does on virtio.
    let mesas_machines = &[Need::On(&[Machine::Host, Machine::Virtio, Machine::Virgl])];
    let on_mesa_too =
        |test: Test| test.variant("fenceline", &[], &[]).variant("mesa", &[("FENCELINE_DISABLE", "1")], mesas_machines);
    let in_turn = tests![
        with_no_opening_of_files_only_a_first_syncobj_fails,
        with_no_new_thread_only_a_callback_for_a_page_fails,
        with_no_sync_file_ioctls_nothing_fails,
        with_no_memfd_only_the_export_of_a_page_fails,
    ];
    let others = tests![
        a_server_wait_holds_the_context_and_blocks_only_if_it_can_have_no_thread.shares_process(),
        a_node_that_is_open_by_then_goes_on_making_syncobjs.needs(&[Need::Syncobjs]).shares_process(),
        with_no_sync_file_ioctls_a_file_is_still_no_fence.needs(&[Need::NativeFences]).shares_process(),
    ];
    // A second arena of glibc's reads a file of /proc when it shrinks.
    let killing = tests![plain_syncs_make_no_call_that_a_filter_might_kill_for.env("MALLOC_ARENA_MAX", "1")];
    in_turn.into_iter().map(Test::shares_process).chain(killing).map(on_mesa_too).chain(others).collect()
}

fn opening() -> Vec<Call> {
    let numbers = [
        #[cfg(target_arch = "x86_64")]
        libc::SYS_open,
        libc::SYS_openat,
        libc::SYS_openat2,
    ];
    numbers.map(Call::any).into()
}

fn threads() -> Vec<Call> {
    vec![Call::with_flag(libc::SYS_clone, 0, libc::CLONE_THREAD as u32)]
}

/// Those that a sync_file takes, and those with which sw_sync and a dma-buf make one.
fn sync_file_ioctls() -> Vec<Call> {
    let makers = [raw::SW_SYNC_IOC_CREATE_FENCE, raw::DMA_BUF_IOCTL_EXPORT_SYNC_FILE];
    makers.map(|request| Call::ioctl(u32::MAX, request)).into_iter().chain([Call::ioctl(0xFF00, 0x3E00)]).collect()
}

fn memfds() -> Vec<Call> {
    vec![Call::any(libc::SYS_memfd_create)]
}

/// A filter cannot read the flags of `clone3`. So as in Docker and Chromium it is absent, and glibc calls `clone`.
fn forbid(calls: Vec<Call>, verdict: Verdict) {
    let no_clone3 = (Call::any(libc::SYS_clone3), Verdict::Fail(Errno::ENOSYS));
    seccomp::filter(Scope::Thread, calls.into_iter().map(|call| (call, verdict)).chain([no_clone3]));
}

fn surfaceless() -> Display {
    start(Display::surfaceless().unwrap())
}

/// The filter ends with its thread, and the driver's threads with the display. So the next test can have the process.
fn on_a_thread(test: impl FnOnce() + Send) {
    thread::scope(|scope| scope.spawn(test).join().unwrap());
}

/// Every use works but `failing`, none of which Mesa offers.
fn assert_only_these_fail(calls: Vec<Call>, failing: &[&str]) {
    on_a_thread(|| {
        let program = Program::new(Outside::new(), surfaceless());
        forbid(calls, REFUSE);
        assert_eq!(program.failures(ON_MESA_TOO), []);
        if !fenceline_tests::gpu::is_on_mesa() {
            let expected: Vec<_> = failing.iter().map(|&name| (name, Error::BAD_ALLOC)).collect();
            assert_eq!(program.failures(BEYOND_MESA), expected);
            assert_eq!(program.failures(ON_MESA_TOO), [], "after the failures");
        }
        program.end();
    });
}

fn with_no_opening_of_files_only_a_first_syncobj_fails() {
    let needs = [(Need::Syncobjs, "timeline_point"), (Need::Syncobjs, "syncobj"), (Need::SwSync, "syncobj_of_import")];
    let applies = |(need, name): (Need, _)| (Need::Syncobjs.is_expected() && need.is_expected()).then_some(name);
    assert_only_these_fail(opening(), &Vec::from_iter(needs.into_iter().filter_map(applies)));
}

fn with_no_new_thread_only_a_callback_for_a_page_fails() {
    assert_only_these_fail(threads(), &["page_callback"]);
}

fn with_no_sync_file_ioctls_nothing_fails() {
    assert_only_these_fail(sync_file_ioctls(), &[]);
}

fn with_no_memfd_only_the_export_of_a_page_fails() {
    let display = surfaceless();
    let has_pages = !display.has_extension("EGL_FENCELINE_drm_syncobj");
    assert_only_these_fail(memfds(), if has_pages { &["event_export"] } else { &[] });
}

fn a_server_wait_holds_the_context_and_blocks_only_if_it_can_have_no_thread() {
    let display = surfaceless();
    for (calls, is_held) in [(threads(), false), (opening(), true), (sync_file_ioctls(), true), (memfds(), true)] {
        for kind in [Kind::Reusable, Kind::Watching] {
            let (gate, has_returned, calls) = (Gated::new(display, kind), leak(AtomicBool::new(false)), calls.clone());
            let sync = gate.sync;
            let enter = move || {
                let context = Context::new(display).unwrap();
                context.clear(0);
                context.pixels();
                forbid(calls, REFUSE);
                context
            };
            let drawer = Blocked::after(enter, move |context| {
                sync.server_wait().unwrap();
                has_returned.store(true, SeqCst);
                context.clear(DRAWN);
                context.pixels()
            });
            eventually("eglWaitSync returns", || !is_held || has_returned.load(SeqCst));
            assert!(drawer.is_still_blocked() && has_returned.load(SeqCst) == is_held, "{kind:?}");
            gate.open();
            assert!(drawer.join().iter().all(|&pixel| pixel == DRAWN));
        }
    }
    display.terminate().unwrap();
}

/// This is the way round that the manual gives.
fn a_node_that_is_open_by_then_goes_on_making_syncobjs() {
    on_a_thread(|| {
        let program = Program::new(Outside::new(), surfaceless());
        let first = program.display.signaled_sync(EGL_SYNC_FENCE).unwrap();
        assert!(Syncobj::open(first.dup_syncobj().unwrap()).signals_within(Duration::ZERO));
        first.destroy().unwrap();
        forbid(opening(), REFUSE);
        assert_eq!(program.failures(BEYOND_MESA), []);
        program.end();
    });
}

fn with_no_sync_file_ioctls_a_file_is_still_no_fence() {
    on_a_thread(|| {
        let (display, pipe) = (surfaceless(), std::io::pipe().unwrap());
        let _context = Context::new(display).unwrap();
        let eventfd = EventFd::new().unwrap();
        let import = |fd: &dyn AsFd| display.import_fence(fd.as_fd().try_clone_to_owned().unwrap());
        assert_eq!(import(&eventfd), Err(Error::BAD_ATTRIBUTE));
        forbid(sync_file_ioctls(), REFUSE);
        assert_eq!(import(&pipe.0), Err(Error::BAD_ATTRIBUTE));
        assert_eq!(import(&std::fs::File::open("/dev/null").unwrap()), Err(Error::BAD_ATTRIBUTE));
        display.terminate().unwrap();
    });
}

fn plain_syncs_make_no_call_that_a_filter_might_kill_for() {
    on_a_thread(plain_syncs_on_pain_of_death);
}

fn plain_syncs_on_pain_of_death() {
    let display = surfaceless();
    let (other, context) = (Context::new(display).unwrap(), Context::new(display).unwrap());
    for context in [&other, &context] {
        context.make_current().unwrap();
        context.clear(0);
        context.finish();
    }
    forbid([opening(), threads(), sync_file_ioctls(), memfds()].concat(), Verdict::Kill);
    context.clear(DRAWN);
    let (fence, reusable) = (display.fence().unwrap(), display.reusable_sync().unwrap());
    reusable.signal().unwrap();
    other.make_current().unwrap();
    for sync in [fence, reusable] {
        sync.server_wait().unwrap();
        assert_signals(sync);
        sync.destroy().unwrap();
    }
}
