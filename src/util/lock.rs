//! Locks without poisoning, which the race models swap for loom's.
//!
//! A panic becomes an EGL error and the process goes on, so a lock that the panic passed through must stay usable.

#[cfg(not(all(test, loom)))]
use std::sync as imp;
use std::sync::PoisonError;
use std::time::Duration;

pub use imp::{MutexGuard, atomic};
#[cfg(all(test, loom))]
use loom::sync as imp;

use super::time::Deadline;

pub struct Mutex<T>(imp::Mutex<T>);

impl<T> Mutex<T> {
    pub fn new(value: T) -> Self {
        Self(imp::Mutex::new(value))
    }

    pub fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn get_mut(&mut self) -> &mut T {
        self.0.get_mut().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T: Default> Default for Mutex<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

#[derive(Default)]
pub struct Condvar(imp::Condvar);

impl Condvar {
    /// Sleeps until notified or until the deadline. It may also return early.
    pub fn wait<'a, T>(&self, guard: MutexGuard<'a, T>, deadline: Deadline) -> MutexGuard<'a, T> {
        match deadline.remaining().map(Duration::from_nanos) {
            None => self.0.wait(guard).unwrap_or_else(PoisonError::into_inner),
            Some(left) => self.0.wait_timeout(guard, left).unwrap_or_else(PoisonError::into_inner).0,
        }
    }

    pub fn notify_all(&self) {
        self.0.notify_all();
    }
}

/// A mutex for a `static`, which outlives any model and so is never loom's.
pub struct Global<T>(std::sync::Mutex<T>);

impl<T> Global<T> {
    pub const fn new(value: T) -> Self {
        Self(std::sync::Mutex::new(value))
    }

    pub fn lock(&self) -> std::sync::MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
