//! v3d, panfrost and etnaviv, on a node that has no timeline syncobjs, as theirs have none.

use fenceline_client::fd::is_readable_within;
use fenceline_tests::event_loop::{Counter, dispatch, run_until};
use fenceline_tests::gpu::Driver;
use fenceline_tests::prelude::*;
use fenceline_tests::submits::{self, BOARD_WAITS, ETNA_SUBMIT_NO_IMPLICIT, Hold};
use fenceline_tests::{Syncobj, driver_info};
use kernel_uapi::sync_file::Status;

use crate::exports::{maker, status};
use crate::frames::{frame, new_context, whole_frame};

pub fn tests() -> Vec<Test> {
    let as_mesa = tests![
        a_boards_fence_is_pending_until_its_submit_ends,
        a_boards_fence_fd_is_the_gpus_own_fence,
        a_boards_wait_for_an_imported_fence_goes_into_the_next_submit,
    ];
    let ours = tests![a_boards_callback_event_and_syncobj_signal_when_the_submit_ends];
    let on_boards = |test: Test| test.on_drivers(&Driver::OF_BOARDS);
    let etnaviv =
        tests![only_a_wait_for_a_fence_fd_costs_etnaviv_implicit_sync.on_drivers(&[Driver::Etnaviv]).also_on_mesa()];
    let as_mesa = as_mesa.into_iter().map(on_boards).map(Test::also_on_mesa);
    as_mesa.chain(ours.into_iter().map(on_boards)).chain(etnaviv).collect()
}

fn start() -> (Display, Context) {
    submits::hide_timelines();
    crate::frames::start()
}

fn a_boards_fence_is_pending_until_its_submit_ends() {
    let (_, context) = start();
    for kind in [EGL_SYNC_FENCE, EGL_SYNC_NATIVE_FENCE_ANDROID] {
        let hold = Hold::start();
        let sync = frame(&context, kind);
        assert_pending(sync);
        assert_eq!(sync.wait(Duration::from_millis(1)), Ok(TimedOut));
        let waiter = Blocked::on(move || sync.wait(FOREVER));
        hold.release();
        assert_eq!(waiter.join(), Ok(Satisfied));
        assert_signaled(sync);
    }
}

fn a_boards_fence_fd_is_the_gpus_own_fence() {
    let (_, context) = start();
    let hold = Hold::start();
    let fd = frame(&context, EGL_SYNC_NATIVE_FENCE_ANDROID).dup_fence().unwrap();
    // Here a held submit ends with a fence of vgem's.
    assert_eq!((&*maker(&fd), status(&fd)), ("vgem", Status::Pending));
    hold.release();
    assert!(is_readable_within(fd, Duration::ZERO).unwrap());
}

fn a_boards_wait_for_an_imported_fence_goes_into_the_next_submit() {
    let (display, context) = start();
    let submits_that_wait = || {
        whole_frame(&context, EGL_SYNC_FENCE);
        submits::take().into_iter().filter(|flags| flags & BOARD_WAITS != 0).count()
    };
    let fence = HeldFence::pending();
    let sync = display.import_fence(fence.fd()).unwrap();
    assert_eq!(submits_that_wait(), 0);
    sync.server_wait().unwrap();
    assert_pending(sync);
    assert_eq!(submits_that_wait(), 1);
    fence.signal();
    assert_signals(sync);
}

fn a_boards_callback_event_and_syncobj_signal_when_the_submit_ends() {
    let (display, context) = start();
    let info = driver_info();
    assert_eq!((&*info.timeline, &*info.fences), ("memory", "host"));

    let hold = Hold::start();
    let sync = frame(&context, EGL_SYNC_FENCE);
    let (deliveries, syncobj) = (Counter::of(sync), Syncobj::open(sync.dup_syncobj().unwrap()));
    let event = frame(&context, EGL_SYNC_METAL_SHARED_EVENT_ANGLE).copy_event().unwrap();
    resources::driver_threads().into_iter().for_each(|(thread, _)| _ = fenceline_tests::wait_until_asleep(thread));
    dispatch(display).unwrap();
    assert_eq!((deliveries.get(), event.value(), syncobj.signals_within(Duration::ZERO)), (0, Ok(0), false));
    hold.release();
    run_until(display, || deliveries.get() == 1);
    assert_eq!(event.wait(1, PATIENCE), Ok(Satisfied));
    assert!(syncobj.signals_within(PATIENCE));
}

fn only_a_wait_for_a_fence_fd_costs_etnaviv_implicit_sync() {
    let (display, consumer) = start();
    let producer = new_context(display);
    let is_implicit_after = |sync: SyncObject| {
        consumer.make_current().unwrap();
        sync.server_wait().unwrap();
        consumer.clear(DRAWN);
        consumer.flush();
        submits::take().last().unwrap() & ETNA_SUBMIT_NO_IMPLICIT == 0
    };
    let hold = Hold::start();
    assert!(is_implicit_after(frame(&producer, EGL_SYNC_FENCE)));
    hold.release();
    let fence = HeldFence::pending();
    assert!(!is_implicit_after(display.import_fence(fence.fd()).unwrap()));
}
