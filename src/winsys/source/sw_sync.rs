//! Pending sync_files from sw_sync.

use std::os::fd::OwnedFd;
use std::sync::{Arc, OnceLock};

use kernel_uapi::sw_sync::Timeline;

use crate::util::fault::{Result, insist};
use crate::util::lock::Mutex;
use crate::winsys::watch::{Notify, Watcher};

/// A timeline that stays at 0, so that each fence for 0 is born signalled.
pub struct SwSync(Timeline);

impl SwSync {
    pub fn open() -> Result<Self> {
        Ok(Self(Timeline::open()?))
    }

    pub fn signalled(&self) -> Result<OwnedFd> {
        Ok(self.0.create_fence(0)?)
    }
}

/// One context's sw_sync timeline, opened by its first export. Contexts finish in no common order, so cannot share one.
#[derive(Default)]
pub struct Lane(OnceLock<Arc<Counter>>);

struct Counter {
    timeline: Timeline,
    /// The kernel's counter holds the low half of this point. A leaf lock.
    point: Mutex<u64>,
}

impl Counter {
    fn advance_to(&self, point: u64) -> Result<()> {
        let mut current = self.point.lock();
        if point > *current {
            self.timeline.advance((point - *current) as u32)?;
            *current = point;
        }
        Ok(())
    }
}

impl Notify for Counter {
    fn notify(&self, point: u64) {
        insist("signal an sw_sync fence", || self.advance_to(point));
    }
}

impl Lane {
    pub(super) fn pending(&self, done: u64, point: u64) -> Result<(OwnedFd, Watcher)> {
        let counter = match self.0.get() {
            Some(counter) => counter,
            None => {
                let timeline = Timeline::open()?;
                self.0.get_or_init(|| Arc::new(Counter { timeline, point: Mutex::new(0) }))
            }
        };
        // Catching up first keeps `point` within the 2^31 that the kernel takes as the future.
        counter.advance_to(done)?;
        Ok((counter.timeline.create_fence(point as u32)?, Watcher::new(counter.clone(), point)))
    }
}
