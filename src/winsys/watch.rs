//! Telling somebody that a fence has signalled.

use std::collections::VecDeque;
use std::sync::Arc;

/// Something to be told.
///
/// `notify` runs under the lock of the fence that signalled. So whoever sees the fence signalled also sees what
/// `notify` did, and no call follows an `unwatch`. In return it must not block, call Mesa or OpenCL, or use that fence.
pub trait Notify: Send + Sync {
    fn notify(&self, cookie: u64);
}

/// One request to be told, once. Cloning it allocates nothing.
#[derive(Clone)]
pub struct Watcher {
    target: Arc<dyn Notify>,
    cookie: u64,
}

impl Watcher {
    pub fn new(target: Arc<dyn Notify>, cookie: u64) -> Self {
        Self { target, cookie }
    }

    pub fn fire(&self) {
        self.target.notify(self.cookie);
    }

    /// Equal for clones of one watcher.
    pub fn identity(&self) -> (usize, u64) {
        (Arc::as_ptr(&self.target).addr(), self.cookie)
    }
}

/// Watchers in the order of the points `P` that they wait for.
pub struct Watchers<P>(VecDeque<(P, Watcher)>);

impl<P> Default for Watchers<P> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<P: Copy + Ord> Watchers<P> {
    fn find(&self, at: P, watcher: &Watcher) -> Result<usize, usize> {
        self.0.binary_search_by_key(&(at, watcher.identity()), |(at, watcher)| (*at, watcher.identity()))
    }

    pub fn insert(&mut self, at: P, watcher: &Watcher) {
        let (Ok(index) | Err(index)) = self.find(at, watcher);
        self.0.insert(index, (at, watcher.clone()));
    }

    pub fn remove(&mut self, at: P, watcher: &Watcher) {
        if let Ok(index) = self.find(at, watcher) {
            self.0.remove(index);
        }
    }

    pub fn lowest(&self) -> Option<P> {
        self.0.front().map(|(at, _)| *at)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn fire_up_to(&mut self, reached: P) {
        while self.lowest().is_some_and(|at| at <= reached) {
            if let Some((_, watcher)) = self.0.pop_front() {
                watcher.fire();
            }
        }
    }

    pub fn discard_beyond(&mut self, last: P) {
        self.0.truncate(self.0.partition_point(|(at, _)| *at <= last));
    }
}
