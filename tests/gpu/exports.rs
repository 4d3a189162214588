//! A native fence's fd is the GPU's own sync_file. A timeline point's would hide the fence's error and its time.

use std::ffi::CStr;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use fenceline_client::fd::is_readable_within;
use fenceline_tests::gpu::Driver;
use fenceline_tests::prelude::*;
use fenceline_tests::submits::{self, Hold};
use kernel_uapi::raw;
use kernel_uapi::sync_file::{self, Status};
use nix::time::ClockId;

use crate::frames::*;

pub fn tests() -> Vec<Test> {
    tests![
        the_fd_is_the_gpus_own_fence.on_drivers(&BUSY).also_on_mesa(),
        a_late_export_has_the_time_of_the_signal.on_drivers(&BUSY).also_on_mesa(),
        each_of_many_live_fences_exports_its_own_and_few_hold_an_fd.on_drivers(&[Driver::Virgl]),
        the_fd_shows_the_fences_error.on_drivers(&HELD).also_on_mesa(),
        a_rearmed_fence_exports_its_new_submit.on_drivers(&HELD),
        a_plain_fence_can_be_exported_too.on_drivers(&HELD),
        a_gpu_without_timeline_syncobjs_exports_its_own_fences.on_drivers(&HELD),
    ]
}

/// The kernel driver that made a sync_file's fence. Only the file's name tells: its list of fences unwraps a chain.
pub fn maker(fd: &OwnedFd) -> String {
    let mut info = raw::sync_file_info::default();
    // SAFETY: the call takes this struct, which asks for no fences, and the kernel ends the name with a NUL.
    let name = unsafe {
        assert_eq!(libc::ioctl(fd.as_raw_fd(), raw::SYNC_IOC_FILE_INFO.into(), &raw mut info), 0);
        CStr::from_ptr(info.name.as_ptr().cast())
    };
    name.to_string_lossy().split('-').next().unwrap().to_owned()
}

pub fn status(fd: &OwnedFd) -> Status {
    sync_file::status(fd.as_fd()).unwrap()
}

fn the_fd_is_the_gpus_own_fence() {
    let (_, context) = start();
    // Over drm-shim, a held submit ends with a fence of sw_sync's.
    let gpu = if Driver::current() == Some(Driver::Virgl) { "virtio_gpu" } else { "sw_sync" };
    before_and_after_using_timeline(&context, || {
        let (seen, fd) = while_busy(&context, || {
            let fd = frame(&context, EGL_SYNC_NATIVE_FENCE_ANDROID).dup_fence().unwrap();
            ((maker(&fd), status(&fd)), fd)
        });
        assert_eq!(seen, (gpu.to_owned(), Status::Pending));
        assert!(is_readable_within(fd, PATIENCE).unwrap());
    });
}

fn a_late_export_has_the_time_of_the_signal() {
    let (_, context) = start();
    let now = || Duration::from(ClockId::CLOCK_MONOTONIC.now().unwrap()).as_nanos() as u64;
    before_and_after_using_timeline(&context, || {
        let (sync, pending) = while_busy(&context, || (frame(&context, EGL_SYNC_NATIVE_FENCE_ANDROID), now()));
        assert_signals(sync);
        let signaled = now();
        whole_frame(&context, EGL_SYNC_NATIVE_FENCE_ANDROID);
        let time = sync_file::timestamp(sync.dup_fence().unwrap().as_fd()).unwrap().unwrap();
        assert!((pending..=signaled).contains(&time), "{time} is not from {pending} to {signaled}");
    });
}

fn each_of_many_live_fences_exports_its_own_and_few_hold_an_fd() {
    let (_, context) = start();
    let before = resources::fd_count();
    let syncs: Vec<_> = (0..100).map(|_| frame(&context, EGL_SYNC_NATIVE_FENCE_ANDROID)).collect();
    syncs.iter().copied().for_each(assert_signals);
    assert!(resources::fd_count() <= before + 40, "{} fds, from {before}", resources::fd_count());
    let time = |sync: &SyncObject| sync_file::timestamp(sync.dup_fence().unwrap().as_fd()).unwrap().unwrap();
    // Newest first: a time that was taken at the export would then rise.
    let times: Vec<_> = syncs.iter().rev().map(time).collect();
    assert!(times.is_sorted_by(|later, earlier| later >= earlier) && times[0] > times[50], "{times:?}");
}

fn the_fd_shows_the_fences_error() {
    let (_, context) = start();
    before_and_after_using_timeline(&context, || {
        let hold = Hold::start();
        let [early, late] = [(); 2].map(|()| frame(&context, EGL_SYNC_NATIVE_FENCE_ANDROID));
        let fd = early.dup_fence().unwrap();
        assert_pending(late);
        drop(hold);
        assert_signals(late);
        assert_eq!([fd, late.dup_fence().unwrap()].each_ref().map(status), [Status::Failed(-libc::ENOENT); 2]);
    });
}

fn a_rearmed_fence_exports_its_new_submit() {
    let (_, context) = start();
    before_and_after_using_timeline(&context, || {
        let sync = frame(&context, EGL_SYNC_NATIVE_FENCE_ANDROID);
        assert_signals(sync);
        let old = sync.dup_fence().unwrap();
        let hold = Hold::start();
        context.clear(DRAWN);
        sync.rearm(&[]).unwrap();
        let new = sync.dup_fence().unwrap();
        assert_eq!((status(&old), status(&new), &*maker(&new)), (Status::Signalled, Status::Pending, "sw_sync"));
        hold.release();
        assert_eq!(status(&new), Status::Signalled);
    });
}

fn a_plain_fence_can_be_exported_too() {
    let (_, context) = start();
    before_and_after_using_timeline(&context, || {
        let hold = Hold::start();
        let [early, late] = [(); 2].map(|()| frame(&context, EGL_SYNC_FENCE));
        let fd = early.dup_fence().unwrap();
        assert_eq!(status(&fd), Status::Pending);
        hold.release();
        assert!(is_readable_within(fd, PATIENCE).unwrap());
        assert_signals(late);
        assert_eq!(status(&late.dup_fence().unwrap()), Status::Signalled);
    });
}

fn a_gpu_without_timeline_syncobjs_exports_its_own_fences() {
    submits::hide_timelines();
    let (display, context) = start();
    assert!(!display.has_extension("EGL_FENCELINE_drm_syncobj"));
    for kind in [EGL_SYNC_NATIVE_FENCE_ANDROID, EGL_SYNC_FENCE] {
        let hold = Hold::start();
        let sync = frame(&context, kind);
        let fd = sync.dup_fence().unwrap();
        assert_eq!(status(&fd), Status::Pending);
        drop(hold);
        assert_eq!(status(&fd), Status::Failed(-libc::ENOENT));
        assert_signals(sync);
        assert!(is_readable_within(sync.dup_fence().unwrap(), Duration::ZERO).unwrap());
    }
}
