//! A display's undelivered events, and their delivery.

use std::collections::VecDeque;
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::sync::Arc;
use std::time::Duration;

use super::drm_event::DrmEvent;
use super::wakeup::Wakeup;
use crate::egl::error::{self, Code};
use crate::pipe::EventLoop;
use crate::util::fault::{Fault, Result};
use crate::util::lock::{Condvar, Mutex, MutexGuard};
use crate::util::thread;
use crate::util::time::Deadline;

const MAX_FORWARDED: usize = 65_536;

/// Beyond this many entries, a sync's further signals are only counted. So they cannot pile up if nobody dispatches.
const ENTRIES_FOR_A_SYNC: usize = 16;

/// How long a call that removes a handler waits for another thread to return from it.
///
/// Without the wait, a handler could start after that call had returned and its data was freed. Without the bound, a
/// handler that needs a lock of the caller's would hang them both.
const GRACE: Duration = Duration::from_millis(250);

pub enum Payload {
    Signal,
    Swap { frame: u64, time: u64 },
    Drm(DrmEvent),
}

pub type Handler = Arc<dyn Fn(&Payload) + Send + Sync>;

/// Whom events are for: a sync, a surface, or the display's DRM handler. Locked only under the queue's lock.
#[derive(Default)]
pub struct Recipient(Mutex<Inbox>);

#[derive(Default)]
struct Inbox {
    handler: Option<Handler>,
    /// Its entries, and the number of the last.
    queued: usize,
    newest: u64,
    muted: bool,
}

impl Recipient {
    pub fn new(handler: Handler) -> Arc<Self> {
        Arc::new(Self(Mutex::new(Inbox { handler: Some(handler), ..Inbox::default() })))
    }
}

struct Entry {
    number: u64,
    recipient: Arc<Recipient>,
    payload: Payload,
    /// Further signals that this entry stands for.
    repeats: u64,
}

#[derive(Default)]
pub struct Queue {
    /// Taken under the locks of syncs and fences. Never held through a handler.
    state: Mutex<State>,
    handler_returned: Condvar,
    pub drm: Arc<Recipient>,
    pub event_loop: EventLoop,
}

#[derive(Default)]
struct State {
    /// Those of muted recipients stay until they are reached, or are half of all.
    entries: VecDeque<Entry>,
    /// Entries that are not muted.
    live: usize,
    pushed: u64,
    /// Entries up to this number are due in some dispatch, so must not grow: it might never return.
    due: u64,
    /// From the first `prepare` on.
    wakeup: Option<Arc<Wakeup>>,
    is_readable: bool,
    /// The handlers in progress: each thread, and the address of its recipient.
    running: Vec<(usize, usize)>,
    closed: bool,
}

impl State {
    /// Not done as the last event is taken: its handler would start a system call later.
    fn clear_fd_if_idle(&mut self) {
        if self.live == 0 && std::mem::take(&mut self.is_readable) {
            self.wakeup.as_ref().inspect(|wakeup| wakeup.clear());
        }
    }

    fn push(&mut self, recipient: &Arc<Recipient>, payload: Payload) {
        let mut inbox = recipient.0.lock();
        if self.closed || inbox.muted {
            return;
        }
        if matches!(payload, Payload::Signal)
            && inbox.queued >= ENTRIES_FOR_A_SYNC
            && inbox.newest > self.due
            && let Ok(index) = self.entries.binary_search_by_key(&inbox.newest, |entry| entry.number)
        {
            self.entries[index].repeats += 1;
            return;
        }
        self.pushed += 1;
        inbox.queued += 1;
        inbox.newest = self.pushed;
        self.entries.push_back(Entry { number: self.pushed, recipient: Arc::clone(recipient), payload, repeats: 0 });
        self.live += 1;
    }

    /// The next event up to entry `last` that has a handler, with the address of its recipient.
    fn pop(&mut self, last: u64) -> Option<(usize, Handler, Payload)> {
        loop {
            let first = self.entries.front_mut().filter(|entry| entry.number <= last)?;
            let (address, recipient) = (Arc::as_ptr(&first.recipient).addr(), Arc::clone(&first.recipient));
            let mut inbox = recipient.0.lock();
            let payload = if first.repeats > 0 && !inbox.muted {
                first.repeats -= 1;
                Payload::Signal
            } else {
                if !inbox.muted {
                    inbox.queued -= 1;
                    self.live -= 1;
                }
                self.entries.pop_front()?.payload
            };
            if let Some(handler) = inbox.handler.clone() {
                return Some((address, handler, payload));
            }
        }
    }
}

