//! `EGL_KHR_cl_event2`: a sync that follows an OpenCL event.

use std::time::{Duration, Instant};
use std::{fs, thread};

use fenceline_client::opencl::Churn;
use fenceline_client::tokens::*;
use fenceline_client::{Context, Error, FOREVER, Waited, debug};
use fenceline_tests::event_loop::{Counter, run_until};
use fenceline_tests::{
    Blocked, Machine, Need, PATIENCE, Syncobj, Test, compute, display, eventually, resources, test, tests,
};
use opencl_sys::{CL_COMPLETE, CL_OUT_OF_RESOURCES};

use crate::{MACHINES, on_each, sharing};

pub fn tests() -> Vec<Test> {
    let shared = tests![
        a_cl_sync_has_the_attributes_of_its_text,
        a_sync_on_a_user_event_is_pending_until_it_completes,
        a_cl_sync_without_an_event_starts_signalled_and_rearms,
        a_kernels_output_is_there_when_its_sync_signals.usually_on(&[Machine::Host]),
        unflushed_work_completes_however_it_is_watched,
        a_timeout_holds_while_a_long_kernel_runs,
        status_is_signalled_once_cl_wait_for_events_has_returned,
        a_waiter_on_a_cl_sync_sleeps,
        a_server_wait_orders_drawing_behind_the_event,
        an_event_that_ends_in_error_wakes_its_waiters,
        a_command_that_fails_with_its_dependency_wakes_its_waiters,
        destroying_a_cl_sync_does_not_release_its_waiter,
        bad_cl_attributes_are_refused,
    ];
    let mut tests = sharing(shared);
    tests.extend([
        on_each(test!(a_cl_syncs_syncobj_follows_each_event).needs(&[Need::Syncobjs]).shares_process()),
        test!(cl_syncs_need_no_layer).on_each_opencl(MACHINES),
        test!(create_sync_64_makes_every_type),
        test!(a_program_that_uses_no_opencl_loads_none),
    ]);
    tests
}

const BRIEF: Duration = Duration::from_millis(20);

fn a_cl_sync_has_the_attributes_of_its_text() {
    let (display, event) = (display(), compute().context.user_event().unwrap());
    assert!(display.has_extension("EGL_KHR_cl_event2"));
    let by_extension = display.create_sync_64(EGL_SYNC_CL_EVENT, &[event.attrib()]).unwrap();
    for sync in [by_extension, display.cl_sync(&event).unwrap()] {
        assert_eq!(sync.attrib(EGL_SYNC_TYPE), Ok(EGL_SYNC_CL_EVENT));
        assert_eq!(sync.attrib(EGL_SYNC_CONDITION), Ok(EGL_SYNC_CL_EVENT_COMPLETE));
        assert_eq!(sync.attrib(EGL_SYNC_STATUS), Ok(EGL_UNSIGNALED));
        assert_eq!(sync.attrib(EGL_CL_EVENT_HANDLE), Err(Error::BAD_ATTRIBUTE));
    }
    event.complete().unwrap();
    assert_eq!(by_extension.is_signaled(), Ok(true));
    assert_eq!(display.cl_sync(&event).unwrap().is_signaled(), Ok(true));
}

fn create_sync_64_makes_every_type() {
    let display = display();
    let _context = Context::new(display).unwrap();
    let native = Need::NativeFences.is_expected().then_some(EGL_SYNC_NATIVE_FENCE_ANDROID);
    let kinds = [EGL_SYNC_FENCE, EGL_SYNC_REUSABLE_KHR, EGL_SYNC_CLIENT_EXT, EGL_SYNC_METAL_SHARED_EVENT_ANGLE];
    for kind in kinds.into_iter().chain(native) {
        assert_eq!(display.create_sync_64(kind, &[]).unwrap().attrib(EGL_SYNC_TYPE), Ok(kind));
    }
    assert_eq!(display.create_sync_64(EGL_NONE, &[]), Err(Error::BAD_ATTRIBUTE));
}

