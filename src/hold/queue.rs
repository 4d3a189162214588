//! A context's recording, and its hand-over between the caller and the worker.
//!
//! While a context is held, at most one of the two has it bound in Mesa. The worker lets go of it for each wait.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use super::names::Name;
use crate::pipe::Interrupt;
use crate::util::fault::Result;
use crate::util::lock::{Condvar, Mutex, MutexGuard};
use crate::util::time::Deadline;
use crate::util::worker::{Work, Worker};

/// The most memory that one context's recording takes.
pub const MAX_BYTES: usize = 256 << 20;

/// Binding the context to this thread. Unbinding flushes it.
pub trait Bind: Send + Sync + 'static {
    fn bind(&self);
    fn unbind(&self);
}

pub enum Step {
    /// Runs with the context bound.
    Call(Box<dyn FnOnce() + Send>),
    /// Binds and parks the context as it needs.
    Wait(Box<WaitFn>),
}

type WaitFn = dyn FnOnce(&mut dyn Replay) + Send;

/// What a wait may ask of the worker.
pub trait Replay {
    fn is_bound(&self) -> bool;
    fn bind(&mut self);
    fn park(&mut self);
    fn interrupt(&self) -> &Interrupt;
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Phase {
    /// There is no hold.
    #[default]
    Idle,
    Parked,
    Borrowed,
    Replaying,
    /// The worker has run out of steps, and is unbinding. Recording more now could keep the hold going for ever.
    Ending,
}

#[derive(Default)]
struct State {
    phase: Phase,
    /// Each with the bytes that it holds.
    steps: VecDeque<(Step, usize)>,
    bytes: usize,
    /// How many steps there have been, and how many of them the worker had run when it last flushed.
    recorded: u64,
    flushed: u64,
    /// The number of the last step that refers to each.
    names: HashMap<Name, u64>,
}

impl State {
    fn names(&self, name: Name) -> bool {
        self.names.get(&name).is_some_and(|step| *step > self.flushed)
    }

    fn push(&mut self, step: Step, bytes: usize) {
        self.steps.push_back((step, bytes));
        self.bytes += bytes;
        self.recorded += 1;
    }
}

pub struct Queue<B> {
    pub context: B,
    /// A leaf lock, but for the worker's and the list of destroyed handles. No step is run or dropped under it.
    state: Mutex<State>,
    changed: Condvar,
    pub worker: Worker,
    interrupt: Interrupt,
}

/// The caller's right to bind the parked context.
pub struct Loan<'a, B: Bind>(&'a Queue<B>);

impl<B: Bind> Drop for Loan<'_, B> {
    fn drop(&mut self) {
        self.0.enter(self.0.state.lock(), Phase::Parked);
    }
}

impl<B: Bind> Queue<B> {
    pub fn new(context: B) -> Arc<Self> {
        let (state, changed, worker, interrupt) = Default::default();
        Arc::new(Self { context, state, changed, worker, interrupt })
    }

