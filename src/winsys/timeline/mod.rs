//! A 64-bit value that rises: a DRM timeline syncobj, or a futex in memory.

mod callbacks;
mod page;
mod pending;
mod point;
mod throttle;
mod value;
mod wait;

use std::os::fd::{BorrowedFd, OwnedFd};
use std::sync::{Arc, OnceLock};

use self::page::Page;
use self::point::Point;
use self::value::{Backing, Shared};
use super::device::Device;
use crate::pipe::{self, FenceRef, Position};
use crate::util::fault::{Fault, Result};

/// The one owner of a timeline. What it shares with its points and their callbacks outlives it.
pub struct Timeline(Arc<Shared>);

impl Timeline {
    /// A new timeline at 0. Without a device it costs no fd until it is exported.
    pub fn new(device: Option<&Device>) -> Result<Self> {
        Ok(Self(Shared::new(match device {
            Some(device) => Backing::Drm(device.create_syncobj()?),
            None => Backing::Memory(OnceLock::new()),
        })))
    }

    /// The timeline that `fd` stands for.
    pub fn import(device: Option<&Device>, fd: BorrowedFd<'_>) -> Result<Self> {
        if let Some(page) = Page::open(fd)? {
            return Ok(Self(Shared::new(Backing::Memory(page.into()))));
        }
        let device = device.ok_or(Fault::Refused("the fd is not a memfd, and no device here takes a syncobj"))?;
        let refuse = |fault: Fault| fault.or_refused("the fd is not a memfd or a syncobj");
        Ok(Self(Shared::new(Backing::Drm(device.import_syncobj(fd).map_err(refuse)?))))
    }

    /// Makes the sync_file's fence the point above all others, for a syncobj that has one writer.
    pub fn append(&self, point: u64, sync_file: BorrowedFd<'_>) -> Result<()> {
        self.0.add_point(&mut self.0.state.lock(), Position::first_lap(point), sync_file)
    }
}

impl pipe::Timeline for Timeline {
    fn query(&self) -> Result<Position> {
        self.0.read(&mut self.0.state.lock())
    }

    fn signal(&self, value: u64) -> Result<()> {
        self.0.signal_now(value)
    }

    fn export(&self) -> Result<OwnedFd> {
        let shared = match &self.0.backing {
            Backing::Drm(syncobj) => return syncobj.export(),
            Backing::Memory(shared) => shared,
        };
        let mut state = self.0.state.lock();
        if let Some(page) = shared.get() {
            return page.export();
        }
        let page = Page::create(state.position.value)?;
        let fd = page.export()?;
        if !state.local.get().callbacks.is_empty() {
            self.0.queue_worker(state.local.get())?;
        }
        let _ = shared.set(page);
        // Sleepers move over to the page's futex.
        self.0.changed.notify_all();
        Ok(fd)
    }

    fn point(&self, at: Position, work: Option<FenceRef>) -> FenceRef {
        FenceRef::new(Point { timeline: Arc::clone(&self.0), at, work })
    }
}

impl Drop for Timeline {
    fn drop(&mut self) {
        self.0.orphan();
    }
}

#[cfg(all(test, loom))]
mod models;
#[cfg(all(test, not(loom)))]
mod tests;
