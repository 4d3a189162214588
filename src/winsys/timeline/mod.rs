//! A 64-bit value that rises: a DRM timeline syncobj, or a futex in memory.

mod backing;
mod doorbell;
mod page;
mod promise;
mod sentry;
mod throttle;
mod wait;

use std::os::fd::{BorrowedFd, OwnedFd};
use std::sync::{Arc, OnceLock};

pub use promise::Offer;

use self::backing::{Backing, Reading};
use self::doorbell::Doorbell;
use self::page::Page;
use self::promise::Promises;
use self::sentry::Sentry;
use super::device::{Device, Syncobj};
use super::poller::Route;
use super::watch::{Watcher, Watchers};
use crate::util::bell::Bell;
use crate::util::fault::{Fault, Result};
use crate::util::fork::PerProcess;
use crate::util::lock::Mutex;

/// A value, and how many wraps to 0 this process had seen before it.
///
/// Unlike values, positions keep their order across a wrap: what was reached before it stays reached.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    lap: u32,
    pub value: u64,
}

impl Position {
    /// For a timeline that never wraps.
    pub fn first_lap(value: u64) -> Self {
        Self { lap: 0, value }
    }

    pub fn with_value(self, value: u64) -> Self {
        Self { value, ..self }
    }

    pub fn next(self) -> Self {
        match self.value.checked_add(1) {
            Some(value) => self.with_value(value),
            None => Self { lap: self.lap.saturating_add(1), value: 0 },
        }
    }
}

/// Dropping it discards the watchers of positions that this process has not promised. The rest are still told.
pub struct Timeline(Arc<Core>);

/// Shared with whatever owes the timeline a signal, or watches it on another's behalf.
struct Core {
    backing: Backing,
    /// Rung for a change that this process made, and to interrupt a sleep.
    bell: Bell,
    /// A context's timeline is locked before an event's, to which it may have made a promise.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    reading: Reading,
    local: PerProcess<Local>,
}

#[derive(Default)]
struct Local {
    promises: Promises,
    /// The watchers that the kernel wakes, by poller.
    doorbells: Vec<Doorbell>,
    /// The other watchers. Whoever changes the value here tells them, and the sentry does if others can change it.
    watchers: Watchers<Position>,
    sentry: Option<Sentry>,
    /// The `Timeline` is gone.
    orphaned: bool,
}

impl Core {
    /// Reads the position, and tells every watcher that it has reached.
    fn observe(&self, state: &mut State) -> Result<Position> {
        let position = self.backing.read(&mut state.reading)?;
        let local = state.local.get();
        local.watchers.fire_up_to(position);
        for doorbell in &mut local.doorbells {
            doorbell.watchers.fire_up_to(position);
        }
        Ok(position)
    }
}

impl Timeline {
    fn with(backing: Backing) -> Self {
        let state = State { reading: Reading::before_any(&backing), ..State::default() };
        Self(Arc::new(Core { backing, bell: Bell::new(), state: Mutex::new(state) }))
    }

    /// A new timeline at 0. Without a device it costs no fd until it is exported.
    pub fn new(device: Option<&Arc<Device>>) -> Result<Self> {
        Ok(Self::with(match device {
            Some(device) => Backing::Drm(Arc::clone(device), device.create_syncobj()?),
            None => Backing::Memory(OnceLock::new()),
        }))
    }

    /// The timeline that `fd` stands for. The fd stays the caller's.
    pub fn import(device: Option<&Arc<Device>>, fd: BorrowedFd<'_>) -> Result<Self> {
        if let Some(page) = Page::open(fd)? {
            return Ok(Self::with(Backing::Memory(page.into())));
        }
        let device = device.ok_or(Fault::Refused("the fd is not a memfd, and no device here takes a syncobj"))?;
        let syncobj =
            device.import_syncobj(fd).map_err(|fault| fault.or_refused("the fd is not a memfd or a syncobj"))?;
        Ok(Self::with(Backing::Drm(Arc::clone(device), syncobj)))
    }

