//! A command of rusticl's, about which only a worker may ask.
//!
//! rusticl holds an event's lock while its kernel runs, so even a status query blocks. The queue is flushed only
//! through `clWaitForEvents`: Mesa 26 may have freed it, and on Mesa 22.3 no other call ends part of a batch.

use std::sync::Arc;
use std::time::Duration;

use opencl_sys::CL_COMPLETE;
use rustix::thread::{Pid, gettid};

use super::completion::Completion;
use super::workers;
use crate::util::fault::Result;
use crate::util::lock::{Condvar, Global, Mutex};
use crate::util::time::Deadline;
use crate::util::worker::Work;

/// Mesa 22.3's `clFinish` skips what has been flushed. So before Mesa 25, the application has this long to call it.
const FLUSH_DELAY: Duration = Duration::from_millis(100);
/// A worker that still sleeps this long after it called rusticl is behind a command, not just a contended lock.
const QUERY_TIME: Duration = Duration::from_millis(2);
/// With this many workers waiting on a queue, only a blocking wait starts another. A queue runs in order.
const MAX_WAITS: usize = 16;

/// The address of the queue of each command whose worker is to wait. A leaf lock.
static WAITS: Global<Vec<usize>> = Global::new(Vec::new());

pub struct Command {
    completion: Arc<Completion>,
    queue: usize,
    flush_delay: Duration,
    /// Taken before `WAITS` and the workers' queue.
    state: Mutex<State>,
    answered: Condvar,
}

#[derive(Default)]
struct State {
    /// Status queries that were asked of the worker, and how many of them it has answered.
    asked: u64,
    answered: u64,
    /// The worker's thread while it calls rusticl, and the end of its `QUERY_TIME`.
    call: Option<(Pid, Deadline)>,
    has_worker: bool,
    has_callback: bool,
    flush_at: Option<Deadline>,
    is_to_wait: bool,
}

impl Command {
    /// `None` for a user event, and for another ICD's.
    pub fn new(completion: &Arc<Completion>) -> Option<Arc<Self>> {
        let queue = completion.event.queue()?.addr();
        let flush_delay = if completion.event.rusticl_version()? < 25 { FLUSH_DELAY } else { Duration::ZERO };
        let (state, answered) = Default::default();
        Some(Arc::new(Self { completion: Arc::clone(completion), queue, flush_delay, state, answered }))
    }

    /// Has the worker set the callback and query the status. It also flushes and waits: at once for a caller that
    /// will block, and otherwise once the first request is `flush_delay` old.
    pub fn request(self: &Arc<Self>, will_block: bool) -> Result<u64> {
        let mut state = self.state.lock();
        if !state.has_worker {
            workers::submit(self.clone())?;
            state.has_worker = true;
        }
        let is_due = state.flush_at.get_or_insert_with(|| Deadline::within(self.flush_delay)).has_passed();
        let mut waits = WAITS.lock();
        if !state.is_to_wait && (will_block || (is_due && self.has_room(&waits))) {
            waits.push(self.queue);
            state.is_to_wait = true;
        }
        state.asked += 1;
        Ok(state.asked)
    }

    fn has_room(&self, waits: &[usize]) -> bool {
        waits.iter().filter(|queue| **queue == self.queue).count() < MAX_WAITS
    }

    /// Makes a request if that could start the wait. If it fails, the next recheck tries again.
    pub fn recheck(self: &Arc<Self>) {
        if self.has_room(&WAITS.lock()) {
            let _ = self.request(false);
        }
    }

    /// Returns once the fence has the event's present status. A worker that sleeps in rusticl is an answer too: the
    /// command has not ended. One that is only waiting for a CPU is not.
    pub fn query(self: &Arc<Self>) -> Result<()> {
        let question = self.request(false)?;
        loop {
            let call = self.state.lock().call;
            let is_blocked = call.is_some_and(|(thread, until)| until.has_passed() && is_asleep(thread));
            let state = self.state.lock();
            if state.answered >= question || (is_blocked && state.call == call) {
                return Ok(());
            }
            drop(self.answered.wait(state, Deadline::within(QUERY_TIME / 2)));
        }
    }
}

/// Without `/proc`, it is taken to be.
fn is_asleep(thread: Pid) -> bool {
    let stat = std::fs::read_to_string(format!("/proc/self/task/{}/stat", thread.as_raw_nonzero()));
    stat.map_or(true, |stat| stat.contains(") S "))
}

impl Work for Command {
    fn run(&self) {
        let mut state = self.state.lock();
        while state.answered < state.asked {
            state.call = Some((gettid(), Deadline::within(QUERY_TIME)));
            let (question, had_callback, is_to_wait) = (state.asked, state.has_callback, state.is_to_wait);
            drop(state);

            let is_pending = self.completion.query().is_ok_and(|status| status > CL_COMPLETE);
            let has_callback = had_callback || (is_pending && self.completion.set_callback().is_ok());
            if is_pending && is_to_wait {
                self.state.lock().answered = question;
                self.answered.notify_all();
                self.completion.event.wait();
                let _ = self.completion.query();
            }

            state = self.state.lock();
            (state.answered, state.has_callback, state.call) = (question, has_callback, None);
            if is_to_wait {
                state.is_to_wait = false;
                let mut waits = WAITS.lock();
                waits.iter().position(|queue| *queue == self.queue).map(|index| waits.swap_remove(index));
            }
        }
        state.has_worker = false;
        drop(state);
        self.answered.notify_all();
    }
}
