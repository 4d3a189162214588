//! What the kernel offers to this user: DRM nodes, and the sources of sync_files.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::{env, fs, io};

use drm::control::Device as _;
use drm::{ClientCapability, Device, DriverCapability};
use kernel_uapi::dma_buf::{UDMABUF_PATH, Udmabuf};
use kernel_uapi::sw_sync;
use nix::unistd::{Gid, Group};

use super::report::{Check, Facts};
use crate::node::{self, Node};
use crate::text::unicode;

const VGEM_LIMIT: &str = "whoever holds a vgem fence fd sees it signal after 10 s, even if its frame is not done; \
                          EGL calls on the sync itself stay true, and that context's later exports wait";

pub const SOCKET_LIMIT: &str = "its fds work with poll and Fenceline, but are no sync_files: KMS, Vulkan and Wayland \
                                compositors refuse them";

pub const TAINT: &str = "making an sw_sync fence taints this kernel, as it does from Linux 6.19 on";

/// One cause and its remedy.
type Obstacle = (String, String);

pub fn node(path: &Path) -> Check {
    let name = &unicode(path);
    match Node::open(path).and_then(|node| Ok(format!("{}, with {}", node.driver()?, abilities(&node).join(", ")))) {
        Ok(detail) => Check::ok(name, detail),
        Err(error) => {
            let (cause, remedy) = cannot_open(path, &error);
            Check::off(name, cause, remedy)
        }
    }
}

fn abilities(node: &Node) -> Vec<&'static str> {
    let has = |capability| node.get_driver_capability(capability).is_ok_and(|value| value != 0);
    // Closing the node frees it.
    let syncobj = node.create_syncobj(true).ok();
    let syncobjs = syncobj.is_some();
    let kms = node.resource_handles().is_ok_and(|resources| !resources.crtcs().is_empty());
    let atomic = kms && node.set_client_capability(ClientCapability::Atomic, true).is_ok();
    let timelines = syncobj.is_some_and(|handle| node.syncobj_timeline_query(&[handle], &mut [0], false).is_ok());
    let abilities = [
        (atomic, "atomic KMS"),
        (kms && !atomic, "legacy KMS"),
        (has(DriverCapability::Prime), "dma-bufs"),
        (timelines, "timeline syncobjs"),
        (syncobjs && !timelines, "binary syncobjs only"),
        (!syncobjs, "no syncobjs"),
    ];
    abilities.into_iter().filter_map(|(present, name)| present.then_some(name)).collect()
}

fn cannot_open(path: &Path, error: &io::Error) -> Obstacle {
    let group = fs::metadata(path).ok().filter(|file| file.mode() & 0o060 == 0o060 && file.gid() != 0).map(|file| {
        Group::from_gid(Gid::from_raw(file.gid())).ok().flatten().map_or(file.gid().to_string(), |group| group.name)
    });
    let remedy = match (error.raw_os_error(), group) {
        (Some(libc::EACCES), Some(group)) => {
            format!("join the group {group} (sudo usermod -aG {group} $USER), and log in again")
        }
        (Some(libc::EACCES), None) => "give a group of yours access to it, with a udev rule".to_owned(),
        _ => "see dmesg; in a container, allow it this device".to_owned(),
    };
    (format!("{} does not open: {error}", unicode(path)), remedy)
}

/// Each source in the driver's order of preference, but that vgem overtakes sw_sync where that taints the kernel.
pub fn fence_sources(facts: &Facts) -> Vec<Check> {
    let in_use = facts.fences.as_deref().unwrap_or_default();
    let sources = [("host", host(facts)), ("sw_sync", sw_sync()), ("vgem", vgem()), ("wait", wait(facts))];
    let mend_wait = match &sources {
        [_, (_, sw_sync), (_, vgem), _] if !facts.is_software() || sw_sync.is_empty() || vgem.is_empty() => {
            "unset FENCELINE_FENCES".to_owned()
        }
        [.., (_, vgem), _] => format!("turn on the vgem source: {}", joined(vgem).1),
    };
    let mend_taint = match &sources {
        [.., (_, vgem), _] if !vgem.is_empty() => format!("turn on the vgem source: {}", joined(vgem).1),
        _ => "unset FENCELINE_FENCES, so that vgem is used".to_owned(),
    };
    let check = |(name, obstacles): &(&str, Vec<Obstacle>)| {
        let state = if *name == in_use { "in use" } else { "available" };
        match *name {
            "wait" if in_use == "wait" => {
                let cause = "in use, and it stalls: asking for a fence fd blocks the caller until the frame is done";
                Check::warning(name, cause, &mend_wait)
            }
            _ if *name != in_use && !obstacles.is_empty() => {
                let (cause, remedy) = joined(obstacles);
                Check::off(name, cause, remedy)
            }
            "sw_sync" if sw_sync::taints_kernel() && in_use == "sw_sync" => {
                Check::warning(name, format!("in use, and {TAINT}"), &mend_taint)
            }
            "sw_sync" if sw_sync::taints_kernel() => {
                Check::ok(name, format!("available, but vgem comes first: {TAINT}"))
            }
            "vgem" => Check::ok(name, format!("{state}; {VGEM_LIMIT}")),
            "wait" => Check::ok(name, "available as a last resort, as it stalls its caller"),
            _ => Check::ok(name, state),
        }
    };
    sources.iter().map(check).chain([socket(in_use)]).collect()
}

