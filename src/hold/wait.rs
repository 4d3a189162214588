//! The wait that starts a hold, and those that join it.

use std::sync::{Arc, Once};

use super::binding::{Binding, bound_surfaces};
use super::context::{self, Hold};
use super::dispatch::GLAPI;
use super::entries::TABLES;
use super::queue::{Replay, Step};
use super::shadow::Shadow;
use crate::host::{self, glvnd};
use crate::pipe::usage::Flag;
use crate::pipe::{self, FenceRef, SLICE};
use crate::trace;
use crate::util::fault::Result;
use crate::util::time::Deadline;

/// What a recorded wait counts as against the cap.
const BYTES: usize = 256;

#[derive(Clone)]
pub struct Wait {
    pub fence: FenceRef,
    /// Whatever else must last until the fence signals.
    pub keep: Arc<dyn Send + Sync>,
    /// The sync's handle and arming, for the trace.
    pub awaited: (usize, u32),
}

/// The context that is to wait, which is this thread's.
pub struct Holder {
    pub display: usize,
    pub context: usize,
    pub driver: Arc<dyn pipe::Context>,
    pub has_images: Arc<Flag>,
}

/// Returns once later commands of the context cannot run before `fence`. A GPU takes over as soon as it can.
fn wait_for(fence: &FenceRef, driver: Option<&dyn pipe::Context>, replay: &mut dyn Replay) -> Result<()> {
    let hand_over = |replay: &mut dyn Replay| {
        driver.inspect(|_| replay.bind()).is_some_and(|driver| driver.fence_server_sync(fence))
    };
    if fence.is_signalled()? || (replay.is_bound() && hand_over(replay)) {
        return Ok(());
    }
    replay.park();
    fence.wait_submitted(Some(replay.interrupt()))?;
    if fence.is_signalled()? || hand_over(replay) {
        return Ok(());
    }
    replay.park();
    fence.wait(Deadline::NEVER, Some(replay.interrupt())).map(drop)
}

fn step(hold: &Hold, wait: Wait) -> Step {
    let driver = hold.queue.context.stays_bound.is_none().then(|| Arc::clone(&hold.driver));
    Step::Wait(Box::new(move |replay| {
        let Wait { fence, keep: _keep, awaited: (sync, arming) } = wait;
        for part in fence.unwrap() {
            // Any other failure means that the fence can never signal, which counts as its ending in error.
            while wait_for(part, driver.as_deref(), replay).is_err_and(|fault| fault.is_shortage()) {
                std::thread::sleep(SLICE);
            }
        }
        trace::arming("resume", sync, arming);
    }))
}

fn note(hold: &Hold, (sync, arming): (usize, u32)) {
    hold.shadow.lock().has_surfaces = false;
    hold.life.lock().awaited = (sync, arming);
}

/// Adds the wait to this thread's hold. Returns false if there is none, and the context is then bound.
pub fn record_wait(wait: impl FnOnce() -> Wait) -> bool {
    let Some(hold) = context::current() else { return false };
    if !hold.queue.is_held() {
        context::finish("eglWaitSync");
        return false;
    }
    let wait = wait();
    let awaited = wait.awaited;
    // Before the worker can get to it.
    trace::arming("hold", awaited.0, awaited.1);
    let is_recorded = hold.record(step(&hold, wait), BYTES);
    if is_recorded {
        note(&hold, awaited);
    } else {
        trace::arming("resume", awaited.0, awaited.1);
        context::finish("eglWaitSync");
    }
    is_recorded
}

/// Holds this thread's context, which is bound, for the wait. Returns false if it cannot be held.
pub fn begin(holder: Holder, wait: Wait) -> bool {
    static WARNED: Once = Once::new();
    let (Some(glapi), Some(tables)) = (GLAPI.as_ref(), TABLES.as_ref()) else {
        let why = "Mesa lacks the dispatch functions that holding a context needs, so eglWaitSync blocks its caller";
        WARNED.call_once(|| tracing::warn!(target: "fenceline::sync", "{why}"));
        return false;
    };
    if !context::can_hold() {
        return false;
    }
    let (Holder { display, context, driver, has_images }, surfaces) = (holder, bound_surfaces());
    let is_whole = host::bound() == Some((display, context)) && surfaces == glvnd::current_surfaces();
    let binding = Binding { display, context, stays_bound: glapi.table().filter(|_| !is_whole) };
    let known = context::find(context).filter(|_| is_whole);
    let hold = known.unwrap_or_else(|| Hold::register(binding, driver, has_images));

    let (shadow, awaited) = (is_whole.then(Shadow::read).flatten(), wait.awaited);
    let table = if shadow.is_some() { &tables.recording } else { &tables.blocking };
    let Ok(loan) = hold.queue.begin(step(&hold, wait)) else {
        hold.unregister();
        return false;
    };
    trace::arming("hold", awaited.0, awaited.1);
    *hold.shadow.lock() = shadow.unwrap_or_default();
    hold.life.lock().table = table.as_ptr().expose_provenance();
    note(&hold, awaited);
    hold.park(loan, surfaces);
    true
}
