//! One display's slots, and the handles that name them.

use std::sync::OnceLock;

use super::slot::{Locked, Slot};
use crate::egl::error::{Code, Error, Result};
use crate::util::lock::Mutex;
use crate::util::lock::atomic::AtomicUsize;
use crate::util::lock::atomic::Ordering::{AcqRel, Acquire};

const MAX_LIVE: u32 = 16_000_000;

/// Each of the three levels has this many entries. The lower two grow as needed, and never move or shrink.
const FAN: usize = if cfg!(all(test, loom)) { 2 } else { 256 };

const INDEX_BITS: u32 = 24;
const GENERATION_BITS: u32 = 28;
const LAST_GENERATION: u32 = (1 << GENERATION_BITS) - 1;

/// An `EGLSync`. From the top: 12 bits for the display, never 0, so that no pointer is a handle; the slot's generation,
/// so that a stale handle never names a new sync; and the slot's index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Handle(pub usize);

impl Handle {
    fn index(self) -> usize {
        self.0 & ((1 << INDEX_BITS) - 1)
    }

    pub(super) fn generation(self) -> u32 {
        (self.0 >> INDEX_BITS) as u32 & LAST_GENERATION
    }

    fn tag(self) -> usize {
        self.0 >> (INDEX_BITS + GENERATION_BITS)
    }
}

type Level<T> = OnceLock<Box<[T; FAN]>>;

pub struct Table {
    tag: usize,
    slots: [Level<Level<Slot>>; FAN],
    /// The handle that the slot released last will have next, or 0. It counts as live, and saves a sync that comes and
    /// goes the lock. Swapped with release and acquire, so a slot's next sync comes after the end of its last.
    spare: AtomicUsize,
    /// A leaf lock.
    free: Mutex<Free>,
}

#[derive(Default)]
struct Free {
    /// Slots below this index exist.
    made: u32,
    live: u32,
    indices: Vec<u32>,
}

const NO_MEMORY: Error = Code::BadAlloc.because("there is no memory for another sync");

fn grow<T: Default>(level: &Level<T>) -> Result<&[T; FAN]> {
    if level.get().is_none() {
        let mut entries = Vec::new();
        entries.try_reserve_exact(FAN).or(Err(NO_MEMORY))?;
        entries.resize_with(FAN, T::default);
        let _ = level.set(entries.try_into().or(Err(NO_MEMORY))?);
    }
    level.get().map(|entries| &**entries).ok_or(NO_MEMORY)
}

impl Table {
    /// `display` counts the process's displays from 0.
    pub fn new(display: usize) -> Self {
        // The highest tag is left to shared events.
        Self {
            tag: 1 + display % 0xFFE,
            slots: [const { OnceLock::new() }; FAN],
            spare: AtomicUsize::new(0),
            free: Mutex::default(),
        }
    }

    #[inline]
    fn at(&self, index: usize) -> Option<&Slot> {
        Some(&self.slots.get(index / (FAN * FAN))?.get()?[index / FAN % FAN].get()?[index % FAN])
    }

    #[inline]
    pub(super) fn get(&self, handle: Handle) -> Option<&Slot> {
        if handle.tag() == self.tag { self.at(handle.index()) } else { None }
    }

    fn handle(&self, generation: u32, index: usize) -> Handle {
        Handle((self.tag << GENERATION_BITS | generation as usize) << INDEX_BITS | index)
    }

    /// Sets a slot aside for a new sync.
    #[inline(always)]
    pub(super) fn reserve(&self) -> Result<(&Slot, Handle)> {
        let spare = Handle(self.spare.swap(0, Acquire));
        self.get(spare).map_or_else(|| self.reserve_under_lock(), |slot| Ok((slot, spare)))
    }

    #[inline(never)]
    fn reserve_under_lock(&self) -> Result<(&Slot, Handle)> {
        let mut free = self.free.lock();
        if free.live == MAX_LIVE {
            return Err(Code::BadAlloc.because("the display has 16 million live syncs"));
        }
        let index = match free.indices.pop() {
            Some(index) => index as usize,
            None => {
                let index = free.made as usize;
                grow(&grow(self.slots.get(index / (FAN * FAN)).ok_or(NO_MEMORY)?)?[index / FAN % FAN])?;
                free.made += 1;
                index
            }
        };
        let slot = self.at(index).ok_or(NO_MEMORY)?;
        free.live += 1;
        Ok((slot, self.handle(slot.generation(), index)))
    }

    /// Gives back the slot that `handle` named. One that has run out of generations is never used again.
    #[inline(always)]
    pub(super) fn release(&self, handle: Handle) {
        if handle.generation() == LAST_GENERATION {
            return self.release_under_lock(None);
        }
        match self.spare.swap(self.handle(handle.generation() + 1, handle.index()).0, AcqRel) {
            0 => {}
            older => self.release_under_lock(Some(Handle(older).index() as u32)),
        }
    }

    #[inline(never)]
    fn release_under_lock(&self, index: Option<u32>) {
        let mut free = self.free.lock();
        free.live -= 1;
        free.indices.extend(index);
    }

    /// Locks each live sync in turn.
    pub(super) fn all(&self) -> impl Iterator<Item = (Locked<'_>, Handle)> {
        let made = self.free.lock().made as usize;
        (0..made).filter_map(|index| {
            let sync = self.at(index)?.lock_any()?;
            let handle = self.handle(sync.generation(), index);
            Some((sync, handle))
        })
    }
}
