//! Raising a timeline: now, or when some work ends.
//!
//! The kernel signals a syncobj's points in the order in which they were added. Software rendering has no fence to
//! add, so its promises queue here and keep that order, and a signal from the CPU queues behind them. In memory there
//! is no such order: each raise takes effect as it comes.

use std::collections::VecDeque;
use std::os::fd::BorrowedFd;

use super::backing::Backing;
use super::{Core, Position, State, Timeline};
use crate::util::fault::{Result, insist};
use crate::winsys::watch::{Notify, Watcher};

/// What became of a fence that was to raise a timeline.
pub enum Offer {
    /// It is the point now.
    Taken,
    /// Earlier fences bring the timeline that far.
    Needless,
    /// The kernel cannot do this raise.
    Declined,
}

struct Promise {
    ticket: u64,
    at: Position,
    /// Whose work it still waits for.
    debtor: Option<usize>,
}

#[derive(Default)]
pub struct Promises {
    /// In the order of the tickets. The first one always has a debtor.
    queue: VecDeque<Promise>,
    tickets: u64,
    highest: Position,
}

impl Promises {
    /// The timeline will get this far, whatever other processes do.
    pub fn highest(&self) -> Position {
        self.highest
    }

    fn push(&mut self, at: Position, debtor: Option<usize>) -> u64 {
        self.tickets += 1;
        self.highest = self.highest.max(at);
        self.queue.push_back(Promise { ticket: self.tickets, at, debtor });
        self.tickets
    }

    fn find(&self, ticket: u64) -> Option<usize> {
        self.queue.binary_search_by_key(&ticket, |promise| promise.ticket).ok()
    }
}

impl Core {
    /// Brings the timeline to `at`, unless it has been there.
    fn advance(&self, state: &mut State, at: Position) -> Result<()> {
        let position = self.observe(state)?;
        if at <= position {
            return Ok(());
        } else if at.lap == position.lap {
            self.backing.raise(&mut state.reading, at.value)?;
        } else {
            self.backing.wrap(&mut state.reading)?;
        }
        self.bell.ring();
        // The value has changed, so a failure to read it back is not this call's.
        insist("read a timeline", || self.observe(state));
        Ok(())
    }
}

/// The work behind a ticket has ended.
impl Notify for Core {
    fn notify(&self, ticket: u64) {
        let mut state = self.state.lock();
        let promises = &mut state.local.get().promises;
        let Some(index) = promises.find(ticket) else { return };
        promises.queue[index].debtor = None;
        let next = if matches!(self.backing, Backing::Drm(..)) { 0 } else { index };
        loop {
            let queue = &mut state.local.get().promises.queue;
            let Some(&Promise { at, debtor: None, .. }) = queue.get(next) else { break };
            queue.remove(next);
            insist("raise a shared event", || self.advance(&mut state, at));
        }
    }
}

impl Timeline {
    pub fn signal(&self, value: u64) -> Result<()> {
        let mut state = self.0.state.lock();
        let at = self.0.observe(&mut state)?.with_value(value);
        let promises = &mut state.local.get().promises;
        match promises.queue.back_mut().filter(|_| self.is_syncobj()) {
            None => return self.0.advance(&mut state, at),
            // Merged, so that the queue is never much longer than the work that is pending.
            Some(last @ Promise { debtor: None, .. }) if last.at.lap == at.lap => last.at = last.at.max(at),
            Some(_) => _ = promises.push(at, None),
        }
        promises.highest = promises.highest.max(at);
        Ok(())
    }

    /// Makes the sync_file's fence the point above all others, for a timeline that has one writer.
    pub fn append(&self, point: u64, sync_file: BorrowedFd<'_>) -> Result<()> {
        self.add_point(&mut self.0.state.lock(), Position::first_lap(point), sync_file)
    }

    fn add_point(&self, state: &mut State, at: Position, sync_file: BorrowedFd<'_>) -> Result<()> {
        if let Backing::Drm(device, syncobj) = &self.0.backing {
            device.add_point(syncobj, at.value, sync_file)?;
            let promises = &mut state.local.get().promises;
            promises.highest = promises.highest.max(at);
        }
        Ok(())
    }

    /// Has the kernel bring the timeline to `at` when the sync_file signals.
    pub fn promise_fence(&self, at: Position, sync_file: BorrowedFd<'_>) -> Result<Offer> {
        let Backing::Drm(_, syncobj) = &self.0.backing else { return Ok(Offer::Declined) };
        let mut state = self.0.state.lock();
        if at.lap != state.reading.position.lap || !state.local.get().promises.queue.is_empty() {
            Ok(Offer::Declined)
        } else if at.value <= syncobj.last_submitted()? {
            Ok(Offer::Needless)
        } else {
            self.add_point(&mut state, at, sync_file).map(|()| Offer::Taken)
        }
    }

    /// Brings the timeline to `at` when the watcher that `hand_over` is given fires. `debtor` names who does the work.
    pub fn promise(&self, at: Position, debtor: usize, hand_over: impl FnOnce(&Watcher) -> Result<()>) -> Result<()> {
        let ticket = self.0.state.lock().local.get().promises.push(at, Some(debtor));
        let watcher = Watcher::new(self.0.clone(), ticket);
        hand_over(&watcher).inspect_err(|_| {
            // Keep it as a promise of nothing, which lets through the signals that queued behind it.
            let mut state = self.0.state.lock();
            let promises = &mut state.local.get().promises;
            if let Some(index) = promises.find(ticket) {
                promises.queue[index].at = Position::default();
            }
            drop(state);
            watcher.fire();
        })
    }

    /// Whether a promise of `debtor`'s waits for nobody else's work.
    pub fn depends_only_on(&self, debtor: usize) -> bool {
        let Backing::Drm(_, syncobj) = &self.0.backing else { return true };
        let mut state = self.0.state.lock();
        state.local.get().promises.queue.iter().all(|promise| promise.debtor.is_none_or(|other| other == debtor))
            && matches!((syncobj.value(), syncobj.last_submitted()), (Ok(value), Ok(last)) if value == last)
    }
}
