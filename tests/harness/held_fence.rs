//! A kernel fence that stays pending until the test lets it go.

use std::os::fd::OwnedFd;

use kernel_uapi::sw_sync::Timeline;

/// Needs [`crate::Need::SwSync`]. Dropping it unsignalled ends the fence with an error.
pub struct HeldFence(Timeline);

impl HeldFence {
    pub fn pending() -> Self {
        Self(Timeline::open().expect("sw_sync"))
    }

    /// A new sync_file that signals with this fence.
    pub fn fd(&self) -> OwnedFd {
        self.0.create_fence(1).unwrap()
    }

    pub fn signal(&self) {
        self.0.advance(1).unwrap();
    }
}
