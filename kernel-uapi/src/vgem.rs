//! vgem's fences, which user space signals. The kernel signals one itself after 10 s, or when the device closes.

use std::io;
use std::num::NonZeroU32;
use std::os::fd::BorrowedFd;

use crate::ioctl::ioctl;
use crate::raw;

/// Puts a pending write fence on the GEM buffer, and returns its id. A buffer that has one already is `EBUSY`.
///
/// `device` must be vgem: other drivers give this opcode other meanings.
pub fn attach_fence(device: BorrowedFd<'_>, buffer: NonZeroU32) -> io::Result<u32> {
    let mut request =
        raw::drm_vgem_fence_attach { handle: buffer.get(), flags: raw::VGEM_FENCE_WRITE, ..Default::default() };
    // SAFETY: the opcode takes this struct, which holds no pointer.
    unsafe { ioctl(device, raw::DRM_IOCTL_VGEM_FENCE_ATTACH, &mut request) }?;
    Ok(request.out_fence)
}

/// Signals the fence and frees its id. `ETIMEDOUT` means that the kernel had signalled it first.
pub fn signal_fence(device: BorrowedFd<'_>, fence: u32) -> io::Result<()> {
    let mut request = raw::drm_vgem_fence_signal { fence, flags: 0 };
    // SAFETY: the opcode takes this struct, which holds no pointer.
    unsafe { ioctl(device, raw::DRM_IOCTL_VGEM_FENCE_SIGNAL, &mut request) }.map(drop)
}
