//! A fence command behind a hold. It stands for the one that the worker places when it gets there.

use std::os::fd::OwnedFd;
use std::sync::{Arc, OnceLock};

use super::context;
use super::gl;
use super::queue::Step;
use crate::pipe::{self, Callback, EventLoop, Fence, FenceRef, Flush, Interrupt, Signal, SwFence, Waited};
use crate::util::fault::{Fault, Result};
use crate::util::pool::{self, Pooled};
use crate::util::time::Deadline;

/// What a recorded fence counts as against the cap.
const BYTES: usize = 512;

struct HeldFence {
    context: usize,
    state: Arc<State>,
}

struct State {
    /// Set before `placed` signals, unless the recording was dropped or Mesa could not place it.
    real: OnceLock<FenceRef>,
    placed: Arc<Pooled<SwFence>>,
    /// Has the callbacks.
    finished: Arc<Pooled<SwFence>>,
}

/// The recording's end of the fence. If it is dropped unplaced, the fence ends in error, as a cancelled GPU job's does.
struct Placement(Arc<State>);

impl Placement {
    fn place(self, driver: Arc<dyn pipe::Context>, purpose: Flush) {
        let finish = Callback::new(self.0.finished.clone(), 0);
        let real = driver.flush(purpose).map(|(real, _)| self.0.real.get_or_init(|| real));
        if real.and_then(|real| real.add_callback(&finish, None)).is_err() {
            // SAFETY: the call has no arguments.
            unsafe { gl::glFinish() };
            finish.run();
        }
    }
}

impl Drop for Placement {
    fn drop(&mut self) {
        if self.0.real.get().is_none() {
            self.0.finished.signal(0);
        }
        self.0.placed.signal(0);
    }
}

/// Records a fence command if this thread's context is held. Otherwise the context is bound when this returns.
pub fn flush(purpose: Flush) -> Option<FenceRef> {
    let hold = context::current()?;
    let [placed, finished] = [(); 2].map(|()| pool::allocate(SwFence::default()));
    let (state, driver) = (Arc::new(State { real: OnceLock::new(), placed, finished }), Arc::clone(&hold.driver));
    let placement = Placement(Arc::clone(&state));
    let step = Step::Call(Box::new(move || placement.place(driver, purpose)));
    if hold.queue.context.stays_bound.is_none() && hold.record(step, BYTES) {
        return Some(FenceRef::new(HeldFence { context: hold.driver.id(), state }));
    }
    context::finish("eglCreateSync");
    None
}

/// Whether it starts with a fence command that only the application may let through.
pub fn is_behind_hold(fence: &FenceRef) -> bool {
    fence.unwrap()[0].downcast::<HeldFence>().is_some_and(|held| held.state.placed.is_signalled() == Ok(false))
}

/// The fence, or the driver's own one if it starts with a command that was behind a hold and has been placed since.
pub fn placed(fence: FenceRef) -> Result<FenceRef> {
    let Some(HeldFence { state, .. }) = fence.unwrap()[0].downcast() else { return Ok(fence) };
    state.real.get().cloned().ok_or(Fault::Library("the fence command was never placed"))
}

impl Fence for Pooled<HeldFence> {
    fn is_signalled(&self) -> Result<bool> {
        // If that has signalled, the worker may have yet to add its callback.
        if self.state.real.get().map(|real| real.is_signalled()).transpose()? == Some(true) {
            self.state.finished.signal(0);
        }
        self.state.finished.is_signalled()
    }

    fn wait(self: Arc<Self>, deadline: Deadline, interrupt: Option<&Interrupt>) -> Result<Waited> {
        let waited = Arc::clone(&self.state.finished).wait(deadline, interrupt)?;
        // `eglTerminate` raises its interrupt before it drops a recording.
        if self.state.real.get().is_none() {
            Interrupt::check(interrupt)?;
        }
        Ok(waited)
    }

    fn wait_submitted(self: Arc<Self>, interrupt: Option<&Interrupt>) -> Result<()> {
        Arc::clone(&self.state.placed).wait(Deadline::NEVER, interrupt).map(drop)
    }

    fn add_callback(self: Arc<Self>, callback: &Callback, _: Option<&EventLoop>) -> Result<()> {
        Arc::clone(&self.state.finished).add_callback(callback, None)
    }

    fn remove_callback(&self, callback: &Callback) -> bool {
        self.state.finished.remove_callback(callback)
    }

    fn sync_file(&self) -> Result<Option<OwnedFd>> {
        self.state.real.get().map_or(Ok(None), |real| real.sync_file())
    }

    fn context(&self) -> Option<usize> {
        Some(self.context)
    }

    fn error(&self) -> Option<i32> {
        self.state.real.get().is_none().then_some(-libc::ECANCELED)
    }
}
