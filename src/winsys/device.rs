//! A render node with timeline syncobjs, and the syncobjs on it.
//!
//! Point 0 of any syncobj is its binary payload.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use drm::control::Device as _;
use drm::control::syncobj::Handle;
use rustix::io::Errno;

use crate::util::fault::{Fault, Result, insist};
use crate::util::fork::Birth;
use crate::util::lock::Mutex;
use crate::util::time::Deadline;

/// Lends an open DRM file to the `drm` crate.
pub struct Node<F = OwnedFd>(pub F);

impl<F: AsFd> AsFd for Node<F> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl<F: AsFd> drm::Device for Node<F> {}
impl<F: AsFd> drm::control::Device for Node<F> {}

/// The `drm` crate does not resume after a signal.
pub fn resume<T>(mut call: impl FnMut() -> io::Result<T>) -> Result<T> {
    loop {
        match call() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            result => return Ok(result?),
        }
    }
}

pub struct Device {
    path: PathBuf,
    node: Arc<Node>,
    /// Before Linux 6.16 a sync_file goes to and from a point only by way of a binary syncobj. A leaf lock.
    scratch: Mutex<Syncobj>,
}

impl Device {
    /// Fails unless timeline syncobjs really work on the node.
    pub fn new(path: PathBuf, node: Node) -> Result<Arc<Self>> {
        let node = Arc::new(node);
        let scratch = Syncobj::create(&node, false)?;
        scratch.value()?;
        Ok(Arc::new(Self { path, node, scratch: Mutex::new(scratch) }))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// A new syncobj, with no fence.
    pub fn create_syncobj(&self) -> Result<Syncobj> {
        Syncobj::create(&self.node, false)
    }

    pub fn create_signalled_syncobj(&self) -> Result<Syncobj> {
        Syncobj::create(&self.node, true)
    }

    pub fn import_syncobj(&self, fd: BorrowedFd<'_>) -> Result<Syncobj> {
        Ok(Syncobj::new(&self.node, resume(|| self.node.fd_to_syncobj(fd, false))?))
    }

    pub fn owns(&self, syncobj: &Syncobj) -> bool {
        Arc::ptr_eq(&self.node, &syncobj.node)
    }

    fn with_scratch<T>(&self, work: impl FnOnce(&Syncobj) -> Result<T>) -> Result<T> {
        let mut scratch = self.scratch.lock();
        if scratch.birth.is_inherited() {
            *scratch = self.create_syncobj()?;
        }
        work(&scratch)
    }

    /// Makes the sync_file's fence `point` of `timeline`. The point must lie above all that are there.
    pub fn add_point(&self, timeline: &Syncobj, point: u64, sync_file: BorrowedFd<'_>) -> Result<()> {
        self.with_scratch(|scratch| {
            scratch.import_sync_file(sync_file)?;
            resume(|| self.node.syncobj_timeline_transfer(scratch.handle, timeline.handle, 0, point))
        })
    }

    /// A sync_file for a point that has been submitted.
    pub fn export_point(&self, timeline: &Syncobj, point: u64) -> Result<OwnedFd> {
        self.with_scratch(|scratch| scratch.take_point(timeline, point).and_then(|()| scratch.export_sync_file()))
    }

    /// A sync_file that signalled just now.
    pub fn signalled_sync_file(&self) -> Result<OwnedFd> {
        self.with_scratch(|scratch| scratch.signal().and_then(|()| scratch.export_sync_file()))
    }
}

pub struct Syncobj {
    node: Arc<Node>,
    handle: Handle,
    birth: Birth,
}

impl Syncobj {
    fn new(node: &Arc<Node>, handle: Handle) -> Self {
        Self { node: Arc::clone(node), handle, birth: Birth::default() }
    }

    fn create(node: &Arc<Node>, signalled: bool) -> Result<Self> {
        Ok(Self::new(node, resume(|| node.create_syncobj(signalled))?))
    }

    /// An fd for the syncobj itself.
    pub fn export(&self) -> Result<OwnedFd> {
        resume(|| self.node.syncobj_to_fd(self.handle, false))
    }

    fn export_sync_file(&self) -> Result<OwnedFd> {
        resume(|| self.node.syncobj_to_fd(self.handle, true))
    }

    pub fn import_sync_file(&self, sync_file: BorrowedFd<'_>) -> Result<()> {
        Ok(kernel_uapi::syncobj::import_sync_file(self.node.as_fd(), self.handle.into(), sync_file)?)
    }

    /// Takes the fence of a submitted point, from a timeline of the same device.
    pub fn take_point(&self, timeline: &Self, point: u64) -> Result<()> {
        resume(|| self.node.syncobj_timeline_transfer(timeline.handle, self.handle, point, 0))
    }

    /// Takes away the fence, and with it all points.
    pub fn reset(&self) -> Result<()> {
        resume(|| self.node.syncobj_reset(&[self.handle]))
    }

    pub fn signal(&self) -> Result<()> {
        resume(|| self.node.syncobj_signal(&[self.handle]))
    }

    /// Adds a point above all that are there. It signals as soon as they have.
    pub fn signal_point(&self, point: u64) -> Result<()> {
        resume(|| self.node.syncobj_timeline_signal(&[self.handle], &[point]))
    }

    fn query(&self, last_submitted: bool) -> Result<u64> {
        let mut point = [0];
        resume(|| self.node.syncobj_timeline_query(&[self.handle], &mut point, last_submitted))?;
        Ok(point[0])
    }

    /// The highest point that has signalled.
    pub fn value(&self) -> Result<u64> {
        self.query(false)
    }

    /// The highest point that has a fence, pending or not.
    pub fn last_submitted(&self) -> Result<u64> {
        self.query(true)
    }

    /// Whether `point`, submitted or not, signalled before the deadline and before the binary syncobj `alarm`.
    pub fn wait(&self, point: u64, deadline: Deadline, alarm: Option<&Syncobj>) -> Result<bool> {
        let handles = [self.handle, alarm.unwrap_or(self).handle];
        let count = 1 + usize::from(alarm.is_some());
        let (all, for_submit, available) = (false, true, false);
        let first = resume(|| {
            let (handles, points) = (&handles[..count], &[point, 0][..count]);
            self.node.syncobj_timeline_wait(handles, points, deadline.nanoseconds(), all, for_submit, available)
        });
        match first {
            Err(Fault::Os(Errno::TIME)) => Ok(false),
            first => Ok(first? == 0),
        }
    }

    /// Has the kernel add 1 to `eventfd` when `point` signals. That cannot be taken back.
    ///
    /// Returns false before Linux 6.6, which lacks the call.
    pub fn notify(&self, point: u64, eventfd: BorrowedFd<'_>) -> Result<bool> {
        match resume(|| self.node.syncobj_eventfd(self.handle, point, eventfd, false)) {
            Err(Fault::Os(Errno::INVAL | Errno::NOTTY | Errno::NOSYS | Errno::OPNOTSUPP)) => Ok(false),
            result => result.map(|()| true),
        }
    }
}

impl Drop for Syncobj {
    fn drop(&mut self) {
        // A forked child shares its parent's table of handles.
        if !self.birth.is_inherited() {
            insist("destroy a syncobj", || resume(|| self.node.destroy_syncobj(self.handle)));
        }
    }
}
