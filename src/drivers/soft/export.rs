//! How a point becomes a sync_file.

use std::os::fd::OwnedFd;
use std::sync::OnceLock;

use super::context::Context;
use crate::host;
use crate::pipe::Context as _;
use crate::util::fault::{Fault, Result};
use crate::util::settings::Fences;
use crate::util::time::Deadline;
use crate::winsys::scope::Scope;
use crate::winsys::source::Source;
use crate::winsys::sync_file::duplicate;

pub enum Export {
    /// Mesa exports its own fence. The sync_file of the first to retire stands in for all that have retired.
    Host {
        retired: OnceLock<OwnedFd>,
    },
    Source(Source),
}

impl Export {
    pub fn host() -> Self {
        Self::Host { retired: OnceLock::new() }
    }

    pub(super) fn kind(&self) -> Fences {
        match self {
            Self::Host { .. } => Fences::Host,
            Self::Source(source) => source.kind(),
        }
    }

    /// Mesa's `fence` is about to retire.
    pub(super) fn note_signalled(&self, host: &host::Display, fence: host::Fence) {
        if let Self::Host { retired } = self
            && retired.get().is_none()
            && let Ok(sync_file) = host.export_fence(fence)
        {
            let _ = retired.set(sync_file);
        }
    }
}

impl Context {
    pub(super) fn sync_file(&self, point: u64, scope: &Scope) -> Result<OwnedFd> {
        match &self.shared.export {
            Some(Export::Source(source)) => self.export_from_source(point, source, scope),
            Some(Export::Host { retired }) => self.export_from_host(point, retired),
            None => Err(Fault::Refused("the display has no source of sync_files")),
        }
    }

    /// The point's sync_file, if a GPU signals that by itself.
    pub(super) fn gpu_sync_file(&self, point: u64) -> Result<Option<OwnedFd>> {
        match &self.shared.export {
            Some(Export::Host { retired }) if self.shared.gpu => self.export_from_host(point, retired).map(Some),
            _ => Ok(None),
        }
    }

    fn export_from_host(&self, point: u64, retired: &OnceLock<OwnedFd>) -> Result<OwnedFd> {
        let exported = self.with_fence(point, |fence| (self.shared.host.export_fence(fence), false));
        exported.unwrap_or_else(|| duplicate(retired.get().ok_or(Fault::Library("Mesa could not export a fence"))?))
    }

    fn export_from_source(&self, point: u64, source: &Source, scope: &Scope) -> Result<OwnedFd> {
        if !self.fence_poll(point)? {
            if source.kind() != Fences::Wait {
                // First, so that no fence is made which nobody would signal.
                self.shared.retirer.start()?;
            }
            if let Some((sync_file, signal)) = source.pending(&self.lane, self.done(), point)? {
                self.watch(point, &signal)?;
                return Ok(sync_file);
            }
            let _ = self.fence_finish(point, Deadline::NEVER, scope)?;
        }
        source.signalled()
    }
}