fn push_and_wake(mut state: MutexGuard<'_, State>, recipient: &Arc<Recipient>, payload: Payload) {
    state.push(recipient, payload);
    if let Some(wakeup) = state.wakeup.clone().filter(|_| state.live > 0) {
        let is_first = !std::mem::replace(&mut state.is_readable, true);
        wakeup.announce(state, is_first);
    }
}

impl Queue {
    pub fn push(&self, recipient: &Arc<Recipient>, payload: Payload) {
        push_and_wake(self.state.lock(), recipient, payload);
    }

    pub fn forward(&self, event: DrmEvent) -> error::Result<()> {
        let state = self.state.lock();
        if self.drm.0.lock().queued == MAX_FORWARDED {
            return Err(Code::BadAlloc.because("65,536 forwarded events are waiting to be dispatched"));
        }
        push_and_wake(state, &self.drm, Payload::Drm(event));
        Ok(())
    }

    /// The application's fd, and whether any event is ready.
    pub fn prepare(&self) -> Result<(RawFd, bool)> {
        let epoll = self.event_loop.open()?;
        self.event_loop.dispatch()?;
        let mut state = self.state.lock();
        if state.closed {
            return Err(Fault::Terminated);
        }
        let fd = epoll.fd.as_fd().as_raw_fd();
        if state.wakeup.is_none() {
            state.is_readable = state.live > 0;
            state.is_readable.then(|| epoll.wakeup.write());
            state.wakeup = Some(Wakeup::new(epoll));
        }
        state.clear_fd_if_idle();
        Ok((fd, state.live > 0))
    }

    /// Delivers the events that are ready now. Those that the handlers cause are left for the next call.
    pub fn dispatch(&self) -> Result<()> {
        self.event_loop.dispatch()?;
        let mut state = self.state.lock();
        let last = state.pushed;
        state.due = last;
        while let Some((recipient, handler, payload)) = state.pop(last) {
            let running = (thread::id(), recipient);
            state.running.push(running);
            drop(state);
            handler(&payload);
            state = self.state.lock();
            if let Some(index) = state.running.iter().position(|other| *other == running) {
                state.running.swap_remove(index);
            }
            self.handler_returned.notify_all();
        }
        state.clear_fd_if_idle();
        Ok(())
    }

    /// Drops the recipient's events, now and from now on.
    pub fn mute(&self, recipient: &Recipient) {
        let mut state = self.state.lock();
        let dropped = std::mem::replace(&mut *recipient.0.lock(), Inbox { muted: true, ..Inbox::default() }).queued;
        if !state.closed {
            state.live -= dropped;
            state.clear_fd_if_idle();
            if state.entries.len() > 2 * state.live {
                state.entries.retain(|entry| !entry.recipient.0.lock().muted);
            }
        }
    }

    /// Sends the recipient's events, the queued ones too, to another handler.
    pub fn redirect(&self, recipient: &Recipient, handler: Option<Handler>) {
        let state = self.state.lock();
        let had_one = std::mem::replace(&mut recipient.0.lock().handler, handler).is_some();
        drop(state);
        if had_one {
            self.await_handler(recipient);
        }
    }

    /// Waits until no other thread is in the recipient's handler. Hold no lock.
    pub fn await_handler(&self, recipient: &Recipient) {
        let address = std::ptr::from_ref(recipient).addr();
        self.await_others(self.state.lock(), |other| other == address);
    }

    fn await_others(&self, mut state: MutexGuard<'_, State>, matters: impl Fn(usize) -> bool) {
        let this_thread = thread::id();
        let mut deadline = None;
        while state.running.iter().any(|&(thread, recipient)| thread != this_thread && matters(recipient)) {
            let deadline = *deadline.get_or_insert_with(|| Deadline::within(GRACE));
            if deadline.has_passed() {
                break;
            }
            state = self.handler_returned.wait(state, deadline);
        }
    }

    /// Drops every event, wakes whoever polls the fd, and closes it.
    pub fn close(&self) {
        let mut state = self.state.lock();
        state.closed = true;
        state.entries.clear();
        state.live = 0;
        state.wakeup = None;
        self.await_others(state, |_| true);
        // Handlers that overstayed have had their grace. Destroying each sync must not wait for them again.
        self.state.lock().running.clear();
        self.event_loop.close();
    }
}
