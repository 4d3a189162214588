//! DRM device nodes.

use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use drm::Device;

use crate::text::unicode;

/// The start of a primary node's name, which does KMS.
pub const PRIMARY: &str = "card";
pub const RENDER: &str = "renderD";

/// The nodes of one kind, in the order of their numbers.
pub fn paths(kind: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir("/dev/dri").into_iter().flatten().flatten();
    let mut paths: Vec<PathBuf> =
        entries.filter(|entry| entry.file_name().as_bytes().starts_with(kind.as_bytes())).map(|it| it.path()).collect();
    paths.sort_by_key(|path| (path.as_os_str().len(), path.clone()));
    paths
}

/// Asks sysfs, so it needs no right to open the node.
pub fn is_vgem(path: &Path) -> bool {
    let device = Path::new("/sys/class/drm").join(path.file_name().unwrap_or_default()).join("device");
    fs::read_link(device).is_ok_and(|device| device.ends_with("vgem"))
}

pub struct Node(pub File);

impl Node {
    /// The first to open a primary node becomes its master, and would lock a compositor out. This gives that up.
    pub fn open(path: &Path) -> io::Result<Self> {
        let node = Self(File::options().read(true).write(true).open(path)?);
        let _ = node.release_master_lock();
        Ok(node)
    }

    pub fn driver(&self) -> io::Result<String> {
        Ok(unicode(self.get_driver()?.name()))
    }
}

impl AsFd for Node {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Device for Node {}
impl drm::control::Device for Node {}