    pub fn export(&self) -> Result<OwnedFd> {
        let shared = match &self.0.backing {
            Backing::Drm(_, syncobj) => return syncobj.export(),
            Backing::Memory(shared) => shared,
        };
        let mut state = self.0.state.lock();
        if let Some(page) = shared.get() {
            return page.export();
        }
        let page = Page::create(state.reading.position.value)?;
        let fd = page.export()?;
        let local = state.local.get();
        if !local.watchers.is_empty() {
            Sentry::post(&self.0, local)?;
        }
        let _ = shared.set(page);
        // Sleepers move over to the page's futex.
        self.0.bell.ring();
        Ok(fd)
    }

    pub fn is_syncobj(&self) -> bool {
        matches!(self.0.backing, Backing::Drm(..))
    }

    pub fn position(&self) -> Result<Position> {
        self.0.observe(&mut self.0.state.lock())
    }

    /// A sync_file that signals at `at`, if the kernel has a fence for it yet.
    pub fn sync_file(&self, at: Position) -> Result<Option<OwnedFd>> {
        let Backing::Drm(device, syncobj) = &self.0.backing else { return Ok(None) };
        // Held so that no wrap comes in between.
        let state = self.0.state.lock();
        let lap = state.reading.position.lap;
        if at <= (Position { lap, value: 0 }) {
            device.signalled_sync_file().map(Some)
        } else if at.lap == lap && at.value <= syncobj.last_submitted()? {
            device.export_point(syncobj, at.value).map(Some)
        } else {
            Ok(None)
        }
    }

    /// Gives the binary syncobj the fence of a point that has one. That takes no fd, but both must be of one device.
    pub fn share_point(&self, at: Position, binary: &Syncobj) -> bool {
        let Backing::Drm(device, syncobj) = &self.0.backing else { return false };
        // Held so that no wrap comes in between.
        let state = self.0.state.lock();
        device.owns(binary) && at.lap == state.reading.position.lap && binary.take_point(syncobj, at.value).is_ok()
    }

    /// Fires `watcher` when the timeline reaches `at`: at once if it has.
    pub fn watch(&self, at: Position, watcher: &Watcher, route: &dyn Route) -> Result<()> {
        let mut state = self.0.state.lock();
        let position = self.0.observe(&mut state)?;
        if position >= at {
            watcher.fire();
            return Ok(());
        }
        let local = state.local.get();
        // A sentry on a syncobj means that the kernel has refused a doorbell before.
        if self.is_syncobj() && local.sentry.is_none() && Doorbell::watch(&self.0, local, position, at, watcher, route)?
        {
            return Ok(());
        }
        if self.0.backing.is_open_to_others() {
            Sentry::post(&self.0, local)?;
        }
        if local.watchers.lowest().is_none_or(|lowest| at < lowest)
            && let Some(sentry) = &local.sentry
        {
            sentry.rouse(&self.0);
        }
        local.watchers.insert(at, watcher);
        Ok(())
    }

    pub fn unwatch(&self, at: Position, watcher: &Watcher) {
        let mut state = self.0.state.lock();
        let local = state.local.get();
        local.watchers.remove(at, watcher);
        for doorbell in &mut local.doorbells {
            doorbell.watchers.remove(at, watcher);
        }
        Doorbell::tidy(local);
    }
}

impl Drop for Timeline {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        let local = state.local.get();
        local.orphaned = true;
        let promised = local.promises.highest();
        local.watchers.discard_beyond(promised);
        for doorbell in &mut local.doorbells {
            doorbell.watchers.discard_beyond(promised);
        }
        Doorbell::tidy(local);
        let sentry = local.sentry.take_if(|_| local.watchers.is_empty());
        drop(state);
        if let Some(sentry) = sentry {
            sentry.dismiss(&self.0);
        }
    }
}

#[cfg(test)]
mod tests;
