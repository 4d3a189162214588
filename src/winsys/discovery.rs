//! Finding render nodes, with none kept open and none woken from runtime suspend.

use std::path::{Path, PathBuf};

use drm::Device as _;

use super::device::{Device, Node, open, resume};
use crate::util::fault::{Fault, Result};

/// The drivers, as sysfs names them, that have had timeline syncobjs since Linux 6.6, or since they were added.
const WITH_TIMELINES: [&str; 10] =
    ["amdgpu", "asahi", "i915", "nouveau", "panthor", "powervr", "virtio-mmio", "virtio-pci", "virtio_gpu", "xe"];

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

/// The node at `path`, if timeline syncobjs really work on it.
pub fn device_at(path: &Path) -> Result<Option<Device>> {
    let probe = Device::new(path).create_syncobj().and_then(|syncobj| syncobj.value());
    Ok(optional(path, probe)?.map(|_| Device::new(path)))
}

/// A suspended node, if its driver's name and its permissions say that timeline syncobjs would work.
fn suspended_device_at(path: &Path) -> Option<Device> {
    let driver = std::fs::read_link(in_sysfs(path, "driver")).ok()?;
    rustix::fs::access(path, rustix::fs::Access::READ_OK | rustix::fs::Access::WRITE_OK).ok()?;
    WITH_TIMELINES.iter().any(|name| driver.ends_with(name)).then(|| Device::new(path))
}

/// Any node with timeline syncobjs, for a software renderer to borrow. One that is awake comes first.
pub fn any_device() -> Result<Option<Device>> {
    let find = |(suspended, path): &(bool, PathBuf)| match suspended {
        true => suspended_device_at(path).map(Ok),
        false => device_at(path).transpose(),
    };
    nodes()?.iter().find_map(find).transpose()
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