fn a_sync_on_a_user_event_is_pending_until_it_completes() {
    let event = compute().context.user_event().unwrap();
    let sync = display().cl_sync(&event).unwrap();
    assert_eq!(sync.wait(Duration::ZERO), Ok(Waited::TimedOut));
    let start = Instant::now();
    assert_eq!(sync.wait(BRIEF), Ok(Waited::TimedOut));
    assert!(start.elapsed() >= BRIEF);

    let waiters = [FOREVER, FOREVER, 2 * PATIENCE].map(|timeout| Blocked::on(move || sync.wait(timeout)));
    assert_eq!(sync.is_signaled(), Ok(false));
    event.complete().unwrap();
    assert_eq!(waiters.map(Blocked::join), [Ok(Waited::Satisfied); 3]);
    assert_eq!(sync.is_signaled(), Ok(true));
}

fn cl_syncs_need_no_layer() {
    a_sync_on_a_user_event_is_pending_until_it_completes();
    assert!(compute().platform.egl_events().is_none());
}

fn a_cl_sync_without_an_event_starts_signalled_and_rearms() {
    let sync = display().create_sync(EGL_SYNC_CL_EVENT, &[]).unwrap();
    for _ in 0..3 {
        assert_eq!(sync.is_signaled(), Ok(true));
        let [unseen, event] = [(); 2].map(|()| compute().context.user_event().unwrap());
        sync.rearm(&[unseen.attrib()]).unwrap();
        unseen.complete().unwrap();
        sync.rearm(&[event.attrib()]).unwrap();
        assert_eq!(sync.wait(BRIEF), Ok(Waited::TimedOut));
        event.complete().unwrap();
    }
}

fn a_kernels_output_is_there_when_its_sync_signals() {
    let (cl, sync) = (compute(), display().create_sync(EGL_SYNC_CL_EVENT, &[]).unwrap());
    let (queue, reader, mut churn) = (cl.queue(), cl.queue(), Churn::new(&cl.context).unwrap());
    let groups = churn.groups_for(&queue, BRIEF).unwrap();
    for seed in 1..=5 {
        let event = churn.enqueue(&queue, seed, groups, &[]).unwrap();
        sync.rearm(&[event.attrib()]).unwrap();
        assert_eq!(sync.wait(PATIENCE), Ok(Waited::Satisfied));
        assert_eq!(event.status(), Ok(CL_COMPLETE));
        assert_eq!(churn.result(&reader), Ok(Churn::expected(seed)));
    }
}

fn unflushed_work_completes_however_it_is_watched() {
    let (display, queue) = (display(), compute().queue());
    // The application's own reference goes at once.
    let unflushed = || display.cl_sync(&queue.marker(&[]).unwrap()).unwrap();

    assert_eq!(unflushed().wait(PATIENCE), Ok(Waited::Satisfied));
    let polled = unflushed();
    eventually("the status is signalled", || polled.is_signaled().unwrap());
    let deliveries = Counter::of(unflushed());
    run_until(display, || deliveries.get() == 1);
}

fn a_timeout_holds_while_a_long_kernel_runs() {
    const KERNEL: Duration = Duration::from_millis(1500);
    let cl = compute();
    let (queue, mut churn) = (cl.queue(), Churn::new(&cl.context).unwrap());
    let mut groups = churn.groups_for(&queue, KERNEL / 2).unwrap();
    // A busy machine spoils the estimate, or holds one call up, so the kernel grows until it has really been long.
    loop {
        groups *= 2;
        let gate = cl.context.user_event().unwrap();
        let sync = display().cl_sync(&churn.enqueue(&queue, 7, groups, &[&gate]).unwrap()).unwrap();
        let (start, mut longest) = (Instant::now(), Duration::ZERO);
        gate.complete().unwrap();
        loop {
            let call = Instant::now();
            let waited = sync.wait(BRIEF).unwrap();
            assert!(waited == Waited::Satisfied || call.elapsed() >= BRIEF);
            sync.is_signaled().unwrap();
            longest = longest.max(call.elapsed());
            if waited == Waited::Satisfied {
                break;
            }
        }
        let total = start.elapsed();
        if total > KERNEL / 2 && longest < total / 2 {
            return assert_eq!(churn.result(&queue), Ok(Churn::expected(7)));
        }
        assert!(total < 8 * KERNEL, "one call took {longest:?} of the kernel's {total:?}");
    }
}

