//! The thread that retires a screen's fences while something outside waits to be told of them.

use std::sync::{Arc, Weak};
use std::thread::JoinHandle;
use std::time::Duration;

use super::STAY;
use super::context::Context;
use crate::util::fault::{Fault, Result};
use crate::util::lock::{Condvar, Mutex};
use crate::util::thread;
use crate::util::time::Deadline;

#[derive(Default)]
pub struct Retirer {
    /// Taken under a context's lock, so never held while calling a context.
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    contexts: Vec<Weak<Context>>,
    /// Those that owe a signal. This keeps them alive until they have given it.
    enlisted: Vec<Arc<Context>>,
    thread: Option<JoinHandle<()>>,
    draining: bool,
}

impl Retirer {
    pub fn introduce(&self, context: &Arc<Context>) {
        let mut state = self.state.lock();
        state.contexts.retain(|context| context.strong_count() > 0);
        state.contexts.push(Arc::downgrade(context));
    }

    fn start_with(self: &Arc<Self>, state: &mut State) -> Result<()> {
        if state.draining {
            return Err(Fault::Terminated);
        }
        if state.thread.is_none() {
            let this = Arc::clone(self);
            state.thread = Some(thread::spawn("fenceline-fence", move || this.run())?);
        }
        Ok(())
    }

    pub fn start(self: &Arc<Self>) -> Result<()> {
        self.start_with(&mut self.state.lock())
    }

    pub fn enlist(self: &Arc<Self>, context: Arc<Context>) -> Result<()> {
        let mut state = self.state.lock();
        self.start_with(&mut state)?;
        state.enlisted.push(context);
        drop(state);
        self.changed.notify_all();
        Ok(())
    }

    /// The caller holds a reference of its own, so the context is not dropped here.
    pub fn discharge(&self, context: &Context) {
        self.state.lock().enlisted.retain(|other| !std::ptr::eq(&**other, context));
    }

    /// Waits until every signal that is owed has been given, and ends the thread. The work is submitted, so it ends.
    pub fn drain(&self) {
        let mut state = self.state.lock();
        state.draining = true;
        let thread = state.thread.take();
        drop(state);
        self.changed.notify_all();
        if let Some(thread) = thread {
            let _ = thread.join();
        }
    }

    fn run(&self) {
        let (mut all, mut enlisted) = (Vec::new(), Vec::new());
        loop {
            let mut state = self.state.lock();
            while state.enlisted.is_empty() {
                if state.draining {
                    return;
                }
                state = self.changed.wait(state, Deadline::NEVER);
            }
            all.extend(state.contexts.iter().filter_map(Weak::upgrade));
            enlisted.extend(state.enlisted.iter().cloned());
            drop(state);

            // Mesa can wait for only one fence. The oldest of all signals first on llvmpipe, which works through one
            // queue, so waiting for it is late for no watcher, not even one that is added meanwhile.
            let oldest = all.drain(..).filter_map(|context| Some((context.oldest()?, context)));
            let mut result = match oldest.min_by_key(|(oldest, _)| *oldest) {
                Some(((_, point), context)) => context.ask(point, STAY).map(drop),
                None => Ok(()),
            };
            for context in enlisted.drain(..) {
                result = result.and(context.catch_up());
                context.leave_if_idle();
            }
            if let Err(fault) = result {
                tracing::error!(target: "fenceline::device", ?fault, "could not retire a fence");
                std::thread::sleep(Duration::from_nanos(STAY));
            }
        }
    }
}
