//! A sync of any type, together with whatever makes it signal, for rules that hold for every type.

use fenceline_client::opencl::Event;
use fenceline_client::raw::EGLAttrib;
use fenceline_client::tokens::*;
use fenceline_client::{Display, Result, SharedEvent, SyncObject};

use crate::{HeldFence, Need, compute};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Fence,
    Native,
    /// A shared event's sync that the context's commands raise.
    Raising,
    /// A native sync that follows a sync_file.
    Imported,
    Reusable,
    Client,
    /// It needs a test that may call [`compute`].
    Cl,
    /// A shared event's sync that waits for a value.
    Watching,
}

impl Kind {
    /// The kinds that this machine must offer.
    pub fn all() -> impl Iterator<Item = Self> + Clone {
        use Kind::*;
        [Fence, Native, Raising, Imported, Reusable, Client, Cl, Watching].into_iter().filter(|kind| match kind {
            Native => Need::NativeFences.is_expected(),
            Imported => Need::SwSync.is_expected(),
            _ => true,
        })
    }

    /// The kinds that stay pending until they are fired.
    pub fn held() -> impl Iterator<Item = Self> + Clone {
        Self::all().filter(|kind| !kind.is_drawn())
    }

    /// The kinds that signal when the current context's earlier commands end.
    pub fn drawn() -> impl Iterator<Item = Self> + Clone {
        Self::all().filter(|kind| kind.is_drawn())
    }

    pub fn is_drawn(self) -> bool {
        matches!(self, Self::Fence | Self::Native | Self::Raising)
    }
}

enum Cause {
    Drawing,
    Fence(HeldFence),
    Signal,
    ClientSignal,
    Cl(Event),
    Value(SharedEvent, u64),
}

/// A method that fails leaves the subject as it was, so it can be called again.
pub struct Subject {
    pub sync: SyncObject,
    cause: Cause,
}

impl Subject {
    /// A sync that is armed.
    pub fn new(display: Display, kind: Kind) -> Result<Self> {
        let (sync, cause) = match kind {
            Kind::Fence => (display.fence()?, Cause::Drawing),
            Kind::Native => (display.native_fence()?, Cause::Drawing),
            Kind::Raising => (display.create_sync(EGL_SYNC_METAL_SHARED_EVENT_ANGLE, &[])?, Cause::Drawing),
            Kind::Imported => {
                let fence = HeldFence::pending();
                (display.import_fence(fence.fd())?, Cause::Fence(fence))
            }
            Kind::Reusable => (display.reusable_sync()?, Cause::Signal),
            Kind::Client => (display.create_sync(EGL_SYNC_CLIENT_EXT, &[])?, Cause::ClientSignal),
            Kind::Cl => {
                let event = compute().context.user_event().unwrap();
                (display.cl_sync(&event)?, Cause::Cl(event))
            }
            Kind::Watching => {
                let condition = (EGL_SYNC_CONDITION, EGL_SYNC_METAL_SHARED_EVENT_SIGNALED_ANGLE as EGLAttrib);
                let sync = display.create_sync(EGL_SYNC_METAL_SHARED_EVENT_ANGLE, &[condition])?;
                (sync, Cause::Value(sync.copy_event().unwrap(), 1))
            }
        };
        Ok(Self { sync, cause })
    }

    /// Makes the sync signal, once for each arming. A drawn kind needs no help.
    pub fn fire(&self) -> Result<()> {
        match &self.cause {
            Cause::Drawing => (),
            Cause::Fence(fence) => fence.signal(),
            Cause::Signal => self.sync.signal()?,
            Cause::ClientSignal => self.sync.client_signal(&[])?,
            Cause::Cl(event) => event.complete().unwrap(),
            Cause::Value(event, value) => event.signal(*value)?,
        }
        Ok(())
    }

    pub fn rearm(&mut self) -> Result<()> {
        match &mut self.cause {
            Cause::Drawing | Cause::Signal | Cause::ClientSignal => self.sync.rearm(&[])?,
            Cause::Fence(fence) => {
                let next = HeldFence::pending();
                self.sync.rearm_with_fence(next.fd())?;
                *fence = next;
            }
            Cause::Cl(event) => {
                let next = compute().context.user_event().unwrap();
                self.sync.rearm(&[next.attrib()])?;
                *event = next;
            }
            Cause::Value(_, value) => {
                self.sync.rearm(&[])?;
                *value += 1;
            }
        }
        Ok(())
    }
}

impl Drop for Subject {
    fn drop(&mut self) {
        // The test may have destroyed it, or terminated its display.
        let _ = self.sync.destroy();
        if let Cause::Value(event, _) = self.cause {
            event.release().unwrap();
        }
    }
}