fn status_is_signalled_once_cl_wait_for_events_has_returned() {
    let (cl, display) = (compute(), display());
    let (queue, mut churn) = (cl.queue(), Churn::new(&cl.context).unwrap());
    for round in 0..2000 {
        let event = if round % 100 == 0 { churn.enqueue(&queue, round, 1, &[]) } else { queue.marker(&[]) }.unwrap();
        let sync = display.cl_sync(&event).unwrap();
        event.wait().unwrap();
        match round % 3 {
            0 => assert_eq!(sync.wait(Duration::ZERO), Ok(Waited::Satisfied), "round {round}"),
            _ => assert_eq!(sync.is_signaled(), Ok(true), "round {round}"),
        }
        sync.destroy().unwrap();
    }
}

fn a_waiter_on_a_cl_sync_sleeps() {
    let event = compute().context.user_event().unwrap();
    let sync = display().cl_sync(&event).unwrap();
    let waiter = Blocked::on(move || sync.wait(FOREVER));
    let threads: Vec<_> = resources::driver_threads().into_iter().map(|(id, _)| id).chain([waiter.id()]).collect();
    let sleeps = || threads.iter().map(|&thread| resources::sleeps(thread)).sum::<u64>();
    let (start, before) = (Instant::now(), sleeps());
    thread::sleep(Duration::from_millis(500));
    // An event that ends in error has no callback, so a look every 100 ms is allowed for.
    let (woken, allowed) = (sleeps() - before, 4 + start.elapsed().as_millis() as u64 / 25);
    assert!(waiter.is_still_blocked() && woken <= allowed, "{woken} wake-ups");
    event.complete().unwrap();
    assert_eq!(waiter.join(), Ok(Waited::Satisfied));
}

fn a_server_wait_orders_drawing_behind_the_event() {
    let (display, event) = (display(), compute().context.user_event().unwrap());
    let sync = display.cl_sync(&event).unwrap();
    assert_eq!(sync.server_wait(), Err(Error::BAD_MATCH));
    let drawer = Blocked::after(
        move || Context::new(display).unwrap(),
        move |context| {
            sync.server_wait().unwrap();
            context.clear(0xFF00_FF00);
            context.pixels()[0]
        },
    );
    assert!(drawer.is_still_blocked());
    event.complete().unwrap();
    assert_eq!(drawer.join(), 0xFF00_FF00);
}

fn an_event_that_ends_in_error_wakes_its_waiters() {
    let display = display();
    let [waited, watched] = [(); 2].map(|()| compute().context.user_event().unwrap());
    let (sync, deliveries) = (display.cl_sync(&waited).unwrap(), Counter::of(display.cl_sync(&watched).unwrap()));
    let (results, messages) = debug::capture(|| {
        let waiters = [FOREVER, 2 * PATIENCE].map(|timeout| Blocked::on(move || sync.wait(timeout)));
        waited.set_status(CL_OUT_OF_RESOURCES).unwrap();
        waiters.map(Blocked::join)
    });
    assert_eq!(results, [Ok(Waited::Satisfied); 2]);
    assert_eq!(messages.iter().filter(|message| message.kind == EGL_DEBUG_MSG_WARN_KHR).count(), 1, "{messages:?}");
    assert_eq!(sync.is_signaled(), Ok(true));
    assert_eq!(display.cl_sync(&waited).unwrap().is_signaled(), Ok(true));

    let event_loop = Blocked::on(move || run_until(display, || deliveries.get() == 1));
    watched.set_status(CL_OUT_OF_RESOURCES).unwrap();
    event_loop.join();
}

