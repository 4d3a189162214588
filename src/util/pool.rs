//! A shared pointer whose allocation is used again, so that rearming a sync allocates nothing.

use std::ops::Deref;
use std::sync::Arc;

use super::lock::Global;

/// More spare allocations than this are freed.
const SPARES: usize = 64;

pub struct Pool<T>(Global<Vec<Arc<T>>>);

impl<T> Pool<T> {
    pub const fn new() -> Self {
        Self(Global::new(Vec::new()))
    }
}

pub trait Recycle: Default + 'static {
    fn pool() -> &'static Pool<Self>;

    /// Lets go of everything but memory, as dropping the value would.
    fn clear(&mut self);
}

pub struct Pooled<T: Recycle>(Option<Arc<T>>);

impl<T: Recycle> Pooled<T> {
    pub fn new(fill: impl FnOnce(&mut T)) -> Self {
        let spare = T::pool().0.lock().pop();
        let mut shared = spare.unwrap_or_default();
        fill(Arc::get_mut(&mut shared).expect("a spare has one owner"));
        Self(Some(shared))
    }

    /// The plain pointer. If a clone of it is the last to go, the value is dropped rather than recycled.
    pub fn shared(&self) -> &Arc<T> {
        self.0.as_ref().expect("present until dropped")
    }
}

impl<T: Recycle> Clone for Pooled<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Recycle> Deref for Pooled<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.shared()
    }
}

impl<T: Recycle> Drop for Pooled<T> {
    fn drop(&mut self) {
        let Some(mut shared) = self.0.take() else { return };
        let Some(value) = Arc::get_mut(&mut shared) else { return };
        value.clear();
        let mut spares = T::pool().0.lock();
        if spares.len() < SPARES {
            spares.push(shared);
        }
    }
}
