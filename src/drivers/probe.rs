//! What a display's renderer is, and what the machine offers beside it.

use std::os::fd::BorrowedFd;
use std::sync::{Arc, OnceLock};

use crate::host;
use crate::khronos::tokens;
use crate::pipe::usage::{CALLED_BEYOND_MESA, Flag};
use crate::util::fault::{Fault, Result};
use crate::util::once::get_or_try_init;
use crate::util::settings::{Fences, SETTINGS};
use crate::winsys::device::{Device, is_master};
use crate::winsys::discovery;
use crate::winsys::source::Source;

const SOFTWARE_DRIVERS: [&str; 4] = ["swrast", "kms_swrast", "llvmpipe", "softpipe"];

/// These drop implicit sync for a context that makes a native fence, so that shared buffers could tear.
const DROP_IMPLICIT_SYNC: [&str; 4] = ["etnaviv", "freedreno", "kgsl", "msm"];

pub struct Renderer {
    pub host: Arc<host::Display>,
    pub is_gpu: bool,
    pub drops_implicit_sync: bool,
    /// On virgl each of Mesa's fences holds an fd, and a plain one is the same submit as a native one.
    pub fences_hold_fds: bool,
    /// The node with syncobjs: its own, or else one that a software renderer borrows.
    pub device: Option<Arc<Device>>,
    /// Where its sync_files come from.
    pub fences: Option<Fences>,
    /// Beside `Fences::Host` it serves only for plain fences, and is looked for when one needs it.
    source: OnceLock<Source>,
    /// The application's own DRM fd, if it is known.
    kms: Option<BorrowedFd<'static>>,
    pub has_dma_buf: Flag,
}

impl Renderer {
    pub fn probe(host: host::Display, kms: Option<BorrowedFd<'static>>) -> Result<Self> {
        let ((software_device, node), driver) = (host.device(), host.driver_name().unwrap_or_default());
        // Under X11 Mesa may report a software device for zink on a GPU.
        let is_gpu = driver == "zink" || !(software_device || SOFTWARE_DRIVERS.contains(&&*driver));
        let mut device = node.as_deref().map(discovery::device_at).transpose()?.flatten();
        if !device.as_ref().is_some_and(|device| device.has_timelines) && (software_device || !is_gpu) {
            device = discovery::any_device()?.or(device);
        }
        let (device, source) = (device.map(Arc::new), OnceLock::new());
        let host_exports = host::lists(&host.query_string(tokens::EXTENSIONS), "EGL_ANDROID_native_fence_sync");
        let fences = match SETTINGS.fences {
            // llvmpipe has native fences since Mesa 25, but exports one only after it has waited for the whole frame.
            // On a GPU that lacks them, a compositor would take ours for the real thing, and then stall on each.
            wanted if wanted == Fences::Host || (wanted == Fences::Auto && is_gpu) => {
                host_exports.then_some(Fences::Host)
            }
            wanted => Source::find(wanted, device.as_ref(), kms)?.map(|found| source.get_or_init(|| found).kind),
        };
        let (host, drops_implicit_sync) = (Arc::new(host), DROP_IMPLICIT_SYNC.contains(&&*driver));
        let (fences_hold_fds, has_dma_buf) = (driver == "virtio_gpu", Flag::default());
        Ok(Self { host, is_gpu, drops_implicit_sync, fences_hold_fds, device, fences, source, kms, has_dma_buf })
    }

    /// Whether a native fence of the program's is one of Mesa's.
    pub fn exports_through_host(&self) -> bool {
        self.fences == Some(Fences::Host)
    }

    /// The node, if its syncobjs can be timelines.
    pub fn timeline_device(&self) -> Option<&Device> {
        self.device.as_deref().filter(|device| device.has_timelines)
    }

    /// The node, if the renderer's fences can be in its syncobjs while they are pending.
    fn native_device(&self) -> Option<&Device> {
        self.device.as_deref().filter(|_| self.is_gpu && self.exports_through_host())
    }

    /// Whether its fences can be points of a timeline while they are pending.
    pub fn is_native(&self) -> bool {
        self.native_device().is_some_and(|device| device.has_timelines)
    }

    /// The node, if it takes a binary syncobj for each fence to do that.
    pub fn binary_device(&self) -> Option<&Device> {
        self.native_device().filter(|device| !device.has_timelines)
    }

    pub fn source(&self) -> Result<&Source> {
        get_or_try_init(&self.source, || {
            Source::find(Fences::Auto, self.device.as_ref(), self.kms)?
                .ok_or(Fault::Library("nothing makes a sync_file"))
        })
    }

    /// Mesa finishes a software frame before it exports, and programs lean on that: a Wayland client may put the fd
    /// into its dma-buf, which a compositor on llvmpipe reads without looking. A DRM master hands its fds to KMS.
    pub fn allows_pending_fds(&self) -> bool {
        SETTINGS.fences != Fences::Auto
            || self.is_gpu
            || !self.has_dma_buf.get()
            || CALLED_BEYOND_MESA.get()
            || self.kms.is_some_and(is_master)
    }
}