fn a_command_that_fails_with_its_dependency_wakes_its_waiters() {
    let (queue, gate) = (compute().queue(), compute().context.user_event().unwrap());
    let event = queue.marker(&[&gate]).unwrap();
    let sync = display().cl_sync(&event).unwrap();
    let waiter = Blocked::on(move || sync.wait(FOREVER));
    gate.set_status(CL_OUT_OF_RESOURCES).unwrap();
    assert_eq!(waiter.join(), Ok(Waited::Satisfied));
    assert!(event.status().unwrap() < 0);
}

fn destroying_a_cl_sync_does_not_release_its_waiter() {
    let event = compute().context.user_event().unwrap();
    let sync = display().cl_sync(&event).unwrap();
    let waiter = Blocked::on(move || sync.wait(FOREVER));
    sync.destroy().unwrap();
    assert!(waiter.is_still_blocked());
    event.complete().unwrap();
    assert_eq!(waiter.join(), Ok(Waited::Satisfied));
}

fn a_cl_syncs_syncobj_follows_each_event() {
    let sync = display().create_sync(EGL_SYNC_CL_EVENT, &[]).unwrap();
    let syncobj = Syncobj::open(sync.dup_syncobj().unwrap());
    assert!(syncobj.signals_within(Duration::ZERO));
    for status in [CL_COMPLETE, CL_OUT_OF_RESOURCES, CL_COMPLETE] {
        let event = compute().context.user_event().unwrap();
        sync.rearm(&[event.attrib()]).unwrap();
        assert!(!syncobj.signals_within(BRIEF));
        event.set_status(status).unwrap();
        assert!(syncobj.signals_within(PATIENCE), "with no further EGL call, after status {status}");
    }
}

fn bad_cl_attributes_are_refused() {
    let (display, event) = (display(), compute().context.user_event().unwrap());
    let (null, status) = ((EGL_CL_EVENT_HANDLE, 0), (EGL_SYNC_STATUS, EGL_SIGNALED as isize));
    let refused = Err(Error::BAD_ATTRIBUTE);
    assert_eq!(display.create_sync_khr(EGL_SYNC_CL_EVENT, &[]), refused);
    assert_eq!(display.create_sync_khr(EGL_SYNC_CL_EVENT, &[event.attrib()]), refused);
    assert_eq!(display.create_sync_64(EGL_SYNC_CL_EVENT, &[]), refused);
    assert_eq!(display.create_sync(EGL_SYNC_REUSABLE_KHR, &[event.attrib()]), refused);
    let sync = display.create_sync(EGL_SYNC_CL_EVENT, &[]).unwrap();
    for attribs in [&[null][..], &[status], &[event.attrib(), status], &[event.attrib(), (EGL_WIDTH, 1)]] {
        assert_eq!(display.create_sync(EGL_SYNC_CL_EVENT, attribs), refused, "{attribs:?}");
        assert_eq!(display.create_sync_64(EGL_SYNC_CL_EVENT, attribs), refused, "{attribs:?}");
        assert_eq!(sync.rearm(attribs), Err(Error::BAD_ATTRIBUTE), "{attribs:?}");
    }
    assert_eq!(sync.rearm(&[]), Err(Error::BAD_ATTRIBUTE));
    assert_eq!(sync.is_signaled(), Ok(true));

    sync.rearm(&[event.attrib()]).unwrap();
    assert_eq!(sync.rearm(&[event.attrib()]), Err(Error::BAD_ACCESS));
    assert_eq!(sync.signal(), Err(Error::BAD_MATCH));
    assert_eq!(sync.is_signaled(), Ok(false));
    event.complete().unwrap();
}

fn a_program_that_uses_no_opencl_loads_none() {
    let display = display();
    let _context = Context::new(display).unwrap();
    for sync in [display.fence(), display.create_sync(EGL_SYNC_CL_EVENT, &[])] {
        assert_eq!(sync.unwrap().wait(PATIENCE), Ok(Waited::Satisfied));
    }
    assert!(!fs::read_to_string("/proc/self/maps").unwrap().contains("OpenCL"));
    assert_eq!(resources::driver_threads(), []);
}
