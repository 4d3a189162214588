//! Sync objects: a handle, a type, and whatever the sync now waits for.

mod export;
mod life;
mod wait;

use super::display::Display;
use super::error::{Code, Error, Result};
use super::session::Session;
use super::table::{Handle, Locked, Slot, Summary};
use super::types::Kind;
use crate::khronos::{EGLenum, tokens};
use crate::pipe::FenceRef;
use crate::trace;
use crate::util::time::Deadline;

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
    pub fn sync(&self, handle: Handle) -> Result<SyncRef<'_>> {
        let found = self.syncs.get(handle).and_then(|slot| Some((slot, slot.summary(handle)?)));
        let (slot, summary) = found.ok_or_else(|| self.no_such_sync())?;
        Ok(SyncRef { display: self, slot, handle, summary })
    }

    fn no_such_sync(&self) -> Error {
        if self.is_initialized() {
            Code::BadParameter.because("the handle is not a sync of this display")
        } else {
            Error::NO_DISPLAY
        }
    }
}

impl Session {
    /// For a call that has failed to add a callback to `fence` for lack of a thread or an fd. If that is a fence
    /// command, waits for it, after which it needs neither. Otherwise passes the error on.
    fn wait_instead(&self, fence: Option<&FenceRef>, error: Error) -> Result<()> {
        let command = fence.map(|fence| &fence.unwrap()[0]).filter(|it| error.is_shortage() && it.context().is_some());
        Ok(command.ok_or(error)?.wait(Deadline::NEVER, Some(&self.interrupt)).map(drop)?)
    }
}

impl<'a> SyncRef<'a> {
    fn kind(&self) -> &'static Kind {
        self.summary.kind()
    }

    pub(super) fn lock(&self) -> Result<Locked<'a>> {
        self.slot.lock(self.handle).ok_or_else(|| self.display.no_such_sync())
    }

    /// `eglGetSyncAttrib`.
    pub fn attrib(&self, name: EGLenum) -> Result<EGLenum> {
        match name {
            tokens::SYNC_STATUS => Ok(if self.is_signalled()? { tokens::SIGNALED } else { tokens::UNSIGNALED }),
            tokens::SYNC_TYPE => Ok(self.kind().token),
            // "If <attribute> is not supported for the type of sync object passed in <sync> [...] EGL_BAD_MATCH."
            tokens::SYNC_CONDITION => {
                self.lock()?.arming.condition.map(Into::into).ok_or(Code::BadMatch.because("the sync has no condition"))
            }
            _ => Err(Code::BadAttribute.because("the attribute is not one that a sync can be asked for")),
        }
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
