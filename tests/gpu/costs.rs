//! What fences cost a program that uses only what Mesa offers, against their cost on Mesa.

use std::io::Write;

use fenceline_tests::gpu::Driver;
use fenceline_tests::prelude::*;
use fenceline_tests::tracer::{self, Call, Policy};
use nix::errno::Errno;

use crate::frames::*;

pub fn tests() -> Vec<Test> {
    tests![
        fences_make_few_more_system_calls_than_on_mesa.on_drivers(&[Driver::Radeonsi]),
        plain_fences_hold_no_more_fds_or_threads_than_on_mesa.on_drivers(&Driver::ALL),
    ]
}

const REPEATS: usize = 20;

/// Each piece of work, and the system calls that Fenceline may add to it.
const ALLOWANCES: [(&str, usize); 4] =
    [("a plain fence", 0), ("create and export", 2), ("import and wait on the GPU", 4), ("import and wait", 4)];

/// The calls within each stretch that the peer marks, by its thread and by any of Fenceline's.
#[derive(Default)]
struct Stretches {
    finished: Vec<Vec<String>>,
    open: Option<Vec<String>>,
}

impl Policy for Stretches {
    /// libglvnd calls `getpid` in each entry point. How often radeonsi meets its own threads at a futex is chance.
    fn judge(&mut self, call: &Call) -> Option<Errno> {
        if let Some(calls) = &mut self.open
            && !matches!(call.number, libc::SYS_getpid | libc::SYS_futex | libc::SYS_sched_yield)
        {
            calls
                .push(call.ioctl().map_or_else(|| call.number.to_string(), |(_, number)| format!("ioctl {number:#x}")));
        }
        None
    }

    fn answer(&mut self, _: [u64; 2]) -> u32 {
        match self.open.take() {
            Some(calls) => self.finished.push(calls),
            None => self.open = Some(Vec::new()),
        }
        0
    }
}

/// Does the work of [`ALLOWANCES`], in order.
fn do_marked_work(tracer: Channel) {
    let (display, context) = start();
    let (pending, signaled) = (HeldFence::pending(), HeldFence::pending());
    signaled.signal();
    let fds = |fence: &HeldFence| (0..=REPEATS).map(|_| fence.fd()).collect::<Vec<_>>().into_iter();
    let (mut pending_fds, mut signaled_fds) = (fds(&pending), fds(&signaled));
    let mark = |work: &mut dyn FnMut() -> SyncObject| {
        let mut once = || work().destroy().unwrap();
        once();
        tracer::ask([0, 0]);
        (0..REPEATS).for_each(|_| once());
        tracer::ask([0, 0]);
    };
    let wait = |sync: SyncObject| {
        assert_eq!(sync.wait(FOREVER), Ok(Satisfied));
        sync
    };
    tracer::start(&tracer);
    mark(&mut || wait(frame(&context, EGL_SYNC_FENCE)));
    mark(&mut || {
        let sync = frame(&context, EGL_SYNC_NATIVE_FENCE_ANDROID);
        // A debug build checks an fd with a system call before it drops it.
        nix::unistd::close(sync.dup_fence().unwrap()).unwrap();
        sync
    });
    mark(&mut || {
        let sync = display.import_fence(pending_fds.next().unwrap()).unwrap();
        sync.server_wait().unwrap();
        whole_frame(&context, EGL_SYNC_FENCE);
        sync
    });
    mark(&mut || wait(display.import_fence(signaled_fds.next().unwrap()).unwrap()));
}

fn fences_make_few_more_system_calls_than_on_mesa() {
    let (mut mesa, mut ours) = (Stretches::default(), Stretches::default());
    tracer::trace_peer(
        Peer::spawn_with(do_marked_work, |command| _ = command.env("FENCELINE_DISABLE", "1")),
        &mut mesa,
    );
    tracer::trace(do_marked_work, &mut ours);
    let mut excess = Vec::new();
    for (index, (work, allowance)) in ALLOWANCES.into_iter().enumerate() {
        let [mesa, ours] = [&mesa, &ours].map(|run| &run.finished[index]).map(|all| &all[..all.len() / REPEATS]);
        eprintln!("{work}:\n  {} on Mesa: {mesa:?}\n  {} on Fenceline: {ours:?}", mesa.len(), ours.len());
        assert!(!mesa.is_empty(), "the count must see Mesa's calls");
        excess.extend((ours.len() > mesa.len() + allowance).then_some(work));
    }
    assert!(excess.is_empty(), "too many system calls for {excess:?}");
}

/// Counts what the process holds once it has waited for a few fences, and destroyed them.
fn holdings() -> String {
    let (_, context) = start();
    (0..5).for_each(|_| whole_frame(&context, EGL_SYNC_FENCE));
    context.finish();
    format!("{} fds, and threads {:?}", resources::fd_count(), resources::driver_threads())
}

fn plain_fences_hold_no_more_fds_or_threads_than_on_mesa() {
    let on_mesa = Peer::report_on_mesa(|parent| parent.socket().write_all(holdings().as_bytes()).unwrap());
    assert_eq!(holdings(), on_mesa);
}
