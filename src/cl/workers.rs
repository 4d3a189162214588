//! Gives each call that may block a worker at once. An idle one stays a moment, so a steady loop starts no threads.

use std::collections::VecDeque;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use crate::util::fault::Result;
use crate::util::fork::PerProcess;
use crate::util::lock::{Condvar, Mutex};
use crate::util::time::Deadline;
use crate::util::worker::{Work, Worker};

const IDLE_TIME: Duration = Duration::from_millis(100);
const MAX_IDLE: usize = 2;

#[derive(Default)]
struct Queue {
    work: VecDeque<Arc<dyn Work>>,
    /// The workers that are free to take work. There is one for each entry, at least.
    free: usize,
}

/// Only a new worker's lock is taken under it.
static QUEUE: LazyLock<(Mutex<PerProcess<Queue>>, Condvar)> = LazyLock::new(Default::default);

pub fn submit(work: Arc<dyn Work>) -> Result<()> {
    let mut guard = QUEUE.0.lock();
    let queue = guard.get();
    if queue.free == queue.work.len() {
        Worker::default().queue("fenceline-cl", Arc::new(Serve))?;
        queue.free += 1;
    }
    queue.work.push_back(work);
    drop(guard);
    QUEUE.1.notify_all();
    Ok(())
}

struct Serve;

impl Work for Serve {
    fn run(&self) {
        let (mut guard, mut until) = (QUEUE.0.lock(), Deadline::within(IDLE_TIME));
        loop {
            if let Some(work) = guard.get().work.pop_front() {
                guard.get().free -= 1;
                drop(guard);
                work.run();
                drop(work);
                (guard, until) = (QUEUE.0.lock(), Deadline::within(IDLE_TIME));
                guard.get().free += 1;
            } else if until.has_passed() || guard.get().free > MAX_IDLE {
                guard.get().free -= 1;
                return;
            } else {
                guard = QUEUE.1.wait(guard, until);
            }
        }
    }
}
