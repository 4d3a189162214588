//! Tells what this process made from what it inherited through `fork`.
//!
//! A child shares its parent's DRM files, eventfds and epoll sets, but has none of its threads. Whatever the child
//! did to an inherited object, it would do to the parent's.

use std::sync::Once;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

/// Changes only in a new child, while that has one thread, so it needs no ordering.
static FORKS: AtomicU32 = AtomicU32::new(0);

#[allow(unsafe_code)]
pub fn start_counting() {
    extern "C" fn in_child() {
        FORKS.fetch_add(1, Relaxed);
    }
    static ONCE: Once = Once::new();
    // SAFETY: the handler is async-signal-safe, and the library is never unloaded.
    ONCE.call_once(|| _ = unsafe { libc::pthread_atfork(None, None, Some(in_child)) });
}

/// The process in which an object was made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Birth(u32);

impl Default for Birth {
    fn default() -> Self {
        Self(FORKS.load(Relaxed))
    }
}

impl Birth {
    pub fn is_inherited(self) -> bool {
        self != Self::default()
    }
}

/// State that a forked child starts afresh.
#[derive(Default)]
pub struct PerProcess<T> {
    birth: Birth,
    value: T,
}

impl<T: Default> PerProcess<T> {
    pub fn get(&mut self) -> &mut T {
        if self.birth.is_inherited() {
            // Not dropped: the parent's destructors would release the parent's objects.
            std::mem::forget(std::mem::take(self));
        }
        &mut self.value
    }
}
