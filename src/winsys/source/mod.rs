//! Sources of sync_files for work that the kernel knows nothing of.

mod signalled;
mod sw_sync;
mod vgem;

use std::os::fd::{BorrowedFd, OwnedFd};
use std::sync::Arc;

pub use sw_sync::Lane;

use self::signalled::Signalled;
use self::sw_sync::SwSync;
use self::vgem::Vgem;
use super::device::Device;
use super::discovery::optional;
use super::watch::Watcher;
use crate::util::fault::Result;
use crate::util::settings::Fences;

pub enum Source {
    SwSync(SwSync),
    Vgem(Arc<Vgem>),
    /// Has only signalled sync_files, so the exporter must first wait for the work.
    Wait(Signalled),
}

impl Source {
    /// The best source that `wanted` allows and that works. `kms` is the application's own DRM fd, if it is known.
    pub fn find(wanted: Fences, device: Option<&Arc<Device>>, kms: Option<BorrowedFd<'_>>) -> Result<Option<Self>> {
        for choice in [Fences::SwSync, Fences::Vgem, Fences::Wait] {
            let attempt = match choice {
                _ if wanted != Fences::Auto && wanted != choice => continue,
                Fences::SwSync => SwSync::open().map(Self::SwSync),
                Fences::Vgem => Vgem::open().map(Self::Vgem),
                _ => Signalled::find(device, kms).map(Self::Wait),
            };
            if let Some(source) = optional(choice, attempt)? {
                return Ok(Some(source));
            }
        }
        Ok(None)
    }

    pub fn kind(&self) -> Fences {
        match self {
            Self::SwSync(_) => Fences::SwSync,
            Self::Vgem(_) => Fences::Vgem,
            Self::Wait(_) => Fences::Wait,
        }
    }

    pub fn signalled(&self) -> Result<OwnedFd> {
        match self {
            Self::SwSync(sw_sync) => sw_sync.signalled(),
            Self::Vgem(vgem) => vgem.signalled(),
            Self::Wait(signalled) => signalled.get(),
        }
    }

    /// A pending sync_file for `point` of the context with this `lane`, and the watcher that signals it.
    ///
    /// The work must have been submitted, since the kernel needs every fence to end. `done` is a point that has
    /// signalled. `None` means that the caller has to wait, and then ask for a [`signalled`](Self::signalled) one.
    pub fn pending(&self, lane: &Lane, done: u64, point: u64) -> Result<Option<(OwnedFd, Watcher)>> {
        // A process may lose its right to open sw_sync after it has initialised EGL. That still leaves waiting.
        match self {
            Self::SwSync(_) => optional("sw_sync", lane.pending(done, point)).map(Option::flatten),
            Self::Vgem(vgem) => optional("vgem", vgem.pending()),
            Self::Wait(_) => Ok(None),
        }
    }
}
