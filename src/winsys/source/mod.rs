//! Sources of sync_files for work that the kernel knows nothing of.

mod buffers;
mod sockets;
mod sw_sync;
mod vgem;

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::{Arc, OnceLock};

use kernel_uapi::sw_sync::taints_kernel;

use self::buffers::{Buffers, dumb_buffer};
use self::sockets::Sockets;
use self::sw_sync::SwSync;
use self::vgem::{Vgem, VgemFences};
use super::device::Device;
use super::discovery::{is_suspended, optional};
use super::fd::duplicate;
use crate::pipe::Callback;
use crate::util::fault::{Fault, Result};
use crate::util::kept::Kept;
use crate::util::once::get_or_try_init;
use crate::util::settings::Fences;

/// Its devices are opened by the first export.
pub struct Source {
    pub kind: Fences,
    vgem: OnceLock<Arc<Vgem>>,
    device: Option<Arc<Device>>,
    /// A signalled sync_file, so that a process which enters a sandbox or drops its privileges can still export.
    spare: Option<Kept>,
}

/// What the sources keep for one context. It holds no fd until that exports.
#[derive(Default)]
pub struct Exports {
    pub sw_sync: SwSync,
    vgem: OnceLock<Arc<VgemFences>>,
    sockets: OnceLock<Arc<Sockets>>,
}

impl Exports {
    /// Whether a pending sync_file has signalled before its frame was done, so that the next one might too.
    pub fn has_signalled_early(&self) -> bool {
        self.vgem.get().is_some_and(|vgem| vgem.has_timed_out())
    }

    /// Says so, once.
    pub fn take_warning(&self) -> Option<&'static str> {
        self.vgem.get()?.take_warning()
    }
}

impl Source {
    /// The best source that `wanted` allows and that works. `kms` is the application's own DRM fd, if it is known.
    pub fn find(wanted: Fences, device: Option<&Arc<Device>>, kms: Option<BorrowedFd<'_>>) -> Result<Option<Self>> {
        let kinds: &[Fences] = match wanted {
            Fences::Auto if taints_kernel() => &[Fences::Vgem, Fences::SwSync, Fences::Wait],
            Fences::Auto => &[Fences::SwSync, Fences::Vgem, Fences::Wait],
            _ => &[wanted],
        };
        for &kind in kinds {
            if let Some(spare) = optional(kind, probe(kind, device.map(Arc::as_ref), kms))? {
                let (device, spare) = (device.cloned(), spare.map(Kept::new));
                return Ok(Some(Self { kind, vgem: OnceLock::new(), device, spare }));
            }
        }
        Ok(None)
    }

    /// A pending sync_file for `point` of the context with these `exports`, and the callback that signals it.
    ///
    /// The work must have been submitted, since the kernel needs every fence to end. `done` is a point that has
    /// signalled. After a failure the caller can still wait, and then ask for a [`signalled`](Self::signalled) one.
    pub fn pending(&self, exports: &Exports, done: u64, point: u64) -> Result<(OwnedFd, Callback)> {
        match self.kind {
            Fences::SwSync if exports.sw_sync.is_open() => exports.sw_sync.create(done, point),
            Fences::SwSync => self.keeping_an_fd_free(|| exports.sw_sync.create(done, point)),
            Fences::Socket => exports.sockets.get_or_init(Arc::default).create(),
            Fences::Vgem => {
                let vgem = get_or_try_init(&self.vgem, || self.keeping_an_fd_free(Vgem::open))?;
                exports.vgem.get_or_init(|| VgemFences::new(vgem)).create()
            }
            _ => Err(Fault::Refused("the source has no pending sync_files")),
        }
    }

    /// A sync_file for a point that has signalled. Only the spare one has a stale timestamp.
    pub fn signalled(&self, exports: &Exports, point: u64) -> Result<OwnedFd> {
        let fresh = match &self.device {
            Some(device) if self.kind == Fences::Wait => self.keeping_an_fd_free(|| signalled_on(device)),
            None if self.kind == Fences::Wait && self.spare.is_none() => {
                exports.sw_sync.create(point, point).map(signal)
            }
            _ if self.kind == Fences::Socket => sockets::signalled(),
            _ => self.pending(exports, point, point).map(signal),
        };
        fresh.or_else(|fault| match self.spare.as_ref().ok_or(fault)?.get() {
            Ok(spare) => duplicate(spare),
            Err(_) if self.kind == Fences::Vgem => probe(self.kind, None, None)?.ok_or(fault),
            Err(_) => any_signalled(self.device.as_deref(), None)?.ok_or(fault),
        })
    }

    /// What a source opens stays open. If that took the last free fd, not even the spare could be handed out.
    fn keeping_an_fd_free<T>(&self, open: impl FnOnce() -> Result<T>) -> Result<T> {
        let _reserved = self.spare.as_ref().and_then(|spare| spare.get().ok()).map(duplicate).transpose()?;
        open()
    }
}

/// Fails if the source does not work. Otherwise returns a spare sync_file, if one can be had that does no harm.
fn probe(kind: Fences, device: Option<&Device>, kms: Option<BorrowedFd<'_>>) -> Result<Option<OwnedFd>> {
    match kind {
        // Not for a program that may never export.
        Fences::SwSync if taints_kernel() => {
            kernel_uapi::sw_sync::Timeline::open()?;
            any_signalled(device, kms)
        }
        Fences::SwSync => SwSync::default().create(0, 0).map(signal).map(Some),
        Fences::Vgem => VgemFences::new(&Vgem::open()?).create().map(signal).map(Some),
        Fences::Socket => sockets::signalled().map(Some),
        _ => match any_signalled(device, kms)? {
            Some(spare) => Ok(Some(spare)),
            // A suspended node will make them when it is asked to.
            None if device.is_some() => Ok(optional(kind, probe(Fences::SwSync, device, kms))?.flatten()),
            None => probe(Fences::SwSync, device, kms),
        },
    }
}

/// A sync_file that never was pending: of a syncobj, or of an idle buffer.
fn any_signalled(device: Option<&Device>, kms: Option<BorrowedFd<'_>>) -> Result<Option<OwnedFd>> {
    let of_idle = |buffer: OwnedFd| Ok(kernel_uapi::dma_buf::export_sync_file(buffer.as_fd())?);
    let by_syncobj = || match device {
        Some(device) if !is_suspended(&device.path)? => signalled_on(&Device::new(&device.path)),
        _ => Err(Fault::Refused("no node with syncobjs is awake")),
    };
    let by_udmabuf = || of_idle(Buffers::open()?.create()?);
    let by_dumb_buffer = || of_idle(dumb_buffer(kms.ok_or(Fault::Refused("the display has no DRM fd"))?)?);
    let ways: [&dyn Fn() -> Result<OwnedFd>; 3] = [&by_syncobj, &by_udmabuf, &by_dumb_buffer];
    ways.into_iter().find_map(|way| optional(Fences::Wait, way()).transpose()).transpose()
}

fn signal((sync_file, callback): (OwnedFd, Callback)) -> OwnedFd {
    callback.run();
    sync_file
}

fn signalled_on(device: &Device) -> Result<OwnedFd> {
    device.create_signalled_syncobj()?.export_sync_file()
}
