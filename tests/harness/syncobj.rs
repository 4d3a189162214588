//! An exported syncobj, seen through the kernel alone.

use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::PathBuf;
use std::sync::LazyLock;
use std::time::Duration;

use drm::control::{Device, syncobj};
use nix::time::ClockId;

use crate::find_node;

/// An fd of a DRM node, with the `drm` crate's calls.
pub struct Node<F>(pub F);

impl<F: AsFd> AsFd for Node<F> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl<F: AsFd> drm::Device for Node<F> {}
impl<F: AsFd> Device for Node<F> {}

fn deadline(time: Duration) -> i64 {
    (Duration::from(ClockId::CLOCK_MONOTONIC.now().unwrap()) + time).as_nanos() as i64
}

fn is_in_time(waited: std::io::Result<u32>) -> bool {
    match waited {
        Err(error) if error.raw_os_error() == Some(libc::ETIME) => false,
        result => result.map(|_| true).unwrap(),
    }
}

/// Needs [`crate::Need::Syncobjs`].
pub struct Syncobj {
    node: Node<File>,
    handle: syncobj::Handle,
}

impl Syncobj {
    pub fn open(fd: OwnedFd) -> Self {
        static PATH: LazyLock<PathBuf> = LazyLock::new(|| find_node("renderD", "virtio_gpu").unwrap());
        let node = Node(File::open(&*PATH).unwrap());
        Self { handle: node.fd_to_syncobj(fd.as_fd(), false).unwrap(), node }
    }

    /// Waits for a binary one, which may still be empty. This needs no timelines.
    pub fn signals_within(&self, time: Duration) -> bool {
        is_in_time(self.node.syncobj_wait(&[self.handle], deadline(time), true, true))
    }

    /// The fence in a binary one, unless it is empty.
    pub fn fence(&self) -> Option<OwnedFd> {
        match self.node.syncobj_to_fd(self.handle, true) {
            Err(error) if error.raw_os_error() == Some(libc::EINVAL) => None,
            result => Some(result.unwrap()),
        }
    }

    /// Whether the kernel has a fence for the point, pending or not.
    pub fn is_available(&self, point: u64) -> bool {
        is_in_time(self.node.syncobj_timeline_wait(&[self.handle], &[point], 0, true, true, true))
    }

    /// The point as a sync_file, got as a compositor gets it. `None` if the kernel has no fence for it.
    pub fn sync_file(&self, point: u64) -> Option<OwnedFd> {
        let binary = self.node.create_syncobj(false).unwrap();
        let sync_file = match self.node.syncobj_timeline_transfer(self.handle, binary, point, 0) {
            Err(error) if error.raw_os_error() == Some(libc::EINVAL) => None,
            result => Some(result.and_then(|()| self.node.syncobj_to_fd(binary, true)).unwrap()),
        };
        self.node.destroy_syncobj(binary).unwrap();
        sync_file
    }

    /// Makes the sync_file's fence a point.
    pub fn add_point(&self, point: u64, sync_file: BorrowedFd<'_>) {
        let binary = self.node.create_syncobj(false).unwrap();
        kernel_uapi::syncobj::import_sync_file(self.node.as_fd(), binary.into(), sync_file).unwrap();
        self.node.syncobj_timeline_transfer(binary, self.handle, 0, point).unwrap();
        self.node.destroy_syncobj(binary).unwrap();
    }

    /// Has the kernel write `eventfd` when the point signals.
    pub fn notify(&self, point: u64, eventfd: BorrowedFd<'_>) {
        self.node.syncobj_eventfd(self.handle, point, eventfd, false).unwrap();
    }

    /// Waits for a point, which nobody need have promised yet.
    pub fn reaches_within(&self, point: u64, time: Duration) -> bool {
        is_in_time(self.node.syncobj_timeline_wait(&[self.handle], &[point], deadline(time), true, true, false))
    }
}
