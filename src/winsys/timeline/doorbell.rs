//! Has the kernel wake a poller when a syncobj reaches a watched point.
//!
//! A request cannot be taken back, and its eventfd does not say which request fired. So a timeline has one eventfd for
//! each poller, and asks only for its lowest watched point: watchers may come and go without piling up in the kernel.

use std::os::fd::AsFd;
use std::sync::{Arc, Weak};

use super::backing::Backing;
use super::{Core, Local, Position};
use crate::util::fault::{Result, insist};
use crate::winsys::poller::{EventFd, Poller, Route, Source};
use crate::winsys::watch::{Watcher, Watchers};

/// The poller's end. The poller owns it, so the eventfd closes with the display.
struct Chime {
    core: Arc<Core>,
    eventfd: EventFd,
}

/// The timeline's end.
pub struct Doorbell {
    poller: Weak<Poller>,
    chime: Weak<Chime>,
    /// The requests whose firing has not been read yet. Each is lower than the one before.
    requests: Vec<Position>,
    pub watchers: Watchers<Position>,
}

impl Doorbell {
    /// Adds a watcher of `at`, which lies beyond `position`. Returns false if the kernel is too old.
    pub fn watch(
        core: &Arc<Core>,
        local: &mut Local,
        position: Position,
        at: Position,
        watcher: &Watcher,
        route: &dyn Route,
    ) -> Result<bool> {
        let poller = route.poller()?;
        Self::tidy(local);
        let known = local.doorbells.iter().enumerate().find_map(|(index, doorbell)| {
            Some((index, doorbell.chime.upgrade().filter(|_| doorbell.poller.as_ptr() == Arc::as_ptr(&poller))?))
        });
        let (index, chime) = match known {
            Some(known) => known,
            None => {
                let chime = Arc::new(Chime { core: Arc::clone(core), eventfd: EventFd::new()? });
                local.doorbells.push(Self {
                    poller: Arc::downgrade(&poller),
                    chime: Arc::downgrade(&chime),
                    requests: Vec::new(),
                    watchers: Watchers::default(),
                });
                (local.doorbells.len() - 1, chime)
            }
        };
        let doorbell = &mut local.doorbells[index];
        if !doorbell.request(&chime, position, at)? {
            return Ok(false);
        }
        poller.add(chime.eventfd.as_fd(), chime.clone())?;
        doorbell.watchers.insert(at, watcher);
        Ok(true)
    }

    /// Makes sure that the eventfd fires no later than `at`.
    fn request(&mut self, chime: &Chime, position: Position, at: Position) -> Result<bool> {
        let Backing::Drm(_, syncobj) = &chime.core.backing else { return Ok(false) };
        // A wrap is no point. This process does it, and tells the watchers then.
        if at.lap != position.lap || self.requests.last().is_some_and(|lowest| *lowest <= at) {
            return Ok(true);
        }
        let accepted = syncobj.notify(at.value, chime.eventfd.as_fd())?;
        self.requests.extend(accepted.then_some(at));
        Ok(accepted)
    }

    /// Removes the doorbells that can have no further use.
    pub fn tidy(local: &mut Local) {
        local.doorbells.retain(|doorbell| {
            let (Some(poller), Some(chime)) = (doorbell.poller.upgrade(), doorbell.chime.upgrade()) else {
                return false;
            };
            let useless = doorbell.watchers.is_empty() && (local.orphaned || poller.is_retired());
            if useless {
                poller.remove(chime.eventfd.as_fd(), &*chime);
            }
            !useless
        });
    }
}

impl Chime {
    fn doorbell<'a>(&self, local: &'a mut Local) -> Option<&'a mut Doorbell> {
        local.doorbells.iter_mut().find(|doorbell| std::ptr::eq(doorbell.chime.as_ptr(), self))
    }
}

impl Source for Chime {
    fn service(&self, _: &Poller) {
        let mut state = self.core.state.lock();
        let fired = self.eventfd.take();
        // If this fails, the watchers stay, and the new request below fires at once for another try.
        insist("read a timeline", || self.core.observe(&mut state));
        let position = state.reading.position;
        let local = state.local.get();
        if let Some(doorbell) = self.doorbell(local) {
            // Points signal in order, so the requests that fired are the lowest.
            doorbell.requests.truncate(doorbell.requests.len().saturating_sub(fired as usize));
            if let Some(lowest) = doorbell.watchers.lowest() {
                insist("watch a timeline", || doorbell.request(self, position, lowest));
            }
        }
        Doorbell::tidy(local);
    }

    fn is_watched(&self, _: &Poller) -> bool {
        self.doorbell(self.core.state.lock().local.get()).is_some_and(|doorbell| !doorbell.watchers.is_empty())
    }
}
