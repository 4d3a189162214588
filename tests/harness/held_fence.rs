//! A kernel fence that stays pending until the test lets it go.

use std::os::fd::OwnedFd;

use kernel_uapi::sw_sync::Timeline;

/// Needs [`crate::Need::SwSync`]. Dropping it unsignalled ends the fence with an error.
pub struct HeldFence {
    timeline: Timeline,
    /// The kernel can panic if the last fd closes during the signal.
    fence: OwnedFd,
}

impl HeldFence {
    pub fn pending() -> Self {
        let timeline = Timeline::open().expect("sw_sync");
        Self { fence: timeline.create_fence(1).unwrap(), timeline }
    }

    /// A new sync_file that signals with this fence.
    pub fn fd(&self) -> OwnedFd {
        self.fence.try_clone().unwrap()
    }

    pub fn signal(&self) {
        self.timeline.advance(1).unwrap();
    }
}
