//! The fences of one context that only Mesa can wait for. Whoever asks first retires them.
//!
//! A worker does the asking only while something outside must be told. Mesa finds a sync by walking a list, newest
//! first, so each of its fences goes as early as it can, and the newest first.

use std::collections::VecDeque;
use std::os::fd::BorrowedFd;
use std::sync::{Arc, OnceLock};

use smallvec::SmallVec;

use crate::pipe::{Callback, Callbacks, SLICE, Timeline as _};
use crate::util::exit;
use crate::util::fault::{Fault, Result, retry};
use crate::util::lock::atomic::AtomicU64;
use crate::util::lock::atomic::Ordering::{Acquire, Release};
use crate::util::lock::{Mutex, MutexGuard};
use crate::util::time::Deadline;
use crate::util::worker::{Work, Worker};
use crate::winsys::timeline::Timeline;

/// A queue this short is not worth trimming.
const SHORT: usize = 8;

/// A reference to a fence of Mesa's. Dropping the last one calls Mesa.
pub trait HostFence: Clone + Send + 'static {
    /// Whether it signalled within `timeout` nanoseconds.
    fn wait(&self, timeout: u64) -> Result<bool>;
}

pub struct Queue<F> {
    /// llvmpipe marks a fence as signalled before its thread has finished with it, and would free it under that thread.
    /// So there, each is kept until a newer one has signalled.
    keeps_fences: bool,
    /// The highest point retired. Released under the lock after its callbacks have run, so whoever acquires it finds
    /// the pixels written and the exported fds signalled.
    done: AtomicU64,
    /// The lock of the queue's fences. Never held through a call to Mesa. Taken before the timeline's.
    state: Mutex<State<F>>,
    /// Has the context's points, from its first use on.
    pub timeline: OnceLock<Timeline>,
    pub worker: Worker,
}

struct State<F> {
    /// The last point given out, and the last that the kernel has a fence for.
    last: u64,
    submitted: u64,
    /// In the order of their points, which is the order in which they signal.
    pending: VecDeque<(u64, F)>,
    latest: Option<F>,
    /// How many were left after the last were retired.
    trimmed_to: usize,
    callbacks: Callbacks<u64>,
    /// Others hold the timeline, so each point must reach it unasked.
    is_exported: bool,
    is_closed: bool,
    /// From when the worker is queued until it owes nothing.
    owing: Option<exit::Busy>,
}

impl<F> State<F> {
    fn find(&self, point: u64) -> Option<usize> {
        self.pending.binary_search_by_key(&point, |(point, _)| *point).ok()
    }

    /// The first fence that the timeline's holders wait for, and that the kernel does not have.
    fn first_owed(&self) -> Option<&(u64, F)> {
        self.pending
            .get(self.pending.partition_point(|(point, _)| *point <= self.submitted))
            .filter(|_| self.is_exported)
    }

    fn owes_a_signal(&self) -> bool {
        !self.callbacks.is_empty() || self.first_owed().is_some()
    }
}

impl<F: HostFence> Queue<F> {
    pub fn new(keeps_fences: bool) -> Arc<Self> {
        // With room from the start: a context's first pending fence may come long after its first fence.
        let (pending, callbacks) = (VecDeque::with_capacity(SHORT), Callbacks::default());
        let (last, submitted, latest, trimmed_to, is_exported, is_closed, owing) = Default::default();
        let state = State { last, submitted, pending, latest, trimmed_to, callbacks, is_exported, is_closed, owing };
        let (done, state) = (AtomicU64::new(0), Mutex::new(state));
        Arc::new(Self { keeps_fences, done, state, timeline: OnceLock::new(), worker: Worker::default() })
    }

    pub fn done(&self) -> u64 {
        self.done.load(Acquire)
    }

    pub fn submitted(&self) -> u64 {
        self.state.lock().submitted
    }

    pub fn first_owed(&self) -> Option<(u64, F)> {
        self.state.lock().first_owed().cloned()
    }

    /// Gives a fence the next point.
    pub fn push(self: &Arc<Self>, fence: F, is_signalled: bool) -> u64 {
        let mut state = self.state.lock();
        state.last += 1;
        let point = state.last;
        state.pending.push_back((point, fence));
        // Trimming a queue that has doubled bounds what an application that never asks can pile up.
        let is_due = state.pending.len() >= SHORT.max(2 * state.trimmed_to);
        if is_signalled {
            self.retire(state, point);
        } else if self.keep_timeline_going(state).is_ok() && is_due {
            // The fence is placed either way, and the next one tries again.
            let _ = self.catch_up();
        }
        point
    }

    /// Makes the sync_file's fence a point of the timeline: the one that `choose` picks, given the last. Returns that.
    pub fn submit(&self, sync_file: BorrowedFd<'_>, choose: impl FnOnce(u64) -> u64) -> Result<u64> {
        let mut state = self.state.lock();
        let point = choose(state.last);
        if state.first_owed().is_some_and(|(owed, _)| *owed < point) {
            return Err(Fault::Library("the kernel would hold an earlier point back until this one"));
        } else if point > state.submitted.max(self.done()) {
            self.timeline.get().ok_or(Fault::Terminated)?.append(point, sync_file)?;
            (state.submitted, state.last) = (point, point.max(state.last));
        }
        Ok(point)
    }

