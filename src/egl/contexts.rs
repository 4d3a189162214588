//! Which driver context belongs to which of the application's.

use std::sync::Arc;

use crate::pipe::{Context, Screen};
use crate::util::lock::Mutex;

struct Entry {
    handle: usize,
    /// Made for the context's first fence.
    driver: Option<Arc<dyn Context>>,
    /// Destroyed while current. It can still place fences, until its thread lets it go.
    destroyed: bool,
}

impl Drop for Entry {
    fn drop(&mut self) {
        self.driver.as_ref().inspect(|driver| driver.destroy());
    }
}

/// The lock is taken before a screen's. No driver context is dropped under it, since that calls Mesa.
#[derive(Default)]
pub struct Contexts(Mutex<Vec<Entry>>);

impl Contexts {
    fn remove_if(&self, handle: usize, condition: impl Fn(&mut Entry) -> bool) {
        let mut entries = self.0.lock();
        let index = entries.iter_mut().position(|entry| entry.handle == handle && condition(entry));
        let removed = index.map(|index| entries.swap_remove(index));
        drop(entries);
        drop(removed);
    }

    pub fn created(&self, handle: usize) {
        // Mesa reuses addresses, and a thread may have exited with a destroyed context current.
        self.remove_if(handle, |_| true);
        self.0.lock().push(Entry { handle, driver: None, destroyed: false });
    }

    pub fn destroyed(&self, handle: usize, is_current: bool) {
        self.remove_if(handle, |entry| {
            entry.destroyed = true;
            !is_current
        });
    }

    /// The context has stopped being current.
    pub fn released(&self, handle: usize) {
        self.remove_if(handle, |entry| entry.destroyed);
    }

    /// The driver's side of the current context `handle`.
    pub fn driver(&self, handle: usize, screen: &dyn Screen) -> Arc<dyn Context> {
        let mut entries = self.0.lock();
        let index = entries.iter().position(|entry| entry.handle == handle).unwrap_or_else(|| {
            // Another thread destroyed it, or it has outlived an `eglTerminate`.
            entries.push(Entry { handle, driver: None, destroyed: true });
            entries.len() - 1
        });
        Arc::clone(entries[index].driver.get_or_insert_with(|| screen.context_create(handle)))
    }

    pub fn clear(&self) {
        let entries = std::mem::take(&mut *self.0.lock());
        drop(entries);
    }
}
