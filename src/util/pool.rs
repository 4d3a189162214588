//! A shared pointer whose allocation is used again, so that a steady loop allocates nothing.

use std::any::{Any, TypeId};
use std::ops::Deref;
use std::sync::Arc;

use super::lock::Global;

type Spare = Arc<dyn Any + Send + Sync>;

/// Beyond this many spare allocations, the oldest is freed.
const MAX_SPARES: usize = 64;

/// A leaf lock. Nobody waits for it: the heap serves as well.
static SPARES: Global<Vec<(TypeId, Spare)>> = Global::new(Vec::new());

/// A `T`, in an allocation that outlives it.
pub struct Pooled<T>(Option<T>);

impl<T> Deref for Pooled<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_ref().expect("only a spare is empty")
    }
}

/// A [`Pooled`] of any type.
pub trait Recycle: Any + Send + Sync {
    /// Drops the value, and returns the allocation's type.
    fn clear(&mut self) -> TypeId;
    fn into_spare(self: Arc<Self>) -> Spare;
}

impl<T: Any + Send + Sync> Recycle for Pooled<T> {
    fn clear(&mut self) -> TypeId {
        self.0 = None;
        TypeId::of::<Self>()
    }

    fn into_spare(self: Arc<Self>) -> Spare {
        self
    }
}

/// Puts `value` into a spare allocation, or else a new one.
pub fn allocate<T: Any + Send + Sync>(value: T) -> Arc<Pooled<T>> {
    let spare = SPARES.try_lock().and_then(|mut spares| {
        let index = spares.iter().rposition(|(kind, _)| *kind == TypeId::of::<Pooled<T>>())?;
        spares.swap_remove(index).1.downcast::<Pooled<T>>().ok()
    });
    if let Some(mut spare) = spare
        && let Some(empty) = Arc::get_mut(&mut spare)
    {
        empty.0 = Some(value);
        return spare;
    }
    Arc::new(Pooled(Some(value)))
}

/// An `Arc` that leaves its allocation to the pool if it is the last to go.
pub struct Ref<T: Recycle + ?Sized>(pub Arc<T>);

impl<T: Recycle + ?Sized> Clone for Ref<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T: Recycle + ?Sized> Deref for Ref<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: Recycle + ?Sized> Drop for Ref<T> {
    fn drop(&mut self) {
        let Some(last) = Arc::get_mut(&mut self.0) else { return };
        let kind = last.clear();
        if let Some(mut spares) = SPARES.try_lock() {
            if spares.len() == MAX_SPARES {
                spares.remove(0);
            }
            spares.push((kind, Arc::clone(&self.0).into_spare()));
        }
    }
}
