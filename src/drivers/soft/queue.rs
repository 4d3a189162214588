//! The fences of Mesa's that one context still holds.

use std::collections::VecDeque;

use crate::host::Fence;

/// A queue this short is not worth trimming.
const SHORT: usize = 8;

struct Entry {
    point: u64,
    /// Its place among the fences of all contexts.
    order: u64,
    fence: Fence,
    /// Threads that are using `fence` without the lock.
    pins: u32,
}

/// In the order of the points, which is the order in which they signal.
pub struct Queue {
    entries: VecDeque<Entry>,
    /// The newest fence to have signalled, held until a newer one has. llvmpipe marks a fence as signalled before its
    /// thread has finished with it, and would free it under that thread if ours were not there to keep it.
    latest: Option<Fence>,
    /// How many were left after the last trim.
    trimmed_to: usize,
    /// Lent to each [`Retired`], so that retiring allocates nothing.
    spare: Vec<Fence>,
}

impl Default for Queue {
    /// With room from the start: a context's first pending fence may come long after its first fence.
    fn default() -> Self {
        Self { entries: VecDeque::with_capacity(SHORT), latest: None, trimmed_to: 0, spare: Vec::with_capacity(SHORT) }
    }
}

/// Fences to destroy once the lock is dropped.
#[must_use]
pub struct Retired {
    newest: Option<Fence>,
    older: Vec<Fence>,
}

impl Retired {
    /// Newest first, because that is where Mesa starts to search its list. Returns the loan, if there was one.
    pub fn destroy(mut self, destroy: impl Fn(Fence)) -> Option<Vec<Fence>> {
        self.newest.into_iter().chain(self.older.drain(..).rev()).for_each(destroy);
        (1..=4 * SHORT).contains(&self.older.capacity()).then_some(self.older)
    }
}

impl Queue {
    pub fn push(&mut self, point: u64, order: u64, fence: Fence) {
        self.entries.push_back(Entry { point, order, fence, pins: 0 });
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn is_long(&self) -> bool {
        self.entries.len() >= SHORT
    }

    /// Whether it has doubled since the last trim. That bounds what an application that never asks can pile up, and
    /// costs a constant for each fence.
    pub fn is_due_for_trim(&self) -> bool {
        self.is_long() && self.entries.len() >= 2 * self.trimmed_to
    }

    fn entry(&mut self, point: u64) -> Option<&mut Entry> {
        let index = self.entries.binary_search_by_key(&point, |entry| entry.point).ok()?;
        self.entries.get_mut(index)
    }

    pub fn order_of(&mut self, point: u64) -> Option<u64> {
        self.entry(point).map(|entry| entry.order)
    }

    /// Keeps the point's fence alive until `unpin`. `None` means that it has been retired.
    pub fn pin(&mut self, point: u64) -> Option<Fence> {
        self.entry(point).map(|entry| {
            entry.pins += 1;
            entry.fence
        })
    }

    pub fn unpin(&mut self, point: u64) {
        if let Some(entry) = self.entry(point) {
            entry.pins -= 1;
        }
    }

    /// Holds the newest signalled fence, and returns the one before for the caller to destroy.
    pub fn keep(&mut self, fence: Option<Fence>) -> Option<Fence> {
        std::mem::replace(&mut self.latest, fence)
    }

    /// Takes out the fences up to `done` that nobody has pinned.
    pub fn retire(&mut self, done: u64) -> Retired {
        let mut retired = Retired { newest: None, older: Vec::new() };
        let finished = self.entries.partition_point(|entry| entry.point <= done);
        let mut kept = 0;
        for index in 0..finished {
            let Entry { point, fence, pins, .. } = self.entries[index];
            if pins > 0 {
                self.entries.swap(kept, index);
                kept += 1;
            } else if let Some(fence) = if point == done { self.keep(Some(fence)) } else { Some(fence) }
                && let Some(older) = retired.newest.replace(fence)
            {
                if retired.older.is_empty() {
                    retired.older = std::mem::take(&mut self.spare);
                }
                retired.older.push(older);
            }
        }
        self.entries.drain(kept..finished);
        self.trimmed_to = self.entries.len();
        retired
    }

    pub fn repay(&mut self, loan: Vec<Fence>) {
        self.spare = loan;
    }
}
