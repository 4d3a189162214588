//! A render node with syncobjs, and the syncobjs on it.
//!
//! Point 0 of any syncobj is its binary payload.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use drm::control::Device as _;
use drm::control::syncobj::Handle;
use rustix::fs::{FileType, Mode, OFlags};
use rustix::io::Errno;

use super::sync_file::SyncFile;
use crate::pipe::{self, FenceRef, Signal};
use crate::util::fault::{Fault, Result, retry};
use crate::util::fork::Birth;
use crate::util::kept::Kept;
use crate::util::once::get_or_try_init;
use crate::util::time::Deadline;

/// Lends an open DRM file to the `drm` crate.
pub struct Node<F = Kept>(pub F);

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

/// Whether the file is DRM master now. Only a master may authenticate, and 0 is nobody's token.
pub fn is_master(fd: BorrowedFd<'_>) -> bool {
    resume(|| drm_ffi::auth::auth_magic_token(fd, 0)).err() == Some(Errno::INVAL.into())
}

/// The `drm` crate goes by the minor alone. But from the 65th device on, both kinds of node draw on the minors from 192.
fn is_render_node(path: &Path) -> Result<bool> {
    const DRM_MAJOR: u32 = 226;
    let file = rustix::fs::stat(path)?;
    let (major, minor) = (rustix::fs::major(file.st_rdev), rustix::fs::minor(file.st_rdev));
    let is_render = || (128..192).contains(&minor) || Path::new(&format!("/sys/class/drm/renderD{minor}")).exists();
    Ok(FileType::from_raw_mode(file.st_mode) == FileType::CharacterDevice && major == DRM_MAJOR && is_render())
}

/// Opens a render node. Never a primary one: its first opener becomes DRM master, and would lock the compositor out.
pub fn open(path: &Path) -> Result<Node> {
    if !is_render_node(path)? {
        return Err(Errno::NXIO.into());
    }
    let flags = OFlags::RDWR | OFlags::CLOEXEC;
    Ok(Node(Kept::new(rustix::io::retry_on_intr(|| rustix::fs::open(path, flags, Mode::empty()))?)))
}

/// The node is opened for the first syncobj, and not before: that wakes a GPU, and pins its driver.
pub struct Device {
    pub path: PathBuf,
    /// Without them, a syncobj takes none of the calls that name a point.
    pub has_timelines: bool,
    node: OnceLock<Arc<Node>>,
}

impl Device {
    pub fn new(path: &Path) -> Self {
        Self { path: path.to_owned(), has_timelines: false, node: OnceLock::new() }
    }

    pub fn with_timelines(self, has_timelines: bool) -> Self {
        Self { has_timelines, ..self }
    }

    fn node(&self) -> Result<&Arc<Node>> {
        get_or_try_init(&self.node, || open(&self.path).map(Arc::new))
    }

    /// A new syncobj, with no fence.
    pub fn create_syncobj(&self) -> Result<Syncobj> {
        Syncobj::create(self.node()?, false)
    }

    pub fn create_signalled_syncobj(&self) -> Result<Syncobj> {
        Syncobj::create(self.node()?, true)
    }

