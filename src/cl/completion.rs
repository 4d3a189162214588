//! An event and the fence that stands for it, which its callback signals, or else whoever finds it ended.
//!
//! The callback alone is not enough. It may come after `clWaitForEvents` has returned, and never after an error.

use std::collections::BTreeMap;
use std::ffi::c_void;
use std::sync::Arc;
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;

use opencl_sys::{CL_COMPLETE, cl_event, cl_int};

use super::event::Event;
use super::layer::linked;
use crate::host::guard;
use crate::pipe::{Fence, Signal, SwFence};
use crate::util::fault::Result;
use crate::util::lock::Global;
use crate::util::pool::{self, Pooled};

pub struct Completion {
    pub event: Event,
    pub outcome: Arc<Outcome>,
    /// The callback gets this and no pointer, since an ICD may call it late or never.
    pub id: usize,
}

/// It holds nothing of OpenCL's, so the callback may drop it.
pub struct Outcome {
    pub fence: Arc<Pooled<SwFence>>,
    /// Negative after an error. Written before the fence signals, whose lock orders it.
    pub error: AtomicI32,
}

/// The last id, and the outcome that each live one names. A leaf lock, taken under an ICD's locks.
static OUTCOMES: Global<(usize, BTreeMap<usize, Arc<Outcome>>)> = Global::new((0, BTreeMap::new()));

impl Outcome {
    fn end(&self, status: cl_int) {
        self.error.fetch_min(status, Relaxed);
        self.fence.signal(0);
    }
}

extern "C" fn callback(_: cl_event, status: cl_int, id: *mut c_void) {
    let outcome = OUTCOMES.lock().1.get(&id.addr()).cloned();
    guard(None, || outcome.map(|outcome| outcome.end(status)));
}

impl Completion {
    pub fn new(event: Event) -> Self {
        let outcome = Arc::new(Outcome { fence: pool::allocate(SwFence::default()), error: AtomicI32::new(0) });
        let (last, outcomes) = &mut *OUTCOMES.lock();
        *last += 1;
        outcomes.insert(*last, Arc::clone(&outcome));
        Self { event, outcome, id: *last }
    }

    pub fn is_known(&self) -> bool {
        self.outcome.fence.is_signalled() == Ok(true)
    }

    /// Asks for the event's status, and signals the fence if it has ended.
    pub fn query(&self) -> Result<cl_int> {
        let status = if linked::is_signalled(self.event.raw().addr()) { CL_COMPLETE } else { self.event.status()? };
        if status <= CL_COMPLETE {
            self.outcome.end(status);
        }
        Ok(status)
    }

    pub fn set_callback(&self) -> Result<()> {
        self.event.set_callback(callback, self.id)
    }
}

impl Drop for Completion {
    fn drop(&mut self) {
        OUTCOMES.lock().1.remove(&self.id);
    }
}
