//! A sync on a queued command leaves the command's queue as it was, and never waits for OpenCL's locks.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use fenceline_client::opencl::{Churn, Event};
use fenceline_client::tokens::*;
use fenceline_client::{Error, FOREVER, SyncObject, Waited};
use fenceline_tests::event_loop::{Counter, leak, run_until};
use fenceline_tests::{
    Blocked, Levels, Need, PATIENCE, Syncobj, Test, compute, display, effort, eventually, resources, test, tests,
};
use opencl_sys::cl_icd::cl_icd_dispatch;
use opencl_sys::{CL_COMPLETE, CL_OUT_OF_RESOURCES, CL_SUCCESS, cl_command_queue, cl_int};

use crate::{MACHINES, sharing};

pub fn tests() -> Vec<Test> {
    let mut tests = sharing(tests![
        cl_finish_still_waits_for_a_command_that_has_a_sync,
        no_call_waits_for_a_thread_that_is_in_cl_finish,
        one_status_query_never_flushes,
        a_command_signals_ahead_of_a_later_gated_one,
        a_command_signals_though_its_dependency_was_never_flushed,
        no_call_waits_for_a_running_kernel,
        a_new_sync_on_a_command_that_has_ended_is_signalled,
        a_query_that_met_the_running_command_hides_no_signal,
        status_is_signalled_once_cl_wait_for_events_has_failed,
        a_gated_command_delays_no_other_signal,
        a_command_signals_after_its_queue_is_released,
        a_command_that_has_ended_leaves_no_thread_or_reference,
        many_watched_commands_share_a_few_threads,
        terminate_ends_a_wait_for_a_gated_command,
    ]);
    let rusticl = [("OCL_ICD_VENDORS", "rusticl.icd"), ("RUSTICL_ENABLE", "llvmpipe")];
    tests.push(test!(a_released_queue_is_never_flushed).variant("rusticl", &rusticl, MACHINES));
    tests
}

/// How long a sync may be polled or watched before rusticl 22.3 has its command flushed.
const GRACE: Duration = Duration::from_millis(100);

/// Each way of showing interest in a pending sync that does not wait for it.
const LOOKS: [fn(SyncObject); 5] = [
    |_| (),
    |sync| assert_eq!(sync.is_signaled(), Ok(false)),
    |sync| assert_eq!(sync.wait(Duration::ZERO), Ok(Waited::TimedOut)),
    |sync| assert_eq!(Counter::of(sync).get(), 0),
    |sync| drop(Need::Syncobjs.is_expected().then(|| sync.dup_syncobj().unwrap())),
];

/// Each way of staying with a sync until it signals.
const WAITS: [fn(SyncObject); 4] = [
    |sync| assert_eq!(sync.wait(PATIENCE), Ok(Waited::Satisfied)),
    |sync| eventually("the status is signalled", || sync.is_signaled().unwrap()),
    |sync| {
        let deliveries = Counter::of(sync);
        run_until(sync.display(), || deliveries.get() == 1);
    },
    |sync| {
        if Need::Syncobjs.is_expected() {
            assert!(Syncobj::open(sync.dup_syncobj().unwrap()).signals_within(PATIENCE));
        }
    },
];

fn sync_on(event: &Event) -> SyncObject {
    display().cl_sync(event).unwrap()
}

fn gate() -> Event {
    compute().context.user_event().unwrap()
}

/// rusticl 22.3's `clFinish` does not wait for what has been flushed.
fn cl_finish_still_waits_for_a_command_that_has_a_sync() {
    let mut churn = Churn::new(&compute().context).unwrap();
    for (index, look) in LOOKS.into_iter().enumerate() {
        // A round in which a busy machine used up the grace shows nothing.
        eventually("a round is quick enough", || {
            let (queue, gate, mut word) = (compute().queue(), gate(), 0);
            churn.enqueue(&queue, 7, 1, &[&gate]).unwrap();
            // SAFETY: `word` is next used after the read has ended.
            let read = unsafe { churn.read_later(&queue, &raw mut word) }.unwrap();
            let sync = sync_on(&read);
            let start = Instant::now();
            look(sync);
            let finisher = Blocked::or_done(move || queue.finish());
            let (has_waited, was_quick) = (finisher.is_still_blocked(), start.elapsed() < GRACE);
            gate.complete().unwrap();
            assert_eq!((finisher.join(), read.wait()), (Ok(()), Ok(())));
            assert_eq!((word, sync.is_signaled()), (Churn::expected(7), Ok(true)));
            assert!(has_waited || (index > 0 && !was_quick), "clFinish returned early after look {index}");
            has_waited
        });
    }
}

fn no_call_waits_for_a_thread_that_is_in_cl_finish() {
    let (queue, gate) = (compute().queue(), gate());
    let event = queue.marker(&[&gate]).unwrap();
    let finisher = Blocked::on(move || queue.finish());
    let rearmed = display().create_sync(EGL_SYNC_CL_EVENT, &[]).unwrap();
    rearmed.rearm(&[event.attrib()]).unwrap();
    for look in LOOKS {
        let sync = sync_on(&event);
        look(sync);
        assert_eq!(sync.wait(Duration::from_millis(1)), Ok(Waited::TimedOut));
        sync.destroy().unwrap();
    }
    gate.complete().unwrap();
    assert_eq!((finisher.join(), rearmed.is_signaled()), (Ok(()), Ok(true)));
}

