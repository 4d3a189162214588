//! What a GPU's driver submits over drm-shim, and when that ends. The test needs [`Test::on_drivers`].
//!
//! A submit draws nothing, and ends at once unless it is held. Mesa submits late and from a thread of its own, so
//! finish the context before [`take`].
//!
//! [`Test::on_drivers`]: crate::Test::on_drivers

use std::os::fd::{AsRawFd, OwnedFd, RawFd};

use libloading::os::unix::Library;
use nix::errno::Errno;

use crate::gpu::Driver;
use crate::seccomp::{self, Call, Scope, Verdict};
use crate::{CProgram, HeldFence};

pub(crate) const INTERPOSER: CProgram =
    CProgram { source: "tests/harness/submits.c", flags: &["-shared", "-fPIC", "-pthread"], packages: &["libdrm"] };

/// Among freedreno's flags: the submit neither waits for nor leaves fences on its buffers.
pub const MSM_SUBMIT_NO_IMPLICIT: u32 = 0x8000_0000;
/// Among freedreno's flags: the submit waits for a sync_file.
pub const MSM_SUBMIT_FENCE_FD_IN: u32 = 0x4000_0000;
/// Among radeonsi's flags: the submit waits for a syncobj, named in either of two kinds of chunk.
pub const AMDGPU_WAITS: u32 = 1 << 4 | 1 << 8;
/// Among etnaviv's flags: the submit neither waits for nor leaves fences on its buffers.
pub const ETNA_SUBMIT_NO_IMPLICIT: u32 = 1;
/// Among the flags of any board's driver: the submit waits for a fence.
pub const BOARD_WAITS: u32 = 2;

/// # Safety
/// `F` must be the signature of the function in submits.c.
unsafe fn function<F: Copy>(name: &str) -> F {
    // SAFETY: the caller answers for the signature, and a preloaded library stays loaded.
    *unsafe { Library::this().get(name.as_bytes()) }.expect("the process runs over drm-shim")
}

/// The flags of each submit since the last call, refused ones too.
///
/// freedreno's are its `MSM_SUBMIT_*`. radeonsi's have a bit for the id of each chunk. nouveau's are 0.
pub fn take() -> Vec<u32> {
    // SAFETY: this is its signature.
    let take = unsafe { function::<extern "C" fn(&mut u32) -> bool>("take_submit") };
    let mut flags = 0;
    std::iter::from_fn(|| take(&mut flags).then_some(flags)).collect()
}

/// Fails every later submit with `ECANCELED`, as after a reset. radeonsi then aborts unless the context is robust.
pub fn refuse() {
    // SAFETY: this is its signature.
    (unsafe { function::<extern "C" fn()>("refuse_submits") })();
}

/// Has each of Mesa's later waits for a submit last until that ends. What is late by a timeout then never comes.
pub fn ignore_timeouts() {
    // SAFETY: this is its signature.
    (unsafe { function::<extern "C" fn()>("ignore_timeouts") })();
}

/// Keeps submits running until the test lets them end. Not for nouveau, whose shim turns its fences off.
///
/// Dropping it unreleased ends them with an error.
pub struct Hold {
    fence: HeldFence,
    fd: OwnedFd,
}

fn hold_with(fence: RawFd) {
    // SAFETY: this is its signature.
    (unsafe { function::<extern "C" fn(RawFd)>("hold_submits") })(fence);
}

impl Hold {
    /// Holds every submit from now on.
    pub fn start() -> Self {
        let fence = HeldFence::pending();
        let hold = Self { fd: fence.fd(), fence };
        hold_with(hold.fd.as_raw_fd());
        hold
    }

    /// Holds no more submits, but for those that queue behind one of the same context that is held.
    pub fn let_others_pass(&self) {
        hold_with(-1);
    }

    pub fn release(self) {
        self.end_submits();
        self.fence.signal();
    }

    fn end_submits(&self) {
        // SAFETY: this is its signature.
        (unsafe { function::<extern "C" fn(RawFd)>("end_submits") })(self.fd.as_raw_fd());
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.end_submits();
    }
}

/// Makes the node one that has only binary syncobjs, for good. Call it before the display is initialised.
///
/// Fenceline makes its system calls without the C library, so a seccomp filter gives the kernel's answer to those.
pub fn hide_timelines() {
    /// `DRM_IOCTL_SYNCOBJ_TIMELINE_WAIT`, `QUERY`, `TRANSFER`, `TIMELINE_SIGNAL` and `EVENTFD`, less their sizes.
    const CALLS: [u32; 5] = [0x64CA, 0x64CB, 0x64CC, 0x64CD, 0x64CF];
    let refused = CALLS.map(|call| (Call::ioctl(0xFFFF, call), Verdict::Fail(Errno::EOPNOTSUPP)));
    seccomp::filter(Scope::Process, refused);
    if !matches!(Driver::current(), None | Some(Driver::Virgl | Driver::Zink)) {
        // SAFETY: this is its signature.
        (unsafe { function::<extern "C" fn()>("hide_timelines") })();
    }
}
