//! Reading and writing a timeline's value, wherever it is kept.

use std::collections::VecDeque;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::{Arc, OnceLock};

use super::page::Page;
use crate::pipe::event_loop::{EventFd, Loops};
use crate::pipe::{Callbacks, Position};
use crate::util::fault::{Result, retry};
use crate::util::fork::PerProcess;
use crate::util::lock::{Condvar, Mutex};
use crate::util::worker::Worker;
use crate::winsys::device::Syncobj;

pub enum Backing {
    Drm(Syncobj),
    /// Until there is a page, the value is the one in the `State`.
    Memory(OnceLock<Page>),
}

pub struct Shared {
    pub backing: Backing,
    /// The lock of the timeline's points. A context's timeline is locked before an event's, which it may raise.
    pub state: Mutex<State>,
    /// Notified for a change that this process made, and to interrupt a sleep.
    pub changed: Condvar,
}

#[derive(Default)]
pub struct State {
    /// What this process last saw, and the page's count of wraps then.
    pub position: Position,
    wraps: u32,
    pub local: PerProcess<Local>,
}

#[derive(Default)]
pub struct Local {
    pub callbacks: Callbacks<Position>,
    /// The timeline will get this far, whatever other processes do.
    pub submitted: Position,
    /// The raises that wait for work which the kernel has no fence for, by rising `id`, and the last id given out.
    pub pending: VecDeque<Pending>,
    pub last_id: u64,
    pub run: Option<Run>,
    /// Before Linux 6.16 a sync_file goes to and from a point only by way of a binary syncobj.
    scratch: Option<Syncobj>,
    pub eventfd: Option<Requests>,
    /// Waits for the callbacks that no eventfd can stand for.
    pub worker: Option<Worker>,
    /// Ends the worker's wait on a syncobj. Signalled and reset under the lock.
    pub wakeup: Option<Arc<Syncobj>>,
}

pub struct Pending {
    pub id: u64,
    pub at: Position,
    /// The context whose work it still waits for.
    pub context: Option<usize>,
}

/// The latest points that this process added to a syncobj in a row, and that wait for no other work than one context's.
#[derive(Clone, Copy)]
pub struct Run {
    pub context: usize,
    /// The point before the first.
    pub after: u64,
    pub last: Position,
}

/// The kernel's requests to write an eventfd when a point signals.
pub struct Requests {
    pub eventfd: EventFd,
    pub loops: Loops,
    /// Those whose writes have not been read yet. Each is lower than the one before.
    pub points: Vec<Position>,
}

impl State {
    /// Takes note of a position that was reached, and runs its callbacks.
    pub fn reach(&mut self, position: Position) {
        self.position = position;
        let local = self.local.get();
        local.callbacks.signal(position);
        local.leave_loops_if_unwatched();
    }

    fn update(&mut self, value: u64, wraps: u32) {
        let wrapped = wraps != self.wraps || (self.position.value == u64::MAX && value < u64::MAX);
        self.wraps = wraps;
        self.reach(Position { lap: self.position.lap.saturating_add(wrapped.into()), value });
    }
}

impl Local {
    pub fn leave_loops_if_unwatched(&mut self) {
        if let Some(Requests { eventfd, loops, .. }) = self.eventfd.as_mut().filter(|_| self.callbacks.is_empty()) {
            loops.leave(eventfd.0.as_fd());
        }
    }

    fn scratch(&mut self, timeline: &Syncobj) -> Result<&Syncobj> {
        Ok(match &mut self.scratch {
            Some(scratch) => scratch,
            none => none.insert(timeline.sibling()?),
        })
    }
}

impl Shared {
    pub fn new(backing: Backing) -> Arc<Self> {
        let shared = Self { backing, state: Mutex::default(), changed: Condvar::default() };
        shared.state.lock().wraps = shared.page().map_or(0, |page| page.read().1);
        Arc::new(shared)
    }

    pub fn syncobj(&self) -> Option<&Syncobj> {
        if let Backing::Drm(syncobj) = &self.backing { Some(syncobj) } else { None }
    }

    pub fn page(&self) -> Option<&Page> {
        if let Backing::Memory(page) = &self.backing { page.get() } else { None }
    }

    /// Reads the position, and runs every callback that it has reached.
    pub fn read(&self, state: &mut State) -> Result<Position> {
        let before = state.position.value;
        let (value, wraps) = match self.syncobj() {
            Some(syncobj) => {
                let value = syncobj.value()?;
                // If two processes race and add their points out of order, a query reads 0 until all have signalled.
                // The points are still there then, which they are not after a reset.
                let hidden = value < before && before != u64::MAX && syncobj.last_submitted()? >= before;
                (if hidden { before } else { value }, 0)
            }
            None => self.page().map_or((before, 0), Page::read),
        };
        state.update(value, wraps);
        Ok(state.position)
    }

    /// Brings the timeline to `at`, unless it has been there. The caller has just read it, and notifies `changed`.
    pub fn advance(&self, state: &mut State, at: Position) -> Result<()> {
        let position = state.position;
        match (self.syncobj(), self.page(), at.lap == position.lap) {
            _ if at <= position => return Ok(()),
            (Some(syncobj), _, true) => {
                // A point at or below the last would hide the value from every query.
                let last = at.with_value(syncobj.last_submitted()?);
                if at > last {
                    syncobj.signal_point(at.value)?;
                    state.local.get().run.iter_mut().filter(|run| run.last == last).for_each(|run| run.last = at);
                }
            }
            // Point 0 is the binary syncobj, so the only way back to 0 is to drop all points.
            (Some(syncobj), _, false) => syncobj.reset()?,
            (None, Some(page), true) => page.raise(at.value),
            (None, Some(page), false) => page.wrap(state.wraps),
            (None, None, _) => state.update(at.value, 0),
        }
        // The value has changed, so a failure to read it back is not this call's.
        retry("read a timeline", || self.read(state));
        Ok(())
    }

    /// Makes the sync_file's fence a point of the syncobj. It must lie above all that are there.
    pub fn add_point(&self, state: &mut State, at: Position, sync_file: BorrowedFd<'_>) -> Result<()> {
        let (Some(syncobj), local) = (self.syncobj(), state.local.get()) else { return Ok(()) };
        let scratch = local.scratch(syncobj)?;
        scratch.import_sync_file(sync_file)?;
        syncobj.transfer(at.value, scratch, 0)?;
        local.submitted = local.submitted.max(at);
        Ok(())
    }

    /// A sync_file that signals at `at`, if the kernel has a fence for it yet.
    pub fn sync_file(&self, at: Position) -> Result<Option<OwnedFd>> {
        let Some(syncobj) = self.syncobj() else { return Ok(None) };
        // Held so that no wrap comes in between.
        let mut state = self.state.lock();
        let start = state.position.with_value(0);
        if at > start && (at.lap != start.lap || at.value > syncobj.last_submitted()?) {
            return Ok(None);
        }
        let scratch = state.local.get().scratch(syncobj)?;
        if at > start { scratch.transfer(0, syncobj, at.value) } else { scratch.signal() }?;
        // That is a `dma_fence_chain`, which hides errors and times. Merged with itself, it gives the fences within.
        let chain = scratch.export_sync_file()?;
        Ok(Some(kernel_uapi::sync_file::merge(chain.as_fd(), chain.as_fd()).unwrap_or(chain)))
    }
}