fn one_status_query_never_flushes() {
    let (queue, gate) = (compute().queue(), gate());
    let sync = sync_on(&queue.marker(&[&gate]).unwrap());
    assert_eq!(sync.is_signaled(), Ok(false));
    std::thread::sleep(3 * GRACE);
    let finisher = Blocked::on(move || queue.finish());
    gate.complete().unwrap();
    assert_eq!((finisher.join(), sync.is_signaled()), (Ok(()), Ok(true)));
}

fn a_command_signals_ahead_of_a_later_gated_one() {
    for (wait, flush) in WAITS.into_iter().flat_map(|wait| [(wait, false), (wait, true)]) {
        let (queue, gate) = (compute().queue(), gate());
        let (first, later) = (queue.marker(&[]).unwrap(), queue.marker(&[&gate]).unwrap());
        if flush {
            queue.flush().unwrap();
        }
        wait(sync_on(&first));
        assert!(later.status().unwrap() > CL_COMPLETE);
        gate.complete().unwrap();
        later.wait().unwrap();
    }
}

fn a_command_signals_though_its_dependency_was_never_flushed() {
    let (first, second) = (compute().queue(), compute().queue());
    for wait in WAITS {
        let dependency = first.marker(&[]).unwrap();
        // Its clWaitForEvents would not return either: the application must flush the other queue.
        if compute().device.driver_version().unwrap().starts_with("22.") {
            first.flush().unwrap();
        }
        wait(sync_on(&second.marker(&[&dependency]).unwrap()));
    }
}

fn no_call_waits_for_a_running_kernel() {
    const KERNEL: Duration = Duration::from_millis(400);
    let (queue, mut churn) = (compute().queue(), Churn::new(&compute().context).unwrap());
    let mut groups = churn.groups_for(&queue, KERNEL / 2).unwrap();
    // A busy machine spoils the estimate, or holds one call up, so the kernel grows until it has really been long.
    loop {
        groups *= 2;
        let event = churn.enqueue(&queue, 7, groups, &[]).unwrap();
        let (start, mut longest) = (Instant::now(), Duration::ZERO);
        queue.flush().unwrap();
        let kept = sync_on(&event);
        longest = longest.max(start.elapsed());
        loop {
            let round = Instant::now();
            let sync = display().create_sync(EGL_SYNC_CL_EVENT, &[]).unwrap();
            sync.rearm(&[event.attrib()]).unwrap();
            assert!(matches!(sync.rearm(&[event.attrib()]), Ok(()) | Err(Error::BAD_ACCESS)));
            sync.wait(Duration::ZERO).unwrap();
            Counter::of(sync);
            sync.destroy().unwrap();
            let has_ended = kept.is_signaled().unwrap();
            kept.wait(KERNEL / 10).unwrap();
            longest = longest.max(round.elapsed());
            if has_ended {
                break;
            }
        }
        let total = start.elapsed();
        if total > KERNEL / 2 && longest < total / 2 {
            return assert_eq!(churn.result(&queue), Ok(Churn::expected(7)));
        }
        assert!(total < 16 * KERNEL, "one round took {longest:?} of the kernel's {total:?}");
    }
}

fn a_new_sync_on_a_command_that_has_ended_is_signalled() {
    let queue = compute().queue();
    for round in 0..300 {
        let event = queue.marker(&[]).unwrap();
        event.wait().unwrap();
        let sync = sync_on(&event);
        match round % 3 {
            0 => assert_eq!(sync.is_signaled(), Ok(true), "round {round}"),
            1 => assert_eq!(sync.wait(Duration::from_nanos(round % 2)), Ok(Waited::Satisfied), "round {round}"),
            _ => assert_eq!(sync.rearm(&[event.attrib()]), Ok(()), "round {round}"),
        }
        sync.destroy().unwrap();
    }
}

fn a_query_that_met_the_running_command_hides_no_signal() {
    let (queue, mut churn) = (compute().queue(), Churn::new(&compute().context).unwrap());
    for round in 0..effort(500, 50) {
        let event = if round % 25 == 0 { churn.enqueue(&queue, 7, 1, &[]) } else { queue.marker(&[]) }.unwrap();
        queue.flush().unwrap();
        let sync = sync_on(&event);
        match round % 2 {
            0 => _ = sync.is_signaled().unwrap(),
            _ => _ = Counter::of(sync),
        }
        event.wait().unwrap();
        assert_eq!(sync.is_signaled(), Ok(true), "round {round}");
        sync.destroy().unwrap();
    }
}

