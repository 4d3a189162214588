//! What the program has shown of itself. Until it shows more, it gets what Mesa would give it.
//!
//! Each flag only ever rises, and one that is seen late costs no more than a slower route, so they are `Relaxed`.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

/// It has looked up a `FENCELINE` function, so it is likely to want its fences on a timeline.
pub static LOOKED_UP_FENCELINE: Flag = Flag::new();

/// It has called a function that Mesa lacks, so it was not written for Mesa's habits.
pub static CALLED_BEYOND_MESA: Flag = Flag::new();

#[derive(Default)]
pub struct Flag(AtomicBool);

impl Flag {
    pub const fn new() -> Self {
        Self(AtomicBool::new(false))
    }

    pub fn get(&self) -> bool {
        self.0.load(Relaxed)
    }

    pub fn set(&self) {
        // Many threads may set it on every call, and would fight over its cache line.
        if !self.get() {
            self.0.store(true, Relaxed);
        }
    }
}
