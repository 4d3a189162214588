//! The thread that passes a kernel fence on to something that the kernel cannot signal.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use super::poller::{Poller, Route};
use crate::util::fault::{Fault, Result};
use crate::util::lock::Mutex;
use crate::util::thread;

#[derive(Default)]
enum State {
    #[default]
    Unused,
    Running(Arc<Poller>, JoinHandle<()>),
    Retired,
}

/// Starts with its first watcher. The lock is a leaf.
#[derive(Default)]
pub struct Background(Mutex<State>);

impl Route for Background {
    fn poller(&self) -> Result<Arc<Poller>> {
        let mut state = self.0.lock();
        match &*state {
            State::Running(poller, _) => Ok(Arc::clone(poller)),
            State::Retired => Err(Fault::Terminated),
            State::Unused => {
                let poller = Poller::new()?;
                let theirs = Arc::clone(&poller);
                *state = State::Running(Arc::clone(&poller), thread::spawn("fenceline-poll", move || run(&theirs))?);
                Ok(poller)
            }
        }
    }
}

impl Background {
    /// Ends the thread. If it still owes a signal, it stays until it has given it, and this does not wait for that.
    pub fn retire(&self) {
        let before = std::mem::replace(&mut *self.0.lock(), State::Retired);
        if let State::Running(poller, thread) = before {
            poller.retire();
            if poller.is_finished() {
                poller.flag.raise();
                let _ = thread.join();
            }
        }
    }
}

fn run(poller: &Poller) {
    while !poller.is_finished() {
        if let Err(fault) = poller.service(None) {
            tracing::error!(target: "fenceline::device", ?fault, "could not poll");
            std::thread::sleep(Duration::from_millis(100));
        }
        if poller.is_retired() {
            poller.flag.take();
        }
    }
}
