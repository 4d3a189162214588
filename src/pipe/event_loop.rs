//! One epoll fd that stands for many fences, so that the kernel does the waking.
//!
//! The application runs one loop for each display, for its events. A worker runs the driver's own, for all else.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::sync::{Arc, LazyLock, Weak};
use std::task::Wake;

use rustix::event::{EventfdFlags, epoll, eventfd};
use rustix::io::{Errno, retry_on_intr};
use rustix::time::Timespec;
use smallvec::SmallVec;

use super::interrupt::SLICE;
use crate::util::fault::{Fault, Result, retry};
use crate::util::fork::PerProcess;
use crate::util::kept::Kept;
use crate::util::lock::{Global, Mutex};
use crate::util::time::{Deadline, timespec};
use crate::util::worker::{Work, Worker};

/// An eventfd that never blocks.
pub struct EventFd(pub Kept);

impl EventFd {
    pub fn new() -> Result<Self> {
        Ok(Self(Kept::new(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?)))
    }

    pub fn write(&self) {
        // loom switches threads only at its own types, and must be able to here.
        #[cfg(all(test, loom))]
        loom::thread::yield_now();
        let Ok(fd) = self.0.get() else { return };
        retry("write an eventfd", || Ok(retry_on_intr(|| rustix::io::write(fd, &1u64.to_ne_bytes()))?));
    }

    /// Takes the count, which leaves the fd unreadable.
    pub fn read(&self) -> u64 {
        let (Ok(fd), mut count) = (self.0.get(), [0; 8]) else { return 0 };
        retry("read an eventfd", || match retry_on_intr(|| rustix::io::read(fd, &mut count)) {
            Err(Errno::AGAIN) => Ok(0),
            result => Ok(result?),
        });
        u64::from_ne_bytes(count)
    }
}

impl Wake for EventFd {
    fn wake(self: Arc<Self>) {
        self.write();
    }
}

/// The owner of an fd in a loop.
pub trait Source: Send + Sync {
    /// The fd may be readable. Afterwards it is unreadable, or out of the loop.
    fn dispatch(&self);
}

/// The fds of a loop.
pub struct Epoll {
    pub fd: Kept,
    /// Makes the loop readable for reasons of its owner's.
    pub wakeup: EventFd,
    /// Taken under a source's lock, so never held while calling a source.
    state: Mutex<Sources>,
}

#[derive(Default)]
struct Sources {
    /// By fd, which is also the epoll token.
    by_fd: HashMap<u64, Arc<dyn Source>>,
    is_closed: bool,
}

fn token(fd: impl AsFd) -> u64 {
    fd.as_fd().as_raw_fd().cast_unsigned().into()
}

impl Epoll {
    fn new() -> Result<Arc<Self>> {
        let (fd, wakeup) = (Kept::new(epoll::create(epoll::CreateFlags::CLOEXEC)?), EventFd::new()?);
        let epoll = Self { fd, wakeup, state: Mutex::default() };
        epoll.poll_for(epoll.wakeup.0.as_fd())?;
        Ok(Arc::new(epoll))
    }

    /// Fails if the program has closed the fds that it does not know. Nothing can wake the loop then.
    fn check(&self) -> Result<()> {
        self.wakeup.0.get().map(drop)
    }

    fn poll_for(&self, fd: BorrowedFd<'_>) -> Result<()> {
        Ok(retry_on_intr(|| epoll::add(&self.fd, fd, epoll::EventData::new_u64(token(fd)), epoll::EventFlags::IN))?)
    }

    /// Dispatches what is ready, first sleeping until something is if there is no `timeout`.
    fn dispatch(&self, mut timeout: Option<Timespec>) -> Result<()> {
        const BATCH: usize = 64;
        let sources = self.state.lock().by_fd.len();
        // Enough rounds for every source once, so that a busy one cannot hold the caller.
        for _ in 0..(sources + usize::from(timeout.is_none())).div_ceil(BATCH) {
            let mut events = [MaybeUninit::uninit(); BATCH];
            let ready = loop {
                match epoll::wait(&self.fd, &mut events, timeout.as_ref()) {
                    Err(Errno::INTR) => {}
                    result => break result?.0,
                }
            };
            for event in ready.iter() {
                let source = self.state.lock().by_fd.get(&event.data.u64()).cloned();
                source.inspect(|source| source.dispatch());
            }
            if ready.len() < BATCH {
                break;
            }
            timeout = Some(timespec(0));
        }
        Ok(())
    }

