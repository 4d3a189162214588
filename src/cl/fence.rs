//! An OpenCL event as a fence. While it is waited for or has callbacks, it is rechecked, in case it ends in error.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use opencl_sys::{CL_COMPLETE, CL_QUEUED};

use super::completion::Completion;
use super::event::{Event, Handle};
use super::rusticl::Command;
use crate::pipe::{Callback, EventLoop, Fence, FenceRef, Interrupt, Waited};
use crate::util::fault::Result;
use crate::util::fork::PerProcess;
use crate::util::lock::Global;
use crate::util::pool::Pooled;
use crate::util::time::Deadline;
use crate::util::worker::{Work, Worker};

const RECHECK: Duration = Duration::from_millis(100);

/// Holds one reference to the event.
struct ClFence {
    completion: Arc<Completion>,
    command: Option<Arc<Command>>,
}

#[derive(Default)]
struct Watched {
    /// The events that have callbacks, oldest first. An entry outlives its fence, as the callbacks do.
    events: BTreeMap<usize, (Arc<Completion>, Option<Arc<Command>>)>,
    worker: Worker,
}

/// Taken before a fence's and a worker's lock. No event's last reference is dropped under it: that calls OpenCL.
static WATCHED: LazyLock<Global<PerProcess<Watched>>> = LazyLock::new(|| Global::new(PerProcess::default()));

pub fn import(handle: Handle) -> Result<FenceRef> {
    let completion = Arc::new(Completion::new(Event::retain(handle)?));
    let command = Command::new(&completion);
    if command.is_none() {
        let status = completion.query()?;
        if status == CL_QUEUED {
            completion.event.flush()?;
        }
        if status > CL_COMPLETE {
            completion.set_callback()?;
        }
    }
    Ok(FenceRef::new(ClFence { completion, command }))
}

impl Fence for Pooled<ClFence> {
    fn is_signalled(&self) -> Result<bool> {
        // If no thread can start, the true status is worth a wait for the kernel.
        if !self.completion.is_known() && self.command.as_ref().is_none_or(|command| command.query().is_err()) {
            self.completion.query()?;
        }
        Ok(self.completion.is_known())
    }

    fn wait(self: Arc<Self>, deadline: Deadline, interrupt: Option<&Interrupt>) -> Result<Waited> {
        match &self.command {
            Some(command) if !self.completion.is_known() => drop(command.request(!deadline.has_passed())?),
            _ if self.is_signalled()? => return Ok(Waited::Signalled),
            _ => {}
        }
        loop {
            let until = deadline.min(Deadline::within(RECHECK));
            let waited = Arc::clone(&self.completion.outcome.fence).wait(until, interrupt)?;
            if waited == Waited::Signalled || self.is_signalled()? {
                return Ok(Waited::Signalled);
            }
            if deadline.has_passed() {
                return Ok(Waited::TimedOut);
            }
        }
    }

    fn add_callback(self: Arc<Self>, callback: &Callback, _: Option<&EventLoop>) -> Result<()> {
        Arc::clone(&self.completion.outcome.fence).add_callback(callback, None)?;
        if self.completion.is_known() {
            return Ok(());
        }
        self.watch().or_else(|fault| if self.remove_callback(callback) { Err(fault) } else { Ok(()) })
    }

    fn remove_callback(&self, callback: &Callback) -> bool {
        self.completion.outcome.fence.remove_callback(callback)
    }

    fn error(&self) -> Option<i32> {
        Some(self.completion.outcome.error.load(Relaxed)).filter(|status| *status < CL_COMPLETE)
    }
}

impl ClFence {
    fn watch(&self) -> Result<()> {
        self.command.as_ref().map(|command| command.request(false)).transpose()?;
        let mut watched = WATCHED.lock();
        let Watched { events, worker } = watched.get();
        events.insert(self.completion.id, (Arc::clone(&self.completion), self.command.clone()));
        worker.release();
        worker.queue("fenceline-cl", Arc::new(Recheck))
    }
}

impl Drop for ClFence {
    fn drop(&mut self) {
        forget_if_unwatched(&self.completion);
    }
}

/// The caller's reference keeps the entry from being the last.
fn forget_if_unwatched(completion: &Arc<Completion>) -> bool {
    // Looked at under the lock: a callback is added before its entry is.
    let mut watched = WATCHED.lock();
    let is_unwatched = !completion.outcome.fence.has_callbacks();
    if is_unwatched {
        watched.get().events.remove(&completion.id);
    }
    is_unwatched
}

struct Recheck;

impl Work for Recheck {
    fn run(&self) {
        while !WATCHED.lock().get().events.is_empty() {
            std::thread::sleep(RECHECK);
            let ids: Vec<_> = WATCHED.lock().get().events.keys().copied().collect();
            ids.into_iter().for_each(recheck);
        }
    }
}

fn recheck(id: usize) {
    let Some((completion, command)) = WATCHED.lock().get().events.get(&id).cloned() else { return };
    if forget_if_unwatched(&completion) {
        return;
    }
    if let Some(command) = command {
        return command.recheck();
    }
    // Asked before the status. The entry's reference and this one are the last two once the fence is gone.
    let is_abandoned = Arc::strong_count(&completion) == 2 && completion.event.is_abandoned();
    if completion.query().is_ok() && is_abandoned {
        WATCHED.lock().get().events.remove(&id);
    }
}
