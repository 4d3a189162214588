//! Sync objects: a handle, a type, and whatever the sync now waits for.

mod arming;
mod export;
mod follower;
mod goal;
mod life;
mod mirror;
mod outlets;
mod slot;
mod table;
mod wait;

pub use arming::{Armed, Arming};
pub use goal::Goal;
pub use table::{Handle, Table};

use self::slot::{Locked, Slot, Summary};
use super::Display;
use super::error::{Code, Error, Result};
use super::trace;
use super::types::Kind;
use crate::khronos::EGLenum;
use crate::khronos::tokens;

/// A sync whose handle was valid a moment ago. Another thread may destroy it at any time.
#[derive(Clone, Copy)]
pub struct SyncRef<'a> {
    display: &'a Display,
    slot: &'a Slot,
    handle: Handle,
    /// As of that moment.
    summary: Summary,
}

impl Display {
    /// Takes no lock.
    #[inline(always)]
    pub fn sync(&self, handle: Handle) -> Result<SyncRef<'_>> {
        let found = self.syncs.get(handle).and_then(|slot| Some((slot, slot.summary(handle)?)));
        let (slot, summary) = found.ok_or_else(|| self.no_such_sync())?;
        Ok(SyncRef { display: self, slot, handle, summary })
    }

    #[cold]
    fn no_such_sync(&self) -> Error {
        if self.is_initialized() {
            Code::BadParameter.because("the handle is not a sync of this display")
        } else {
            Error::NO_DISPLAY
        }
    }
}

impl<'a> SyncRef<'a> {
    fn kind(&self) -> &'static Kind {
        self.summary.kind()
    }

    #[inline(always)]
    fn lock(&self) -> Result<Locked<'a>> {
        self.slot.lock(self.handle).ok_or_else(|| self.display.no_such_sync())
    }

    pub(in crate::egl) fn armed(&self) -> Result<Armed> {
        Ok(self.lock()?.armed.clone())
    }

    /// `eglGetSyncAttrib`.
    #[inline(always)]
    pub fn attrib(&self, name: EGLenum) -> Result<EGLenum> {
        match name {
            tokens::SYNC_STATUS => Ok(if self.is_signalled()? { tokens::SIGNALED } else { tokens::UNSIGNALED }),
            _ => self.other_attrib(name),
        }
    }

    #[cold]
    fn other_attrib(self, name: EGLenum) -> Result<EGLenum> {
        match name {
            tokens::SYNC_TYPE => Ok(self.kind().token),
            // "If <attribute> is not supported for the type of sync object passed in <sync> [...] EGL_BAD_MATCH."
            tokens::SYNC_CONDITION => {
                self.lock()?.armed.condition.map(Into::into).ok_or(Code::BadMatch.because("the sync has no condition"))
            }
            _ => Err(Code::BadAttribute.because("the attribute is not one that a sync can be asked for")),
        }
    }

    #[cfg(all(test, loom))]
    pub fn has_sleepers(&self) -> bool {
        self.lock().is_ok_and(|sync| sync.has_sleepers())
    }

    pub fn label(&self) -> usize {
        self.lock().map_or(0, |sync| sync.label)
    }

    pub fn set_label(&self, label: usize) -> Result<()> {
        self.lock()?.label = label;
        trace::note("label", self.handle.0, "label", format_args!("{label:#x}"));
        Ok(())
    }
}
