//! Reading and writing a timeline's value, wherever it is kept. The caller holds the timeline's lock.

use std::sync::{Arc, OnceLock};

use super::Position;
use super::page::Page;
use crate::util::fault::Result;
use crate::winsys::device::{Device, Syncobj};

pub enum Backing {
    Drm(Arc<Device>, Syncobj),
    /// Until there is a page, the value is the one in the `Reading`.
    Memory(OnceLock<Page>),
}

/// What this process last saw.
#[derive(Default)]
pub struct Reading {
    pub position: Position,
    /// The page's count of wraps.
    wraps: u32,
}

impl Reading {
    pub fn before_any(backing: &Backing) -> Self {
        Self { position: Position::default(), wraps: backing.page().map_or(0, |page| page.read().1) }
    }

    fn update(&mut self, value: u64, wraps: u32) {
        let wrapped = wraps != self.wraps || (self.position.value == u64::MAX && value < u64::MAX);
        *self = Self { position: Position { lap: self.position.lap.saturating_add(wrapped.into()), value }, wraps };
    }
}

impl Backing {
    pub fn page(&self) -> Option<&Page> {
        match self {
            Self::Drm(..) => None,
            Self::Memory(page) => page.get(),
        }
    }

    /// Whether the value can change without this process doing it.
    pub fn is_open_to_others(&self) -> bool {
        matches!(self, Self::Drm(..)) || self.page().is_some()
    }

    pub fn read(&self, reading: &mut Reading) -> Result<Position> {
        if let Self::Drm(_, syncobj) = self {
            let (value, before) = (syncobj.value()?, reading.position.value);
            // If two processes race and add their points out of order, a query reads 0 until all have signalled. The
            // points are still there then, which they are not after a reset.
            let hidden = value < before && before != u64::MAX && syncobj.last_submitted()? >= before;
            reading.update(if hidden { before } else { value }, 0);
        } else if let Some(page) = self.page() {
            let (value, wraps) = page.read();
            reading.update(value, wraps);
        }
        Ok(reading.position)
    }

    /// Never lowers the value. On a syncobj it takes effect after the points that are pending.
    pub fn raise(&self, reading: &mut Reading, value: u64) -> Result<()> {
        match (self, self.page()) {
            // A point at or below the last would hide the value from every query.
            (Self::Drm(_, syncobj), _) if value > syncobj.last_submitted()? => syncobj.signal_point(value)?,
            (Self::Drm(..), _) => {}
            (_, Some(page)) => page.raise(value),
            (_, None) => reading.position.value = reading.position.value.max(value),
        }
        Ok(())
    }

    /// Goes to 0 from the highest value, which the caller has just read.
    pub fn wrap(&self, reading: &mut Reading) -> Result<()> {
        match (self, self.page()) {
            // Point 0 is the binary syncobj, so the only way back to 0 is to drop all points.
            (Self::Drm(_, syncobj), _) => syncobj.reset()?,
            (_, Some(page)) => page.wrap(reading.wraps),
            (_, None) => reading.update(0, 0),
        }
        Ok(())
    }
}
