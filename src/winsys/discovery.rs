//! Finding render nodes.
//!
//! Primary nodes are never opened: the first opener becomes DRM master, and would lock the compositor out.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use drm::Device as _;
use drm::node::{DrmNode, NodeType};
use rustix::fs::{Mode, OFlags};

use super::device::{Device, Node, resume};
use crate::util::fault::{Fault, Result};

/// The result of trying something that a machine may well lack.
///
/// A shortage is passed on instead, so that a display never loses a feature for good to a passing lack of fds.
pub fn optional<T>(what: impl std::fmt::Debug, attempt: Result<T>) -> Result<Option<T>> {
    match attempt {
        Ok(found) => Ok(Some(found)),
        Err(fault) if fault.is_shortage() => Err(fault),
        Err(fault) => {
            tracing::debug!(target: "fenceline::device", ?what, ?fault, "not usable");
            Ok(None)
        }
    }
}

fn open(path: &Path) -> Result<Node> {
    if !DrmNode::from_path(path).is_ok_and(|node| node.ty() == NodeType::Render) {
        return Err(Fault::Refused("not a render node"));
    }
    let flags = OFlags::RDWR | OFlags::CLOEXEC;
    Ok(Node(rustix::io::retry_on_intr(|| rustix::fs::open(path, flags, Mode::empty()))?))
}

/// The render nodes in order, less those that opening would wake from runtime suspend.
fn awake_nodes() -> Result<Vec<PathBuf>> {
    let mut nodes = Vec::new();
    let directory = optional("/dev/dri", std::fs::read_dir("/dev/dri").map_err(Fault::from))?;
    for entry in directory.into_iter().flatten() {
        let entry = entry?;
        if entry.file_name().as_encoded_bytes().starts_with(b"renderD") {
            let file = Path::new("/sys/class/drm").join(entry.file_name()).join("device/power/runtime_status");
            let status = optional(&file, std::fs::read_to_string(&file).map_err(Fault::from))?;
            if !status.is_some_and(|status| status.starts_with("suspend")) {
                nodes.push(entry.path());
            }
        }
    }
    nodes.sort();
    Ok(nodes)
}

/// The node at `path`, if it has timeline syncobjs.
pub fn device_at(path: &Path) -> Result<Option<Arc<Device>>> {
    optional(path, open(path).and_then(|node| Device::new(path.to_owned(), node)))
}

/// Any node with timeline syncobjs, for a software renderer to borrow.
pub fn any_device() -> Result<Option<Arc<Device>>> {
    awake_nodes()?.iter().find_map(|path| device_at(path).transpose()).transpose()
}

pub fn vgem() -> Result<Node> {
    for path in awake_nodes()? {
        if let Some(node) = optional(&path, open(&path))?
            && resume(|| node.get_driver())?.name() == "vgem"
        {
            return Ok(node);
        }
    }
    Err(Fault::Refused("no vgem node can be opened"))
}