    fn lock_when(&self, condition: impl Fn(&State) -> bool) -> MutexGuard<'_, State> {
        let mut state = self.state.lock();
        while !condition(&state) {
            state = self.changed.wait(state, Deadline::NEVER);
        }
        state
    }

    fn lock_if_held(&self) -> Option<MutexGuard<'_, State>> {
        Some(self.lock_when(|state| state.phase != Phase::Ending)).filter(|state| state.phase != Phase::Idle)
    }

    fn enter(&self, mut state: MutexGuard<'_, State>, phase: Phase) {
        state.phase = phase;
        drop(state);
        self.changed.notify_all();
    }

    /// Starts a hold on the context that the caller has bound. It unbinds that, and then drops the loan.
    pub fn begin(self: &Arc<Self>, first: Step) -> Result<Loan<'_, B>> {
        let mut state = self.state.lock();
        Interrupt::check(Some(&self.interrupt))?;
        self.worker.queue("fenceline-hold", self.clone())?;
        state.push(first, 0);
        state.phase = Phase::Borrowed;
        Ok(Loan(self))
    }

    pub fn is_held(&self) -> bool {
        self.lock_if_held().is_some()
    }

    /// Waits until the worker has parked the context. `None` means that the hold has ended instead.
    pub fn borrow(&self) -> Option<Loan<'_, B>> {
        let mut state = self.lock_when(|state| matches!(state.phase, Phase::Idle | Phase::Parked));
        (state.phase == Phase::Parked).then(|| state.phase = Phase::Borrowed).map(|()| Loan(self))
    }

    /// Adds steps that hold `bytes` and refer to `names`. Returns false if the hold has ended, or has no room for them.
    pub fn record(&self, steps: &mut dyn ExactSizeIterator<Item = Step>, bytes: usize, names: &[Name]) -> bool {
        let Some(mut state) = self.lock_if_held().filter(|state| state.bytes + bytes <= MAX_BYTES) else {
            return false;
        };
        while let Some(step) = steps.next() {
            state.push(step, if steps.len() == 0 { bytes } else { 0 });
        }
        let last = state.recorded;
        state.names.extend(names.iter().map(|name| (*name, last)));
        true
    }

    /// Adds a step if the recording refers to `name`.
    pub fn record_if_named(&self, name: Name, step: impl FnOnce() -> Step) {
        if let Some(mut state) = self.lock_if_held().filter(|state| state.names(name)) {
            state.push(step(), 0);
        }
    }

    /// Whether a step that refers to it has yet to be run or flushed.
    pub fn names(&self, name: Name) -> bool {
        self.state.lock().names(name)
    }

    /// Waits until no step refers to `name`, or with no name, until the hold has ended.
    pub fn wait(&self, name: Option<Name>) {
        drop(self.lock_when(|state| state.phase == Phase::Idle || name.is_some_and(|name| !state.names(name))));
    }

    /// Drops the steps that have not run, and ends the worker.
    pub fn cancel(&self) {
        self.interrupt.raise();
        // `begin` has either seen the interrupt, or has queued the worker by now.
        drop(self.state.lock());
        self.worker.join(Deadline::NEVER);
    }
}

struct Replayer<'a, B> {
    queue: &'a Queue<B>,
    is_bound: bool,
    /// The number of the last step that has run.
    done: u64,
}

impl<B: Bind> Replay for Replayer<'_, B> {
    fn is_bound(&self) -> bool {
        self.is_bound
    }

    fn bind(&mut self) {
        if !std::mem::replace(&mut self.is_bound, true) {
            self.queue.lock_when(|state| state.phase == Phase::Parked).phase = Phase::Replaying;
            self.queue.context.bind();
        }
    }

    fn park(&mut self) {
        if std::mem::take(&mut self.is_bound) {
            self.queue.context.unbind();
            let mut state = self.queue.state.lock();
            state.flushed = self.done;
            let flushed = self.done;
            state.names.retain(|_, step| *step > flushed);
            self.queue.enter(state, Phase::Parked);
        }
    }

    fn interrupt(&self) -> &Interrupt {
        &self.queue.interrupt
    }
}

impl<B: Bind> Work for Queue<B> {
    fn run(&self) {
        let mut replayer = Replayer { queue: self, is_bound: false, done: 0 };
        let mut state = loop {
            let mut state = self.lock_when(|state| state.phase != Phase::Borrowed);
            let Some((step, bytes)) = state.steps.pop_front() else { break state };
            state.bytes -= bytes;
            let number = state.recorded - state.steps.len() as u64;
            drop(state);
            // A step that panics must not leave the context held for ever.
            crate::host::catch((), || match step {
                _ if Interrupt::check(Some(&self.interrupt)).is_err() => {}
                Step::Wait(wait) => wait(&mut replayer),
                Step::Call(call) => {
                    replayer.bind();
                    call();
                }
            });
            replayer.done = number;
        };
        if replayer.is_bound {
            state.phase = Phase::Ending;
            drop(state);
            self.context.unbind();
            state = self.state.lock();
        }
        *state = State::default();
        self.enter(state, Phase::Idle);
    }
}
