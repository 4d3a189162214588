//! One display's slots, and the handles that name them.

mod outputs;
mod slot;

use std::sync::OnceLock;

pub use slot::{Locked, Slot, Summary};

use super::error::{Code, Error, Result};
use crate::pipe::{FenceRef, SwFence};
use crate::trace;
use crate::util::lock::Mutex;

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

    fn generation(self) -> u32 {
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
        Self { tag: 1 + display % 0xFFE, slots: [const { OnceLock::new() }; FAN], free: Mutex::default() }
    }

    fn at(&self, index: usize) -> Option<&Slot> {
        Some(&self.slots.get(index / (FAN * FAN))?.get()?[index / FAN % FAN].get()?[index % FAN])
    }

    pub fn get(&self, handle: Handle) -> Option<&Slot> {
        if handle.tag() == self.tag { self.at(handle.index()) } else { None }
    }

    fn handle(&self, generation: u32, index: usize) -> Handle {
        Handle((self.tag << GENERATION_BITS | generation as usize) << INDEX_BITS | index)
    }

    /// Makes a signalled sync of `KINDS[kind]`.
    pub fn insert(&self, kind: u8) -> Result<Locked<'_>> {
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
        drop(free);
        Ok(slot.occupy(self.handle(slot.generation(), index), kind))
    }

    /// Never cancels a signal that is on its way, and releases only the waiters of the application's own signal.
    pub fn remove(&self, mut sync: Locked<'_>) {
        let (handle, subscription) = (sync.handle, sync.subscribe(None));
        let sync = sync.vacate();
        // "They will be woken up, as if <sync> were signaled."
        sync.arming.fence.as_ref().and_then(FenceRef::downcast::<SwFence>).inspect(|own| own.signal_and_unlock(|| ()));
        drop(sync);
        let mut free = self.free.lock();
        free.live -= 1;
        // A slot that has run out of generations is never used again.
        free.indices.extend((handle.generation() < LAST_GENERATION).then_some(handle.index() as u32));
        drop(free);
        subscription.inspect(|subscription| subscription.await_handler());
    }

    /// Destroys every sync, even one that another thread is still creating.
    pub fn clear(&self) {
        let made = self.free.lock().made as usize;
        for (index, slot) in (0..made).filter_map(|index| Some((index, self.at(index)?))) {
            if let Some(sync) = slot.lock(self.handle(slot.generation(), index)) {
                trace::note("destroy", sync.handle.0, "by", "terminate");
                self.remove(sync);
            }
        }
    }
}
