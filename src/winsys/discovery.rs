//! Finding render nodes, with none kept open and none woken from runtime suspend.

use std::path::{Path, PathBuf};

use drm::Device as _;
use drm::node::NodeType;
use rustix::fs::{Mode, OFlags};

use super::device::{Device, Node, open, resume};
use crate::util::fault::{Fault, Result};
use crate::util::kept::Kept;

/// The drivers, as sysfs names them, that have had timeline syncobjs since Linux 6.6, or since they were added.
const WITH_TIMELINES: [&str; 10] =
    ["amdgpu", "asahi", "i915", "nouveau", "panthor", "powervr", "virtio-mmio", "virtio-pci", "virtio_gpu", "xe"];

/// Those that have binary ones at least.
const WITH_BINARY_SYNCOBJS: [&str; 7] = ["lima", "msm", "msm_dpu", "msm_mdp", "panfrost", "v3d", "vc4-drm"];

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

fn in_sysfs(node: &Path, file: &str) -> PathBuf {
    Path::new("/sys/class/drm").join(node.file_name().unwrap_or_default()).join("device").join(file)
}

pub fn is_suspended(node: &Path) -> Result<bool> {
    let file = in_sysfs(node, "power/runtime_status");
    let status = optional(&file, std::fs::read_to_string(&file).map_err(Fault::from))?;
    Ok(status.is_some_and(|status| status.starts_with("suspend")))
}

/// The render nodes in order, each after whether it is suspended.
fn nodes() -> Result<Vec<(bool, PathBuf)>> {
    let mut nodes = Vec::new();
    for entry in optional("/dev/dri", std::fs::read_dir("/dev/dri").map_err(Fault::from))?.into_iter().flatten() {
        let entry = entry?;
        if entry.file_name().as_encoded_bytes().starts_with(b"renderD") {
            nodes.push((is_suspended(&entry.path())?, entry.path()));
        }
    }
    nodes.sort();
    Ok(nodes)
}

/// The node at `path`, if syncobjs really work on it.
pub fn device_at(path: &Path) -> Result<Option<Device>> {
    let Some(syncobj) = optional(path, Device::new(path).create_syncobj())? else { return Ok(None) };
    let has_timelines = optional((path, "timelines"), syncobj.value())?.is_some();
    Ok(Some(Device::new(path).with_timelines(has_timelines)))
}

/// A suspended node, if its driver's name and its permissions say that syncobjs would work.
fn suspended_device_at(path: &Path) -> Option<Device> {
    let driver = std::fs::read_link(in_sysfs(path, "driver")).ok()?;
    rustix::fs::access(path, rustix::fs::Access::READ_OK | rustix::fs::Access::WRITE_OK).ok()?;
    let is_among = |names: &[&str]| names.iter().any(|name| driver.ends_with(name));
    let device = Device::new(path).with_timelines(is_among(&WITH_TIMELINES));
    (device.has_timelines || is_among(&WITH_BINARY_SYNCOBJS)).then_some(device)
}

/// Any node with syncobjs, for a software renderer to borrow. One with timelines comes first, then one that is awake.
pub fn any_device() -> Result<Option<Device>> {
    let mut binary = None;
    for (suspended, path) in nodes()? {
        match if suspended { suspended_device_at(&path) } else { device_at(&path)? } {
            Some(device) if device.has_timelines => return Ok(Some(device)),
            device => binary = binary.or(device),
        }
    }
    Ok(binary)
}

pub fn vgem() -> Result<Node> {
    for (_, path) in nodes()?.iter().filter(|(suspended, _)| !suspended) {
        if let Some(node) = optional(path, open(path))?
            && resume(|| node.get_driver())?.name() == "vgem"
        {
            return Ok(node);
        }
    }
    Err(Fault::Refused("no vgem node can be opened"))
}

/// The one primary node that is safe to open: vgem has no display, so its master keeps no compositor from anything.
pub fn primary_of_vgem(vgem: &Node) -> Result<Node> {
    let path = drm::node::dev_path(rustix::fs::fstat(vgem)?.st_rdev, NodeType::Primary)?;
    let flags = OFlags::RDWR | OFlags::CLOEXEC;
    Ok(Node(Kept::new(rustix::io::retry_on_intr(|| rustix::fs::open(&path, flags, Mode::empty()))?)))
}
