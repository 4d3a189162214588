//! Locks without poisoning, which the race models swap for loom's.
//!
//! A panic becomes an EGL error and the process goes on, so a lock that the panic passed through must stay usable.

#[cfg(not(all(test, loom)))]
pub use std::sync::atomic;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

pub use imp::{Mutex, MutexGuard};
#[cfg(all(test, loom))]
pub use loom::sync::atomic;
#[cfg(not(all(test, loom)))]
use rustix_futex_sync as imp;

use super::time::Deadline;

/// A mutex for a `static`, which outlives any model and so is never loom's.
pub type Global<T> = rustix_futex_sync::Mutex<T>;

#[derive(Default)]
pub struct Condvar {
    inner: imp::Condvar,
    /// Rises under the mutex, which a notifier has held since, so it needs no ordering of its own.
    sleepers: atomic::AtomicU32,
}

impl Condvar {
    /// Sleeps until notified or until the deadline. It may also return early.
    pub fn wait<'a, T>(&self, guard: MutexGuard<'a, T>, deadline: Deadline) -> MutexGuard<'a, T> {
        self.sleepers.fetch_add(1, Relaxed);
        let guard = match deadline.remaining().map(Duration::from_nanos) {
            None => self.inner.wait(guard),
            Some(left) => self.inner.wait_timeout(guard, left).0,
        };
        self.sleepers.fetch_sub(1, Relaxed);
        guard
    }

    pub fn has_sleepers(&self) -> bool {
        self.sleepers.load(Relaxed) != 0
    }

    /// Makes no system call when nobody sleeps.
    pub fn notify_all(&self) {
        if self.has_sleepers() {
            self.inner.notify_all();
        }
    }
}

/// loom's locks, in the shape of the real ones. A panic fails the model, so poison does not matter.
#[cfg(all(test, loom))]
mod imp {
    use std::time::Duration;

    pub use loom::sync::MutexGuard;

    #[derive(Default)]
    pub struct Mutex<T>(loom::sync::Mutex<T>);

    impl<T> Mutex<T> {
        pub fn new(value: T) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        pub fn lock(&self) -> MutexGuard<'_, T> {
            self.0.lock().unwrap()
        }
    }

    #[derive(Default)]
    pub struct Condvar(loom::sync::Condvar);

    impl Condvar {
        pub fn wait<'a, T>(&self, guard: MutexGuard<'a, T>) -> MutexGuard<'a, T> {
            self.0.wait(guard).unwrap()
        }

        pub fn wait_timeout<'a, T>(&self, guard: MutexGuard<'a, T>, time: Duration) -> (MutexGuard<'a, T>, ()) {
            (self.0.wait_timeout(guard, time).unwrap().0, ())
        }

        pub fn notify_all(&self) {
            self.0.notify_all();
        }
    }
}
