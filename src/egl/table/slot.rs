//! The memory of one sync, and the rules for changing it.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use super::Handle;
use super::outputs::Outputs;
use crate::egl::arming::{Arming, Plan, Start};
use crate::egl::events::Subscription;
use crate::egl::types::{KINDS, Kind};
use crate::pipe::{Callback, FenceRef, SwFence};
use crate::trace;
use crate::util::fault::Result;
use crate::util::lock::atomic::AtomicU64;
use crate::util::lock::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::util::lock::{Mutex, MutexGuard};

const LIVE: u64 = 1;
const SIGNALLED: u64 = 2;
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

    pub fn kind(self) -> &'static Kind {
        KINDS[usize::from((self.0 >> KIND_SHIFT) as u8)]
    }

    fn generation(self) -> u32 {
        (self.0 >> GENERATION_SHIFT) as u32
    }
}

#[derive(Default)]
pub struct Sync {
    pub arming: Arming,
    pub label: usize,
    pub outputs: Option<Box<Outputs>>,
}

#[derive(Default)]
pub struct Slot {
    /// Written only under the lock. `SIGNALLED` is released last, so a reader that acquires it, with no lock, sees all
    /// that came before the signal. Under the lock, `Relaxed` is enough.
    summary: AtomicU64,
    /// Taken before the locks of fences and the event queue. Never held through a sleep, an event's handler, or a call
    /// to Mesa or OpenCL, so no fence of theirs is dropped under it.
    sync: Mutex<Sync>,
}

#[cfg(not(all(test, loom)))]
const _: () = assert!(size_of::<Slot>() <= 64, "a plain sync takes at most 128 bytes, and half are its fence's");

/// A live sync, locked.
pub struct Locked<'a> {
    slot: &'a Slot,
    pub handle: Handle,
    sync: MutexGuard<'a, Sync>,
}

impl Slot {
    pub fn summary(&self, handle: Handle) -> Option<Summary> {
        let summary = Summary(self.summary.load(Acquire));
        (summary.0 & LIVE != 0 && summary.generation() == handle.generation()).then_some(summary)
    }

    /// That of the sync that is here, or else of the next.
    pub(super) fn generation(&self) -> u32 {
        Summary(self.summary.load(Acquire)).generation()
    }

    pub fn lock(&self, handle: Handle) -> Option<Locked<'_>> {
        let sync = self.sync.lock();
        self.summary(handle).map(|_| Locked { slot: self, handle, sync })
    }

    /// Puts a signalled sync of `KINDS[kind]` into the vacant slot.
    pub(super) fn occupy(&self, handle: Handle, kind: u8) -> Locked<'_> {
        let (sync, generation) = (self.sync.lock(), u64::from(handle.generation()) << GENERATION_SHIFT);
        self.summary.store(generation | u64::from(kind) << KIND_SHIFT | LIVE | SIGNALLED, Release);
        Locked { slot: self, handle, sync }
    }
}

fn application_fence() -> FenceRef {
    FenceRef::new(SwFence::default())
}

impl Locked<'_> {
    fn summary(&self) -> Summary {
        Summary(self.slot.summary.load(Relaxed))
    }

    pub fn is_signalled(&self) -> bool {
        self.summary().is_signalled()
    }

    /// What the sync waits for, unless it is known to be signalled.
    pub fn pending_fence(&mut self) -> Option<FenceRef> {
        (!self.is_signalled()).then(|| self.arming.fence.get_or_insert_with(application_fence).clone())
    }

    /// Gives a signalled sync the plan's arming, and leaves the old one in the plan. On failure nothing has changed.
    pub fn arm(&mut self, plan: &mut Plan) -> Result<()> {
        if let Some(outputs) = &self.outputs {
            outputs.arm(plan.arming.fence.get_or_insert_with(application_fence))?;
        } else if let Some(fence) = &plan.arming.fence {
            fence.commit()?;
        }
        plan.arming.serial = self.arming.serial.wrapping_add((plan.start != Start::Unarmed).into());
        std::mem::swap(&mut self.arming, &mut plan.arming);
        if plan.start == Start::Pending {
            self.slot.summary.store(self.summary().0 & !SIGNALLED, Release);
        }
        Ok(())
    }

    /// Replaces the subscription with one that follows the fence already, and cancels the old one.
    ///
    /// Call [`Subscription::await_handler`] on that once the sync is unlocked.
    pub fn subscribe(&mut self, new: Option<Subscription>) -> Option<Subscription> {
        let outputs = if new.is_some() { self.outputs.get_or_insert_default() } else { self.outputs.as_mut()? };
        std::mem::replace(&mut outputs.subscription, new).inspect(|old| old.cancel(self.arming.fence.as_ref()))
    }

    /// Records the sync's new arming, and later when it really signals.
    pub fn trace_arming(&mut self, link: Option<trace::Link>) {
        if trace::is_on() {
            let (handle, serial) = (self.handle.0, self.arming.serial);
            trace::arm(handle, serial, link);
            let callback = Callback::new(Arc::new(move || trace::arming("signal", handle, serial)), 0);
            let _ = self.arming.fence.get_or_insert_with(application_fence).add_callback(&callback, None);
        }
    }

    /// Gives the application's own signal, or else takes note of a fence's.
    pub fn signal(mut self) {
        let own = self.arming.fence.take_if(|fence| fence.downcast::<SwFence>().is_some());
        let mark_and_unlock = move || {
            self.slot.summary.store(self.summary().0 | SIGNALLED, Release);
            drop(self);
        };
        match own.as_ref().and_then(FenceRef::downcast::<SwFence>) {
            Some(own) => own.signal_and_unlock(mark_and_unlock),
            None => mark_and_unlock(),
        }
    }

    /// Makes the handle stale, and returns the sync for the caller to drop.
    pub(super) fn vacate(mut self) -> Sync {
        self.slot.summary.store((u64::from(self.summary().generation()) + 1) << GENERATION_SHIFT, Release);
        std::mem::take(&mut self.sync)
    }
}

impl Deref for Locked<'_> {
    type Target = Sync;

    fn deref(&self) -> &Sync {
        &self.sync
    }
}

impl DerefMut for Locked<'_> {
    fn deref_mut(&mut self) -> &mut Sync {
        &mut self.sync
    }
}