    /// From now on each point reaches the timeline as it signals.
    pub fn note_export(self: &Arc<Self>) -> Result<()> {
        let mut state = self.state.lock();
        self.timeline.get().map(|timeline| timeline.signal(self.done())).transpose()?;
        state.is_exported = true;
        self.keep_timeline_going(state)
    }

    /// With no thread to be had, the caller does the worker's job.
    fn keep_timeline_going(self: &Arc<Self>, mut state: MutexGuard<'_, State<F>>) -> Result<()> {
        if state.is_exported && state.owes_a_signal() && self.queue_worker(&mut state).is_err() {
            let last = state.pending.back().map_or(0, |(point, _)| *point);
            drop(state);
            while !self.wait(last, Deadline::NEVER.slice(SLICE))? {}
        }
        Ok(())
    }

    fn queue_worker(self: &Arc<Self>, state: &mut State<F>) -> Result<()> {
        if state.is_closed {
            return Err(Fault::Terminated);
        }
        self.worker.queue("fenceline-fence", self.clone())?;
        state.owing.get_or_insert_with(exit::owe);
        Ok(())
    }

    /// Mesa's fence for `point`, unless that has been retired.
    pub fn get(&self, point: u64) -> Option<F> {
        let state = self.state.lock();
        state.find(point).map(|index| state.pending[index].1.clone())
    }

    fn retire(&self, mut state: MutexGuard<'_, State<F>>, point: u64) {
        if point <= state.callbacks.reached() {
            return;
        }
        if let Some(timeline) = self.timeline.get().filter(|_| state.is_exported) {
            retry("signal a timeline point", || timeline.signal(point));
        }
        state.callbacks.signal(point);
        self.done.store(point, Release);
        let count = state.pending.partition_point(|(pending, _)| *pending <= point);
        let mut retired = SmallVec::<[F; SHORT]>::new();
        for _ in 0..count {
            let fence = state.pending.pop_front().map(|(_, fence)| fence);
            if let Some(fence) = if self.keeps_fences { std::mem::replace(&mut state.latest, fence) } else { fence } {
                retired.push(fence);
            }
        }
        state.trimmed_to = state.pending.len();
        drop(state);
        retired.reverse();
    }

    /// Waits in Mesa for at most `timeout` nanoseconds, and retires the point if it has signalled.
    fn ask(&self, point: u64, timeout: u64) -> Result<bool> {
        let Some(fence) = self.get(point) else { return Ok(true) };
        let is_signalled = fence.wait(timeout);
        if is_signalled == Ok(true) {
            self.retire(self.state.lock(), point);
        }
        if self.done() >= point { Ok(true) } else { is_signalled }
    }

    /// Retires all that has signalled: by one question if that is everything, and else by bisection.
    fn catch_up(&self) -> Result<()> {
        let mut unsignalled = u64::MAX;
        loop {
            let mut state = self.state.lock();
            let count = state.pending.partition_point(|(point, _)| *point < unsignalled);
            let index = if unsignalled == u64::MAX { count.saturating_sub(1) } else { count / 2 };
            let Some(&(point, _)) = state.pending.get(index).filter(|_| count > 0) else {
                state.trimmed_to = state.pending.len();
                return Ok(());
            };
            drop(state);
            if !self.ask(point, 0)? {
                unsignalled = point;
            }
        }
    }

    /// Like `ask`. In a long queue it then catches up, as each later question about an old fence would walk it again.
    pub fn wait(&self, point: u64, timeout: u64) -> Result<bool> {
        if self.done() >= point {
            return Ok(true);
        }
        let is_signalled = self.ask(point, timeout)?;
        if is_signalled && self.state.lock().pending.len() >= SHORT {
            let _ = self.catch_up();
        }
        Ok(is_signalled)
    }

    pub fn add_callback(self: &Arc<Self>, point: u64, callback: &Callback) -> Result<()> {
        let mut state = self.state.lock();
        if point > state.callbacks.reached() {
            self.queue_worker(&mut state)?;
        }
        state.callbacks.add(point, callback);
        Ok(())
    }

    pub fn remove_callback(&self, point: u64, callback: &Callback) -> bool {
        self.state.lock().callbacks.remove(point, callback)
    }

    /// Nobody will ask about `point` again. Lets go of Mesa's fence, unless it is still needed.
    pub fn forget(&self, point: u64) {
        if !self.keeps_fences {
            let mut state = self.state.lock();
            let index = state.find(point).filter(|_| !state.owes_a_signal());
            let forgotten = index.map(|index| state.pending.remove(index));
            drop((state, forgotten));
        }
    }

    /// Waits until every signal that is owed has been given, and ends the worker. The work is submitted, so it ends.
    pub fn close(&self) {
        self.state.lock().is_closed = true;
        self.worker.join(Deadline::NEVER);
    }
}

impl<F: HostFence> Work for Queue<F> {
    fn run(&self) {
        loop {
            let mut state = self.state.lock();
            let Some(&(oldest, _)) = state.pending.front().filter(|_| state.owes_a_signal()) else {
                state.owing = None;
                return;
            };
            drop(state);
            match self.wait(oldest, Deadline::NEVER.slice(SLICE)) {
                Ok(_) => (),
                Err(_) if exit::is_past_mesa() => return,
                Err(fault) => {
                    tracing::error!(target: "fenceline::device", ?fault, "could not retire a fence");
                    std::thread::sleep(SLICE);
                }
            }
        }
    }
}
