//! The one kind of thread that the driver has. Whatever may block has a worker of its own, so it delays nothing else.

use std::sync::Arc;

use super::fault::Result;
use super::lock::{Condvar, Mutex};
use super::thread::{self, JoinHandle};
use super::time::Deadline;

pub trait Work: Send + Sync {
    /// Returns once there is nothing left to wait for.
    fn run(&self);
}

/// Its thread starts with the first work, sleeps while there is none, and ends once it is idle and released or dropped.
#[derive(Default)]
pub struct Worker(Arc<Shared>);

#[derive(Default)]
struct Shared {
    /// A leaf lock.
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    queued: Option<Arc<dyn Work>>,
    is_running: bool,
    is_released: bool,
    thread: Option<JoinHandle<()>>,
}

impl Worker {
    /// Has `work` run once more, however often this is called before that begins. Fails if no thread can start.
    pub fn queue(&self, name: &str, work: Arc<dyn Work>) -> Result<()> {
        let mut state = self.0.state.lock();
        if !state.is_running {
            let shared = Arc::clone(&self.0);
            state.thread = Some(thread::spawn(name, move || shared.serve())?);
            state.is_running = true;
        }
        state.queued = Some(work);
        drop(state);
        self.0.changed.notify_all();
        Ok(())
    }

    /// From now on, the thread ends whenever it has no work.
    pub fn release(&self) {
        self.0.state.lock().is_released = true;
        self.0.changed.notify_all();
    }

    /// Releases the thread, and says whether it has ended by the deadline.
    pub fn join(&self, deadline: Deadline) -> bool {
        self.release();
        let mut state = self.0.state.lock();
        while state.is_running {
            if deadline.has_passed() {
                return false;
            }
            state = self.0.changed.wait(state, deadline);
        }
        let thread = state.thread.take();
        drop(state);
        thread.map(JoinHandle::join);
        true
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.release();
    }
}

impl Shared {
    fn serve(&self) {
        let mut state = self.state.lock();
        while state.queued.is_some() || !state.is_released {
            let Some(work) = state.queued.take() else {
                state = self.changed.wait(state, Deadline::NEVER);
                continue;
            };
            drop(state);
            // Work that panics must not leave `join` to wait for ever.
            let _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(move || work.run()));
            state = self.state.lock();
        }
        state.is_running = false;
        drop(state);
        self.changed.notify_all();
    }
}
