//! A kernel fence that stays pending until the test lets it go.

use std::os::fd::{AsFd, OwnedFd};

use drm::Device as _;
use drm::control::Device as _;
use kernel_uapi::dma_buf::{self, Udmabuf};
use kernel_uapi::sw_sync::Timeline;
use kernel_uapi::vgem;
use rustix::fs::{MemfdFlags, Mode, OFlags, SealFlags};

use crate::gpu::Driver;
use crate::syncobj::Node;

/// Needs [`crate::Need::SwSync`]. Dropping it unsignalled ends the fence with an error.
///
/// The boards' drivers run on a kernel without that. Their fences are vgem's, which end within 10 s and never in error.
pub struct HeldFence {
    source: Source,
    /// The kernel can panic if the last fd closes during the signal.
    fence: OwnedFd,
}

enum Source {
    SwSync(Timeline),
    Vgem(OwnedFd, u32),
}

impl HeldFence {
    pub fn pending() -> Self {
        if Driver::current().is_some_and(|driver| Driver::OF_BOARDS.contains(&driver)) {
            return Self::of_vgem();
        }
        let timeline = Timeline::open().expect("sw_sync");
        Self { fence: timeline.create_fence(1).unwrap(), source: Source::SwSync(timeline) }
    }

    fn of_vgem() -> Self {
        // The node after virtio-gpu's. drm-shim hides it from the C library, which rustix does without.
        let file = rustix::fs::open("/dev/dri/renderD129", OFlags::RDWR | OFlags::CLOEXEC, Mode::empty()).unwrap();
        let node = Node(file.as_fd());
        assert_eq!(node.get_driver().unwrap().name(), "vgem");

        let page = rustix::fs::memfd_create("held", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING).unwrap();
        let size = rustix::param::page_size() as u64;
        rustix::fs::ftruncate(&page, size).unwrap();
        rustix::fs::fcntl_add_seals(&page, SealFlags::SHRINK).unwrap();
        let buffer = Udmabuf::open().unwrap().create(page.as_fd(), size).unwrap();
        let id = vgem::attach_fence(file.as_fd(), node.prime_fd_to_buffer(buffer.as_fd()).unwrap().into()).unwrap();
        Self { fence: dma_buf::export_sync_file(buffer.as_fd()).unwrap(), source: Source::Vgem(file, id) }
    }

    /// A new sync_file that signals with this fence.
    pub fn fd(&self) -> OwnedFd {
        self.fence.try_clone().unwrap()
    }

    pub fn signal(&self) {
        match &self.source {
            Source::SwSync(timeline) => timeline.advance(1).unwrap(),
            Source::Vgem(node, id) => vgem::signal_fence(node.as_fd(), *id).expect("held for less than 10 s"),
        }
    }
}
