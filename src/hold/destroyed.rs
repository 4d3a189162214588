//! The images and surfaces that the application has destroyed, and that Mesa still has for a hold's sake.

use crate::util::lock::Global;

/// A leaf lock.
static HANDLES: Global<Vec<usize>> = Global::new(Vec::new());

/// While it lives, the handle is refused as Mesa would refuse it.
pub struct Destroyed(usize);

impl Destroyed {
    pub fn new(handle: usize) -> Self {
        HANDLES.lock().push(handle);
        Self(handle)
    }

    pub fn contains(handle: usize) -> bool {
        HANDLES.lock().contains(&handle)
    }

    /// Call it just before Mesa frees the object, and can give its address to a new one.
    pub fn into_handle(self) -> usize {
        self.0
    }
}

impl Drop for Destroyed {
    fn drop(&mut self) {
        HANDLES.lock().retain(|handle| *handle != self.0);
    }
}
