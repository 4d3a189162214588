//! Timeline points, syncobjs and shared events, for a program whose plain fences began as Mesa's own.
//!
//! Looking up one of these functions is a sign to the driver. So a test that wants a plain fence makes it first.

use fenceline_client::raw::proc_address;
use fenceline_tests::Syncobj;
use fenceline_tests::gpu::Driver;
use fenceline_tests::prelude::*;
use fenceline_tests::submits::Hold;

use crate::frames::*;

const DRAWING: [Driver; 2] = [Driver::Zink, Driver::Virgl];

pub fn tests() -> Vec<Test> {
    tests![
        points_syncobjs_and_events_signal_on_every_driver.on_drivers(&Driver::ALL),
        a_pending_plain_fence_of_the_current_context_goes_into_the_kernel.on_drivers(&HELD),
        a_pending_plain_fence_of_another_context_signals_its_point_and_syncobj.on_drivers(&HELD),
        a_pending_plain_fence_needs_no_current_context_for_them.on_drivers(&HELD),
        an_earlier_point_does_not_wait_for_a_later_frame.on_drivers(&HELD),
        the_point_and_syncobj_of_a_plain_fence_wait_for_the_drawing.on_drivers(&DRAWING),
        after_a_first_use_each_fence_is_pending_in_the_kernel.on_drivers(&HELD),
        after_a_look_up_each_fence_is_pending_in_the_kernel.on_drivers(&[Driver::Radeonsi]),
        a_shared_events_value_is_pending_in_the_kernel.on_drivers(&HELD),
        a_rearm_resets_the_same_syncobj.on_drivers(&HELD),
    ]
}

/// A point of a syncobj that a sync has given out.
pub struct Point(Syncobj, u64);

impl Point {
    #[track_caller]
    pub fn on_timeline(sync: SyncObject) -> Self {
        let (timeline, point) = sync.dup_timeline_point().unwrap();
        Self(Syncobj::open(timeline), point)
    }

    #[track_caller]
    pub fn of_syncobj(sync: SyncObject) -> Self {
        Self(Syncobj::open(sync.dup_syncobj().unwrap()), 0)
    }

    #[track_caller]
    fn assert_pending(&self) {
        assert!(!self.0.reaches_within(self.1, Duration::ZERO), "point {} has signalled", self.1);
    }

    #[track_caller]
    fn assert_pending_in_kernel(&self) {
        self.assert_pending();
        assert!(self.0.is_available(self.1), "the kernel has no fence for point {}", self.1);
    }

    #[track_caller]
    pub fn assert_signals(&self) {
        assert!(self.0.reaches_within(self.1, PATIENCE), "point {} does not signal", self.1);
    }
}

const USES: [fn(SyncObject) -> Point; 2] = [Point::on_timeline, Point::of_syncobj];

fn points_syncobjs_and_events_signal_on_every_driver() {
    let (display, context) = start();
    let finished = frame(&context, EGL_SYNC_FENCE);
    assert_signals(finished);
    let (unasked, event) = (frame(&context, EGL_SYNC_FENCE), display.create_event().unwrap());
    let mut last = 0;
    for (value, sync) in (1..).zip([finished, unasked, frame(&context, EGL_SYNC_FENCE)]) {
        let [point, syncobj] = USES.map(|give| give(sync));
        assert!(point.1 > last, "points rise");
        last = point.1;
        [point, syncobj].iter().for_each(Point::assert_signals);
        assert_signals(sync);
        context.clear(DRAWN);
        display.signal_after_commands(event, value).unwrap();
        assert_eq!(event.wait(value, PATIENCE), Ok(Satisfied));
    }
}

/// Gives each use a context of its own with a pending plain fence, and calls `bind` with that just before the use.
fn use_pending_plain_fences(bind: impl Fn(&Context, &Context), while_pending: fn(&Point)) {
    let (display, other) = start();
    let contexts = USES.map(|_| new_context(display));
    let hold = Hold::start();
    let syncs = contexts.each_ref().map(|context| {
        context.make_current().unwrap();
        frame(context, EGL_SYNC_FENCE)
    });
    let points = [0, 1].map(|index| {
        bind(&contexts[index], &other);
        USES[index](syncs[index])
    });
    points.iter().for_each(while_pending);
    syncs.into_iter().for_each(assert_pending);
    hold.release();
    // No EGL call helps them along.
    points.iter().for_each(Point::assert_signals);
    syncs.into_iter().for_each(assert_signals);
}

