//! Pending sync_files from sw_sync.

use std::os::fd::OwnedFd;
use std::sync::{Arc, OnceLock};

use rustix::io::Errno;

use crate::pipe::{Callback, Signal};
use crate::util::fault::{Result, retry};
use crate::util::kept::Kept;
use crate::util::lock::Mutex;
use crate::util::once::get_or_try_init;
use crate::winsys::fd::{duplicate, most_pending};

/// One context's sw_sync timeline, opened by its first export. Contexts finish in no common order, so cannot share one.
#[derive(Default)]
pub struct SwSync(OnceLock<Arc<Mutex<Timeline>>>);

/// Its lock is a leaf.
struct Timeline {
    kernel: Kept<kernel_uapi::sw_sync::Timeline>,
    /// The kernel's counter holds the low half of this.
    point: u64,
    /// Each pending fence, by its point. Linux 6.12 panics if a fence's last fd closes just as it is signalled, so
    /// ours stays open until after that.
    pending: Vec<(u64, OwnedFd)>,
}

impl Timeline {
    fn advance_to(&mut self, point: u64) -> Result<()> {
        if point > self.point {
            self.kernel.get()?.advance((point - self.point) as u32)?;
            self.point = point;
            self.pending.retain(|(pending, _)| *pending > point);
        }
        Ok(())
    }
}

impl Drop for Timeline {
    fn drop(&mut self) {
        // A program that has closed the timeline has closed these too.
        if !self.pending.is_empty() && self.kernel.get().is_err() {
            self.pending.drain(..).for_each(std::mem::forget);
        }
    }
}

impl Signal for Mutex<Timeline> {
    fn signal(&self, point: u64) {
        retry("signal an sw_sync fence", || self.lock().advance_to(point));
    }
}

impl SwSync {
    pub(super) fn is_open(&self) -> bool {
        self.0.get().is_some()
    }

    fn timeline(&self) -> Result<&Arc<Mutex<Timeline>>> {
        get_or_try_init(&self.0, || {
            let kernel = Kept::new(kernel_uapi::sw_sync::Timeline::open()?);
            Ok(Arc::new(Mutex::new(Timeline { kernel, point: 0, pending: Vec::new() })))
        })
    }

    /// It signals the sync_files up to `point`, and may run before they are made.
    pub fn callback(&self, point: u64) -> Result<Callback> {
        Ok(Callback::new(self.timeline()?.clone(), point))
    }

    /// `done` is a point that has signalled.
    pub fn sync_file(&self, done: u64, point: u64) -> Result<OwnedFd> {
        let mut timeline = self.timeline()?.lock();
        // Catching up first keeps `point` within the 2^31 that the kernel takes as the future.
        timeline.advance_to(done)?;
        let kernel = timeline.kernel.get()?;
        Ok(match timeline.pending.iter().find(|(pending, _)| *pending == point) {
            Some((_, ours)) => duplicate(ours)?,
            None if point <= timeline.point => kernel.create_fence(timeline.point as u32)?,
            None if timeline.pending.len() >= most_pending() => return Err(Errno::MFILE.into()),
            None => {
                let ours = kernel.create_fence(point as u32)?;
                let theirs = duplicate(&ours)?;
                timeline.pending.push((point, ours));
                theirs
            }
        })
    }

    pub(super) fn create(&self, done: u64, point: u64) -> Result<(OwnedFd, Callback)> {
        Ok((self.sync_file(done, point)?, self.callback(point)?))
    }
}