    /// An fd that is refused leaves the node closed, if it was.
    pub fn import_syncobj(&self, fd: BorrowedFd<'_>) -> Result<Syncobj> {
        let import = |node: &Arc<Node>| Ok(Syncobj::new(node, resume(|| node.fd_to_syncobj(fd, false))?));
        match self.node.get() {
            Some(node) => import(node),
            None => {
                import(&Arc::new(open(&self.path)?)).inspect(|syncobj| _ = self.node.set(Arc::clone(&syncobj.node)))
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    Submitted,
    Signalled,
}

pub struct Syncobj {
    node: Arc<Node>,
    handle: Handle,
    birth: Birth,
    /// Where `import_as_chain` works, so that a rearm makes no syncobj.
    scratch: Option<Box<Self>>,
}

impl Syncobj {
    fn new(node: &Arc<Node>, handle: Handle) -> Self {
        Self { node: Arc::clone(node), handle, birth: Birth::default(), scratch: None }
    }

    fn create(node: &Arc<Node>, signalled: bool) -> Result<Self> {
        Ok(Self::new(node, resume(|| node.create_syncobj(signalled))?))
    }

    /// Another one on the same node, with no fence.
    pub fn sibling(&self) -> Result<Self> {
        Self::create(&self.node, false)
    }

    /// Lets it take sw_sync's pending fences.
    pub fn with_scratch(mut self) -> Result<Self> {
        self.scratch = Some(Box::new(self.sibling()?));
        Ok(self)
    }

    /// An fd for the syncobj itself.
    pub fn export(&self) -> Result<OwnedFd> {
        resume(|| self.node.syncobj_to_fd(self.handle, false))
    }

    pub fn export_sync_file(&self) -> Result<OwnedFd> {
        resume(|| self.node.syncobj_to_fd(self.handle, true))
    }

    pub fn import_sync_file(&self, sync_file: BorrowedFd<'_>) -> Result<()> {
        Ok(kernel_uapi::syncobj::import_sync_file(self.node.as_fd(), self.handle.into(), sync_file)?)
    }

    /// Imports the fence within a `dma_fence_chain`. When an sw_sync timeline closes, Linux 6.12 signals its fences under
    /// the lock that freeing one takes, and a syncobj's eventfd frees a bare fence there if nobody else has it.
    fn import_as_chain(&self, sync_file: BorrowedFd<'_>) -> Result<()> {
        let chain = self.scratch.as_deref().ok_or(Errno::NOTSUP)?;
        chain.import_sync_file(sync_file)?;
        chain.transfer(1, chain, 0)?;
        self.transfer(0, chain, 1)
    }

    /// Gives `point` of this one the fence of a submitted point of a sibling.
    pub fn transfer(&self, point: u64, from: &Self, from_point: u64) -> Result<()> {
        resume(|| self.node.syncobj_timeline_transfer(from.handle, self.handle, from_point, point))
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

    /// Whether `point`, submitted or not, signalled before the deadline and before the binary syncobj `wakeup`.
    pub fn wait(&self, point: u64, deadline: Deadline, wakeup: Option<&Syncobj>) -> Result<bool> {
        let handles = [self.handle, wakeup.unwrap_or(self).handle];
        let count = 1 + usize::from(wakeup.is_some());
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

    /// Has the kernel add 1 to `eventfd` when `point` gets that far. That cannot be taken back.
    ///
    /// Returns false before Linux 6.6, which lacks the call.
    pub fn eventfd(&self, point: u64, stage: Stage, eventfd: BorrowedFd<'_>) -> Result<bool> {
        match resume(|| self.node.syncobj_eventfd(self.handle, point, eventfd, stage == Stage::Submitted)) {
            Err(Fault::Os(Errno::INVAL | Errno::NOTTY | Errno::NOSYS | Errno::OPNOTSUPP)) => Ok(false),
            result => result.map(|()| true),
        }
    }
}

impl Signal for Syncobj {
    fn signal(&self, _: u64) {
        retry("signal a syncobj", || self.signal());
    }
}

impl pipe::Syncobj for Syncobj {
    fn export(&self) -> Result<OwnedFd> {
        self.export()
    }

    fn reset(&self) -> Result<()> {
        self.reset()
    }

    fn import(&self, fence: &FenceRef) -> bool {
        let is_kernels = match fence.downcast::<SyncFile>() {
            Some(file) => self.import_sync_file(file.fd()).is_ok(),
            None => matches!(fence.sync_file(), Ok(Some(fd)) if self.import_sync_file(fd.as_fd()).is_ok()),
        };
        if !is_kernels && let Ok(Some(sync_file)) = fence.sync_file_for_syncobj() {
            // If this fails, the syncobj is empty until the callback.
            let _ = self.import_as_chain(sync_file.as_fd());
        }
        is_kernels
    }
}

impl Drop for Syncobj {
    fn drop(&mut self) {
        // A forked child shares its parent's table of handles.
        if !self.birth.is_inherited() {
            retry("destroy a syncobj", || resume(|| self.node.destroy_syncobj(self.handle)));
        }
    }
}
