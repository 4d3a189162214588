//! A futex to sleep on until something may have changed.

use std::num::NonZeroU32;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;

use rustix::thread::futex::{self, Flags};

use super::time::Deadline;

/// Sleeps while `word` holds `seen`. Every outcome, be it a signal or the deadline, means "look again".
pub fn futex_sleep(word: &AtomicU32, flags: Flags, seen: u32, deadline: Deadline) {
    let _ = futex::wait_bitset(word, flags, seen, deadline.timespec().as_ref(), NonZeroU32::MAX);
}

pub fn futex_wake(word: &AtomicU32, flags: Flags) {
    // Waking fails only for a bad address, and this one is a live reference.
    let _ = futex::wake(word, flags, i32::MAX.cast_unsigned());
}

/// To wait: [`listen`](Self::listen), check the condition, then [`sleep`](Self::sleep).
/// To wake: make the condition true, then [`ring`](Self::ring).
///
/// Each side writes one counter and then reads the other. `SeqCst` makes at least one of them see the other's write:
/// either the ringer finds a sleeper, or the kernel finds that `rings` has moved.
#[derive(Default)]
pub struct Bell {
    rings: AtomicU32,
    sleepers: AtomicU32,
}

impl Bell {
    pub const fn new() -> Self {
        Self { rings: AtomicU32::new(0), sleepers: AtomicU32::new(0) }
    }

    pub fn listen(&self) -> u32 {
        self.rings.load(SeqCst)
    }

    pub fn sleep(&self, heard: u32, deadline: Deadline) {
        self.sleepers.fetch_add(1, SeqCst);
        futex_sleep(&self.rings, Flags::PRIVATE, heard, deadline);
        self.sleepers.fetch_sub(1, SeqCst);
    }

    /// Sleeps until `done` says so, and then returns true; or returns false at the deadline.
    pub fn sleep_until(&self, deadline: Deadline, mut done: impl FnMut() -> bool) -> bool {
        loop {
            let heard = self.listen();
            if done() {
                return true;
            }
            if deadline.has_passed() {
                return false;
            }
            self.sleep(heard, deadline);
        }
    }

    /// Makes no system call when nobody sleeps.
    pub fn ring(&self) {
        self.rings.fetch_add(1, SeqCst);
        if self.sleepers.load(SeqCst) != 0 {
            futex_wake(&self.rings, Flags::PRIVATE);
        }
    }
}
