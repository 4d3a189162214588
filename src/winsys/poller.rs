//! One epoll fd that stands for many fences, so that the kernel does the waking.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use rustix::event::{EventfdFlags, epoll, eventfd};
use rustix::io::retry_on_intr;
use rustix::time::Timespec;

use crate::util::fault::{Fault, Result, insist};
use crate::util::lock::Mutex;

/// An eventfd that never blocks.
pub struct EventFd(OwnedFd);

impl EventFd {
    pub fn new() -> Result<Self> {
        Ok(Self(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?))
    }

    pub fn raise(&self) {
        // loom switches threads only at its own types, and must be able to here.
        #[cfg(all(test, loom))]
        loom::thread::yield_now();
        insist("write an eventfd", || Ok(retry_on_intr(|| rustix::io::write(&self.0, &1u64.to_ne_bytes()))?));
    }

    /// Takes the count, which leaves the fd unreadable.
    pub fn take(&self) -> u64 {
        let mut count = [0; 8];
        insist("read an eventfd", || match retry_on_intr(|| rustix::io::read(&self.0, &mut count)) {
            Err(rustix::io::Errno::AGAIN) => Ok(0),
            result => Ok(result?),
        });
        u64::from_ne_bytes(count)
    }
}

impl AsFd for EventFd {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// The owner of an fd in a poller.
pub trait Source: Send + Sync {
    /// The fd may be readable. Afterwards it is unreadable or out of the poller.
    fn service(&self, poller: &Poller);

    /// Whether a watcher still depends on this poller.
    fn is_watched(&self, poller: &Poller) -> bool;
}

/// Leads to the poller that is to wake a watcher: the application's event loop, or a thread of ours.
///
/// Only a fence in the kernel asks, so neither is set up before it is needed.
pub trait Route {
    fn poller(&self) -> Result<Arc<Poller>>;
}

pub struct Poller {
    epoll: OwnedFd,
    /// Makes the poller readable for reasons of its owner's.
    pub flag: EventFd,
    /// Taken under a source's lock, so never held while calling a source.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// By address, which is also the epoll token. The flag's token is 0.
    sources: HashMap<u64, Arc<dyn Source>>,
    retired: bool,
}

fn token(source: &dyn Source) -> u64 {
    std::ptr::from_ref(source).addr() as u64
}

impl Poller {
    pub fn new() -> Result<Arc<Self>> {
        let (epoll, flag) = (epoll::create(epoll::CreateFlags::CLOEXEC)?, EventFd::new()?);
        retry_on_intr(|| epoll::add(&epoll, &flag, epoll::EventData::new_u64(0), epoll::EventFlags::IN))?;
        Ok(Arc::new(Self { epoll, flag, state: Mutex::default() }))
    }

    /// Makes sure that `source` is serviced when `fd` is readable. Call it, under the source's lock, for each watcher.
    pub fn add(&self, fd: BorrowedFd<'_>, source: Arc<dyn Source>) -> Result<()> {
        let mut state = self.state.lock();
        if state.retired {
            return Err(Fault::Terminated);
        }
        let token = token(&*source);
        if let Entry::Vacant(entry) = state.sources.entry(token) {
            retry_on_intr(|| epoll::add(&self.epoll, fd, epoll::EventData::new_u64(token), epoll::EventFlags::IN))?;
            entry.insert(source);
        }
        Ok(())
    }

    pub fn remove(&self, fd: BorrowedFd<'_>, source: &dyn Source) {
        let mut state = self.state.lock();
        if state.sources.remove(&token(source)).is_some() {
            insist("leave an epoll set", || Ok(retry_on_intr(|| epoll::delete(&self.epoll, fd))?));
        }
        if state.retired {
            self.flag.raise();
        }
    }

    /// Services what is ready, first sleeping until something is if there is no `timeout`.
    pub fn service(&self, mut timeout: Option<&Timespec>) -> Result<()> {
        const BATCH: usize = 64;
        let sources = self.state.lock().sources.len();
        if sources == 0 && timeout.is_some() {
            return Ok(());
        }
        // Enough rounds for every source once, so that a busy one cannot hold the caller.
        let rounds = sources / BATCH + 1;
        for _ in 0..rounds {
            let mut events = [MaybeUninit::uninit(); BATCH];
            let ready = loop {
                match epoll::wait(&self.epoll, &mut events, timeout) {
                    Err(rustix::io::Errno::INTR) => {}
                    result => break result?.0,
                }
            };
            for event in ready.iter() {
                let source = self.state.lock().sources.get(&event.data.u64()).cloned();
                if let Some(source) = source {
                    source.service(self);
                }
            }
            if ready.len() < BATCH {
                break;
            }
            timeout = Some(&Timespec { tv_sec: 0, tv_nsec: 0 });
        }
        Ok(())
    }

    /// Takes no more watchers, and wakes whoever polls.
    pub fn retire(&self) {
        self.state.lock().retired = true;
        self.flag.raise();
    }

    pub fn is_retired(&self) -> bool {
        self.state.lock().retired
    }

    /// Whether it is retired and its last watcher is gone.
    pub fn is_finished(&self) -> bool {
        let state = self.state.lock();
        if !state.retired {
            return false;
        }
        let sources: Vec<_> = state.sources.values().cloned().collect();
        drop(state);
        !sources.iter().any(|source| source.is_watched(self))
    }
}

impl AsFd for Poller {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.epoll.as_fd()
    }
}