fn a_pending_plain_fence_of_the_current_context_goes_into_the_kernel() {
    use_pending_plain_fences(|own, _| own.make_current().unwrap(), Point::assert_pending_in_kernel);
}

fn a_pending_plain_fence_of_another_context_signals_its_point_and_syncobj() {
    use_pending_plain_fences(|_, other| other.make_current().unwrap(), Point::assert_pending);
}

fn a_pending_plain_fence_needs_no_current_context_for_them() {
    use_pending_plain_fences(|own, _| own.display().release_current().unwrap(), Point::assert_pending);
}

/// The first point is the driver's to signal, and the second the kernel's. Neither may hide or overtake the other.
fn an_earlier_point_does_not_wait_for_a_later_frame() {
    let (display, context) = start();
    let first_hold = Hold::start();
    let first = frame(&context, EGL_SYNC_FENCE);
    assert_pending(first);
    display.release_current().unwrap();
    let earlier = Point::on_timeline(first);
    context.make_current().unwrap();
    let second_hold = Hold::start();
    let later = Point::on_timeline(frame(&context, EGL_SYNC_FENCE));
    earlier.assert_pending();

    first_hold.release();
    assert_signals(first);
    earlier.assert_signals();
    later.assert_pending();
    second_hold.release();
    later.assert_signals();
}

fn the_point_and_syncobj_of_a_plain_fence_wait_for_the_drawing() {
    let (display, context) = start();
    let (sync, drawing) = during_draw(&context, || display.fence().unwrap());
    display.release_current().unwrap();
    let syncobj = Point::of_syncobj(sync);
    context.make_current().unwrap();
    let points = [Point::on_timeline(sync), syncobj];
    eventually("one of them signals", || points.iter().any(|point| point.0.reaches_within(point.1, Duration::ZERO)));
    assert!(drawing.is_finished());
    points.iter().for_each(Point::assert_signals);
}

/// With no context current, only a fence that was made as a kernel fence can be pending there.
fn assert_fences_are_the_kernels(context: &Context) {
    let hold = Hold::start();
    let syncs = [EGL_SYNC_FENCE, EGL_SYNC_NATIVE_FENCE_ANDROID].map(|kind| frame(context, kind));
    context.display().release_current().unwrap();
    let points: Vec<_> = syncs.into_iter().flat_map(|sync| USES.map(|give| give(sync))).collect();
    points.iter().for_each(Point::assert_pending_in_kernel);
    hold.release();
    points.iter().for_each(Point::assert_signals);
}

fn after_a_first_use_each_fence_is_pending_in_the_kernel() {
    let (display, _) = start();
    // A shared event's sync needs no look-up, so it goes first.
    let first_uses: [fn(&Context); 3] = [
        |context| whole_frame(context, EGL_SYNC_METAL_SHARED_EVENT_ANGLE),
        use_timeline,
        |context| Point::of_syncobj(frame(context, EGL_SYNC_FENCE)).assert_signals(),
    ];
    for first_use in first_uses {
        let context = new_context(display);
        first_use(&context);
        assert_fences_are_the_kernels(&context);
    }
}

fn after_a_look_up_each_fence_is_pending_in_the_kernel() {
    let (_, context) = start();
    whole_frame(&context, EGL_SYNC_FENCE);
    assert!(!proc_address(c"eglSetSyncCallbackFENCELINE").is_null());
    assert_fences_are_the_kernels(&context);
}

fn a_shared_events_value_is_pending_in_the_kernel() {
    let (_, context) = start();
    let hold = Hold::start();
    let plain = frame(&context, EGL_SYNC_FENCE);
    let sync = frame(&context, EGL_SYNC_METAL_SHARED_EVENT_ANGLE);
    let event = sync.copy_event().unwrap();
    let point = Point(Syncobj::open(event.dup_fd().unwrap()), 1);
    point.assert_pending_in_kernel();
    assert_eq!(event.value(), Ok(0));
    hold.release();
    point.assert_signals();
    assert_eq!(event.value(), Ok(1));
    [sync, plain].into_iter().for_each(assert_signals);
}

fn a_rearm_resets_the_same_syncobj() {
    let (_, context) = start();
    let sync = frame(&context, EGL_SYNC_FENCE);
    let syncobj = Point::of_syncobj(sync);
    for _ in 0..3 {
        syncobj.assert_signals();
        assert_signals(sync);
        while_busy(&context, || {
            context.clear(DRAWN);
            sync.rearm(&[]).unwrap();
            syncobj.assert_pending_in_kernel();
        });
    }
    syncobj.assert_signals();
}
