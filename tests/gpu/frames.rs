//! Frames with a fence behind them, finished or pending, on any of the drivers.

use fenceline_tests::gpu::{self, Driver};
use fenceline_tests::prelude::*;
use fenceline_tests::submits::Hold;

/// The drivers whose submits a [`Hold`] keeps pending.
pub const HELD: [Driver; 2] = [Driver::Radeonsi, Driver::Freedreno];

/// The drivers that have native fences and work with [`while_busy`].
pub const BUSY: [Driver; 3] = [Driver::Radeonsi, Driver::Freedreno, Driver::Virgl];

/// The display, and a current context that has submitted all that it needs to start.
pub fn start() -> (Display, Context) {
    let display = gpu::display();
    (display, new_context(display))
}

pub fn new_context(display: Display) -> Context {
    let context = Context::new(display).unwrap();
    context.clear(0);
    context.finish();
    context
}

/// Clears, and places a sync of this type behind that.
#[track_caller]
pub fn frame(context: &Context, kind: EGLenum) -> SyncObject {
    context.clear(DRAWN);
    context.display().create_sync(kind, &[]).unwrap()
}

/// A frame that is waited for, and its sync destroyed.
#[track_caller]
pub fn whole_frame(context: &Context, kind: EGLenum) {
    let sync = frame(context, kind);
    assert_signals(sync);
    sync.destroy().unwrap();
}

/// What `observe` saw while none of the context's new work could end. It must leave the context current.
pub fn while_busy<T>(context: &Context, mut observe: impl FnMut() -> T) -> T {
    if !HELD.contains(&Driver::current().unwrap()) {
        return during_draw(context, observe).0;
    }
    let hold = Hold::start();
    let seen = observe();
    hold.release();
    seen
}

/// Moves the current context to kernel fences, by asking for a fence's point.
pub fn use_timeline(context: &Context) {
    let sync = frame(context, EGL_SYNC_FENCE);
    sync.dup_timeline_point().unwrap();
    assert_signals(sync);
}

/// Runs `check`, and on Fenceline again once the context has moved to kernel fences.
pub fn before_and_after_using_timeline(context: &Context, check: impl Fn()) {
    check();
    if !gpu::is_on_mesa() {
        eprintln!("after a use of the timeline");
        use_timeline(context);
        check();
    }
}
