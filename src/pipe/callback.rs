//! The one way to be told that a fence has signalled. Every fence keeps these rules.
//!
//! 1. A callback runs once: when the fence signals, or while it is being added if that has happened.
//! 2. Whoever first notices the signal runs it, under the fence's lock, before any call reports that signal. So those
//!    who see the fence signalled see what its callbacks did, and those whom a callback tells see the fence signalled.
//! 3. Once it is removed, it is not running and will not run. Dropping the fence does not remove it.
//! 4. In return, it neither blocks nor calls Mesa, OpenCL or that fence. Nor may dropping it do so.

use std::sync::Arc;

use smallvec::SmallVec;

/// What a callback does.
pub trait Signal: Send + Sync {
    fn signal(&self, data: u64);
}

impl<F: Fn() + Send + Sync> Signal for F {
    fn signal(&self, _: u64) {
        self();
    }
}

/// Cloning it allocates nothing. Of the callbacks of one fence, those with lower `data` run first.
#[derive(Clone)]
pub struct Callback {
    target: Arc<dyn Signal>,
    data: u64,
}

impl Callback {
    pub fn new(target: Arc<dyn Signal>, data: u64) -> Self {
        Self { target, data }
    }

    pub fn run(&self) {
        self.target.signal(self.data);
    }

    fn key(&self) -> (u64, usize) {
        (self.data, Arc::as_ptr(&self.target).addr())
    }
}

/// The callbacks of a row of fences that signal in order, each named by its point. A lone fence is the point `true`.
#[derive(Default)]
pub struct Callbacks<P = bool> {
    reached: P,
    /// Sorted, and all beyond `reached`.
    list: SmallVec<[(P, Callback); 2]>,
}

impl<P: Copy + Ord> Callbacks<P> {
    fn find(&self, point: P, callback: &Callback) -> Result<usize, usize> {
        self.list.binary_search_by_key(&(point, callback.key()), |(point, callback)| (*point, callback.key()))
    }

    /// Adding one that is there already changes nothing.
    pub fn add(&mut self, point: P, callback: &Callback) {
        if point <= self.reached {
            callback.run();
        } else if let Err(index) = self.find(point, callback) {
            self.list.insert(index, (point, callback.clone()));
        }
    }

    /// Returns false if it has run, or was never added.
    pub fn remove(&mut self, point: P, callback: &Callback) -> bool {
        self.find(point, callback).map(|index| self.list.remove(index)).is_ok()
    }

    /// The fences up to `point` have signalled.
    pub fn signal(&mut self, point: P) {
        self.reached = point;
        if !self.is_empty() {
            self.list.drain(..self.count_up_to(point)).for_each(|(_, callback)| callback.run());
        }
    }

    /// The fences beyond `point` never will.
    pub fn discard_beyond(&mut self, point: P) {
        self.list.truncate(self.count_up_to(point));
    }

    fn count_up_to(&self, last: P) -> usize {
        self.list.partition_point(|(point, _)| *point <= last)
    }

    pub fn reached(&self) -> P {
        self.reached
    }

    pub fn lowest(&self) -> Option<P> {
        self.list.first().map(|(point, _)| *point)
    }

    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }
}