fn status_is_signalled_once_cl_wait_for_events_has_failed() {
    for look in LOOKS {
        let (queue, gate) = (compute().queue(), gate());
        let event = queue.marker(&[&gate]).unwrap();
        let sync = sync_on(&event);
        look(sync);
        gate.set_status(CL_OUT_OF_RESOURCES).unwrap();
        assert!(event.wait().is_err());
        assert_eq!(sync.is_signaled(), Ok(true));
    }
}

fn a_gated_command_delays_no_other_signal() {
    let (held, free, shut) = (compute().queue(), compute().queue(), gate());
    let stuck = sync_on(&held.marker(&[&shut]).unwrap());
    let waiter = Blocked::on(move || stuck.wait(2 * PATIENCE));
    for wait in WAITS {
        wait(sync_on(&free.marker(&[]).unwrap()));
    }
    let failing = gate();
    let deliveries = Counter::of(sync_on(&failing));
    failing.set_status(CL_OUT_OF_RESOURCES).unwrap();
    run_until(display(), || deliveries.get() == 1);
    assert!(waiter.is_still_blocked());
    shut.complete().unwrap();
    assert_eq!(waiter.join(), Ok(Waited::Satisfied));
}

fn a_command_signals_after_its_queue_is_released() {
    for wait in WAITS {
        let gate = gate();
        let event = compute().queue().marker(&[&gate]).unwrap();
        let sync = sync_on(&event);
        assert_eq!(sync.wait(Duration::from_millis(5)), Ok(Waited::TimedOut));
        gate.complete().unwrap();
        wait(sync);
    }
}

/// On rusticl 26 the queue is gone, though its command still reads `CL_QUEUED`. Flushing it seldom crashes, so the
/// ICD's `clFlush` is replaced with a counter.
fn a_released_queue_is_never_flushed() {
    static FLUSHES: AtomicU32 = AtomicU32::new(0);
    extern "C" fn count(_: cl_command_queue) -> cl_int {
        FLUSHES.fetch_add(1, Ordering::Relaxed);
        CL_SUCCESS
    }
    let queue = compute().queue();
    // SAFETY: an ICD's object starts with its dispatch table, which is data, and no other thread is calling OpenCL.
    unsafe {
        let entry = &raw mut (**queue.raw().cast::<*mut cl_icd_dispatch>()).clFlush;
        let page = entry.map_addr(|address| address & !(libc::sysconf(libc::_SC_PAGESIZE) as usize - 1));
        assert_eq!(libc::mprotect(page.cast(), 1, libc::PROT_READ | libc::PROT_WRITE), 0);
        entry.write(Some(count));
        // As the driver would call it. A newer loader keeps a table of its own.
        let other = compute().queue();
        (**other.raw().cast::<*const cl_icd_dispatch>()).clFlush.unwrap()(other.raw());
    }
    assert_eq!(FLUSHES.swap(0, Ordering::Relaxed), 1, "the counter must see a flush");
    a_command_signals_after_its_queue_is_released();
    assert_eq!(FLUSHES.load(Ordering::Relaxed), 0);
}

fn a_command_that_has_ended_leaves_no_thread_or_reference() {
    let (queue, _) = (compute().queue(), display());
    WAITS.into_iter().for_each(|wait| wait(sync_on(&queue.marker(&[]).unwrap())));
    eventually("the workers end", || resources::driver_threads().iter().all(|(_, name)| name != "fenceline-cl"));
    let before = Levels { heap: usize::MAX, ..Levels::settled() };
    for look in LOOKS {
        let gate = gate();
        let event = queue.marker(&[&gate]).unwrap();
        let sync = sync_on(&event);
        look(sync);
        assert_eq!(sync.wait(Duration::from_millis(1)), Ok(Waited::TimedOut));
        sync.destroy().unwrap();
        gate.complete().unwrap();
        queue.marker(&[]).unwrap().wait().unwrap();
        eventually("the driver has released the event", || event.references() == Ok(1));
    }
    before.expect_again();
}

fn many_watched_commands_share_a_few_threads() {
    const COMMANDS: usize = 300;
    let (queue, gate, deliveries) = (compute().queue(), gate(), leak(Counter::new()));
    let syncs: Vec<_> = (0..COMMANDS).map(|_| sync_on(&queue.marker(&[&gate]).unwrap())).collect();
    syncs.iter().for_each(|&sync| deliveries.watch(sync).unwrap());
    std::thread::sleep(3 * GRACE);
    eventually("few threads are left", || resources::driver_threads().len() < COMMANDS / 10);
    gate.complete().unwrap();
    run_until(display(), || deliveries.get() == COMMANDS);
}

fn terminate_ends_a_wait_for_a_gated_command() {
    let (display, queue, gate) = (display(), compute().queue(), gate());
    let event = queue.marker(&[&gate]).unwrap();
    let sync = sync_on(&event);
    let waiter = Blocked::on(move || sync.wait(FOREVER));
    display.terminate().unwrap();
    assert_eq!(waiter.join(), Err(Error::BAD_DISPLAY));
    gate.complete().unwrap();
    queue.marker(&[]).unwrap().wait().unwrap();
    eventually("the driver has released the event", || event.references() == Ok(1));
}
