//! The memory of one sync, and the rules for changing it.

use std::ops::{Deref, DerefMut};

use super::arming::Armed;
use super::outlets::Outlets;
use super::table::Handle;
use crate::egl::types::{KINDS, Kind, Start};
use crate::util::lock::atomic::AtomicU64;
use crate::util::lock::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::util::lock::{Condvar, Mutex, MutexGuard};
use crate::util::time::{Deadline, Waited};

const LIVE: u64 = 1;
const SIGNALLED: u64 = 2;
const SETTLING: u64 = 4;
const KIND_SHIFT: u32 = 8;
const GENERATION_SHIFT: u32 = 32;

/// All that a status query needs, in one word.
#[derive(Clone, Copy)]
pub struct Summary(u64);

impl Summary {
    /// False may only mean that nobody has looked yet.
    pub fn is_signalled(self) -> bool {
        self.0 & SIGNALLED != 0
    }

    /// Whether the outside is being told of a signal. Only the lock then gives the status: those told may be asking.
    pub fn is_settling(self) -> bool {
        self.0 & SETTLING != 0
    }

    pub fn kind(self) -> &'static Kind {
        KINDS[usize::from((self.0 >> KIND_SHIFT) as u8)]
    }

    fn generation(self) -> u32 {
        (self.0 >> GENERATION_SHIFT) as u32
    }
}

pub struct Sync {
    pub armed: Armed,
    /// Counts the armings. Once it moves on, the arming before has signalled.
    pub serial: u32,
    pub label: usize,
    pub outlets: Option<Box<Outlets>>,
}

#[derive(Default)]
struct State {
    sync: Option<Sync>,
    /// Threads asleep on `changed`. They may outlast their sync.
    sleepers: u32,
}

#[derive(Default)]
pub struct Slot {
    /// Written only under the lock. `SIGNALLED` is released last, so a reader that acquires it, with no lock, sees all
    /// that came before the signal. Under the lock, `Relaxed` is enough.
    summary: AtomicU64,
    /// Taken before the locks of fences, followers and the event queue. Never held through a sleep, a callback, or a
    /// call to Mesa or OpenCL, so an arming is never dropped under it.
    state: Mutex<State>,
    changed: Condvar,
}

#[cfg(not(all(test, loom)))]
const _: () =
    assert!(size_of::<Slot>() + size_of::<u32>() < 128, "a plain sync takes at most 128 bytes, table and all");

/// A live sync, locked.
pub struct Locked<'a> {
    slot: &'a Slot,
    state: MutexGuard<'a, State>,
}

impl Slot {
    #[inline]
    pub fn summary(&self, handle: Handle) -> Option<Summary> {
        let summary = Summary(self.summary.load(Acquire));
        (summary.0 & LIVE != 0 && summary.generation() == handle.generation()).then_some(summary)
    }

    /// The table orders this after the destruction of the slot's last sync.
    pub fn generation(&self) -> u32 {
        Summary(self.summary.load(Relaxed)).generation()
    }

    #[inline(always)]
    pub fn lock(&self, handle: Handle) -> Option<Locked<'_>> {
        let state = self.state.lock();
        self.summary(handle).map(|_| Locked { slot: self, state })
    }

    /// Locks whatever sync is here, even one that another thread is still creating.
    pub fn lock_any(&self) -> Option<Locked<'_>> {
        let state = self.state.lock();
        state.sync.is_some().then(|| Locked { slot: self, state })
    }

    /// Puts a sync of `KINDS[kind]` into the vacant slot.
    #[inline(always)]
    pub fn occupy(&self, kind: u8, armed: Armed, start: Start) -> Locked<'_> {
        let mut state = self.state.lock();
        let vacant =
            state.sync.replace(Sync { armed, serial: (start != Start::Unarmed).into(), label: 0, outlets: None });
        // It is `None`, which the compiler cannot know.
        std::mem::forget(vacant);
        let generation = u64::from(self.generation()) << GENERATION_SHIFT;
        let status = if start == Start::Pending { 0 } else { SIGNALLED };
        self.summary.store(generation | u64::from(kind) << KIND_SHIFT | LIVE | status, Release);
        Locked { slot: self, state }
    }

    /// Waits for the application to signal arming `serial`. Destroying the sync counts as that.
    pub fn wait(&self, handle: Handle, serial: u32, deadline: Deadline) -> Waited {
        let mut state = self.state.lock();
        loop {
            let pending = self.summary(handle).is_some_and(|summary| !summary.is_signalled());
            if !pending || state.sync.as_ref().is_none_or(|sync| sync.serial != serial) {
                return Waited::Signalled;
            }
            if deadline.has_passed() {
                return Waited::TimedOut;
            }
            state.sleepers += 1;
            state = self.changed.wait(state, deadline);
            state.sleepers -= 1;
        }
    }
}

impl Locked<'_> {
    fn summary(&self) -> Summary {
        Summary(self.slot.summary.load(Relaxed))
    }

    pub fn generation(&self) -> u32 {
        self.summary().generation()
    }

    pub fn is_signalled(&self) -> bool {
        self.summary().is_signalled()
    }

    pub fn has_sleepers(&self) -> bool {
        self.state.sleepers > 0
    }

    /// Unlocks first, so that a waiter does not wake only to sleep on the lock.
    #[inline(always)]
    fn unlock_and_wake(self) {
        let (slot, has_sleepers) = (self.slot, self.has_sleepers());
        drop(self);
        if has_sleepers {
            slot.changed.notify_all();
        }
    }

    /// Marks the current arming as signalled, after everything that follows the sync has been told.
    #[inline]
    pub fn signal(mut self) {
        let (summary, before) = (&self.slot.summary, self.summary().0);
        if let Sync { outlets: Some(outlets), armed, .. } = &mut *self {
            // Whatever tells somebody of the signal also orders this before their question.
            summary.store(before | SETTLING, Release);
            outlets.settle(&armed.arming);
        }
        summary.store(before | SIGNALLED, Release);
        self.unlock_and_wake();
    }

    /// Counts what `armed` now holds as the next arming of a signalled sync.
    #[inline]
    pub fn restart(&mut self, is_finished: bool) {
        self.serial = self.serial.wrapping_add(1);
        self.slot.summary.store(self.summary().0 & if is_finished { !0 } else { !SIGNALLED }, Release);
    }

    /// Makes the handle stale, and returns the sync for the caller to drop.
    #[inline(always)]
    pub fn vacate(mut self) -> Option<Sync> {
        let sync = self.state.sync.take();
        self.slot.summary.store((u64::from(self.summary().generation()) + 1) << GENERATION_SHIFT, Release);
        self.unlock_and_wake();
        sync
    }
}

impl Deref for Locked<'_> {
    type Target = Sync;

    fn deref(&self) -> &Sync {
        self.state.sync.as_ref().expect("a live slot has a sync")
    }
}

impl DerefMut for Locked<'_> {
    fn deref_mut(&mut self) -> &mut Sync {
        self.state.sync.as_mut().expect("a live slot has a sync")
    }
}