    /// Wakes whoever polls, and says whether the last source has gone.
    fn close(&self) -> bool {
        let mut sources = self.state.lock();
        sources.is_closed = true;
        self.wakeup.write();
        sources.by_fd.is_empty()
    }
}

impl Work for Epoll {
    fn run(&self) {
        while self.check().is_ok() {
            let sources = self.state.lock();
            if sources.is_closed {
                if sources.by_fd.is_empty() {
                    return;
                }
                self.wakeup.read();
            }
            drop(sources);
            if let Err(fault) = self.dispatch(None) {
                tracing::error!(target: "fenceline::device", ?fault, "could not poll");
                std::thread::sleep(SLICE);
            }
        }
    }
}

/// The application's loop. It has no fds until they are needed. The lock is a leaf.
#[derive(Default)]
pub struct EventLoop(Mutex<Option<Result<Arc<Epoll>>>>);

impl EventLoop {
    pub fn open(&self) -> Result<Arc<Epoll>> {
        match &mut *self.0.lock() {
            Some(epoll) => epoll.clone().and_then(|epoll| epoll.check().map(|()| epoll)),
            unused => unused.insert(Ok(Epoll::new()?)).clone(),
        }
    }

    /// Runs the callbacks of the fences that have signalled.
    pub fn dispatch(&self) -> Result<()> {
        let epoll = self.0.lock().clone().and_then(Result::ok);
        epoll.map_or(Ok(()), |epoll| epoll.dispatch(Some(timespec(0))))
    }

    pub fn close(&self) {
        if let Some(Ok(epoll)) = self.0.lock().replace(Err(Fault::Terminated)) {
            epoll.close();
        }
    }
}

type Background = Option<(Arc<Epoll>, Worker)>;

/// The driver's own loop, from its first source on. Taken under a source's lock, and before the loop's.
static BACKGROUND: LazyLock<Global<PerProcess<Background>>> = LazyLock::new(Global::default);

/// Ends the driver's own loop. If it still owes a signal, it stays until it has given it, and this does not wait.
pub fn close_background() {
    let background = BACKGROUND.lock().get().take();
    if let Some((_, worker)) = background.filter(|(epoll, _)| epoll.close() && epoll.check().is_ok()) {
        worker.join(Deadline::NEVER);
    }
}

/// The loops that poll one fd. Keep it under the source's lock.
#[derive(Default)]
pub struct Loops(SmallVec<[Weak<Epoll>; 2]>);

impl Loops {
    /// Makes sure that `event_loop`, or else the driver's own, dispatches `source` when `fd` is readable.
    pub fn join(&mut self, event_loop: Option<&EventLoop>, fd: BorrowedFd<'_>, source: Arc<dyn Source>) -> Result<()> {
        if let Some(event_loop) = event_loop {
            return self.join_epoll(&event_loop.open()?, fd, source);
        }
        let mut background = BACKGROUND.lock();
        background.get().take_if(|(epoll, _)| epoll.check().is_err());
        let (epoll, _) = match background.get() {
            Some(running) => running,
            unused => {
                let (epoll, worker) = (Epoll::new()?, Worker::default());
                worker.queue("fenceline-poll", epoll.clone())?;
                unused.insert((epoll, worker))
            }
        };
        self.join_epoll(epoll, fd, source)
    }

    fn join_epoll(&mut self, epoll: &Arc<Epoll>, fd: BorrowedFd<'_>, source: Arc<dyn Source>) -> Result<()> {
        if let Entry::Vacant(entry) = epoll.state.lock().by_fd.entry(token(fd)) {
            epoll.poll_for(fd)?;
            entry.insert(source);
            self.0.retain(|epoll| epoll.strong_count() > 0);
            self.0.push(Arc::downgrade(epoll));
        }
        Ok(())
    }

    pub fn leave(&mut self, fd: BorrowedFd<'_>) {
        for epoll in self.0.drain(..).filter_map(|epoll| epoll.upgrade()) {
            let mut sources = epoll.state.lock();
            sources.by_fd.remove(&token(fd));
            retry("leave an epoll set", || {
                epoll.check().and_then(|()| Ok(retry_on_intr(|| epoll::delete(&epoll.fd, fd))?))
            });
            if sources.is_closed {
                epoll.wakeup.write();
            }
        }
    }
}