fn socket(in_use: &str) -> Check {
    if in_use == "socket" {
        return Check::ok("socket", format!("in use; {SOCKET_LIMIT}"));
    }
    Check::off("socket", "it is never picked unasked", format!("set FENCELINE_FENCES=socket; {SOCKET_LIMIT}"))
}

fn joined(obstacles: &[Obstacle]) -> Obstacle {
    let (causes, remedies): (Vec<&str>, Vec<&str>) = obstacles.iter().map(|(a, b)| (a.as_str(), b.as_str())).unzip();
    (causes.join("; "), remedies.join("; "))
}

fn obstacle(cause: &str, remedy: &str) -> Obstacle {
    (cause.to_owned(), remedy.to_owned())
}

/// The source that `FENCELINE_FENCES` names, if it names one.
pub fn forced_source() -> Option<String> {
    let name = env::var("FENCELINE_FENCES").ok()?.trim().to_lowercase();
    ["host", "sw_sync", "vgem", "wait", "socket"].contains(&name.as_str()).then_some(name)
}

fn host(facts: &Facts) -> Vec<Obstacle> {
    match forced_source() {
        _ if facts.fences.as_deref() == Some("host") => Vec::new(),
        _ if facts.is_software() => vec![obstacle("the renderer is software", "render on a GPU with native fences")],
        Some(other) if other != "host" => vec![obstacle("not tried, as FENCELINE_FENCES names another", "unset it")],
        _ => vec![obstacle("Mesa's driver for this GPU has no native fences", "render on a GPU that has them")],
    }
}

fn sw_sync() -> Vec<Obstacle> {
    let Err(error) = sw_sync::Timeline::open() else { return Vec::new() };
    let debugfs = fs::read_to_string("/proc/mounts").is_ok_and(|it| it.contains(" /sys/kernel/debug debugfs "));
    vec![match error.kind() {
        io::ErrorKind::PermissionDenied => obstacle("only root may use it, as it is in debugfs", "use vgem instead"),
        io::ErrorKind::NotFound if debugfs => obstacle("the kernel lacks CONFIG_SW_SYNC", "use vgem instead"),
        io::ErrorKind::NotFound => obstacle(
            "debugfs is not mounted",
            "as root, and with CONFIG_SW_SYNC: mount -t debugfs none /sys/kernel/debug",
        ),
        _ => cannot_open(Path::new(sw_sync::PATH), &error),
    }]
}

fn vgem() -> Vec<Obstacle> {
    let node = match node::paths(node::RENDER).into_iter().find(|path| node::is_vgem(path)) {
        Some(path) => Node::open(&path).err().map(|error| cannot_open(&path, &error)),
        None => Some(obstacle("there is no vgem device", "load its module (sudo modprobe vgem)")),
    };
    node.into_iter().chain(vgems_buffers()).collect()
}

/// They come from udmabuf, or else from vgem's primary node.
fn vgems_buffers() -> Option<Obstacle> {
    let without_udmabuf = udmabuf()?;
    let has_udmabuf = Path::new(UDMABUF_PATH).exists();
    match node::paths(node::PRIMARY).into_iter().find(|path| node::is_vgem(path)) {
        Some(primary) => {
            let error = Node::open(&primary).err()?;
            Some(if has_udmabuf { without_udmabuf } else { cannot_open(&primary, &error) })
        }
        None => has_udmabuf.then_some(without_udmabuf),
    }
}

fn udmabuf() -> Option<Obstacle> {
    Udmabuf::open().err().map(|error| match error.kind() {
        io::ErrorKind::NotFound => obstacle("there is no /dev/udmabuf", "use a kernel with CONFIG_UDMABUF"),
        _ => cannot_open(Path::new(UDMABUF_PATH), &error),
    })
}

/// Even a signalled sync_file has to come from somewhere.
fn wait(facts: &Facts) -> Vec<Obstacle> {
    let without_syncobjs = udmabuf().filter(|_| facts.node.is_none());
    Vec::from_iter(without_syncobjs.map(|(cause, remedy)| (format!("no node has syncobjs, and {cause}"), remedy)))
}
