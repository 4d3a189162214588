//! What a test may need, and which machine is meant to have it.

use std::fs::{self, File};
use std::os::fd::{AsFd, BorrowedFd};
use std::path::{Path, PathBuf};

use drm::{Device, DriverCapability};
use fenceline_client::Gbm;
use kernel_uapi::sw_sync;

use crate::gpu::Driver;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Machine {
    Host,
    Vkms,
    Virtio,
    Virgl,
    /// The virtio guest in a tree with newer Mesa, for the drivers of [`crate::gpu`].
    Shim,
}

impl Machine {
    pub fn current() -> Self {
        match std::env::var("FENCELINE_TEST_MACHINE").unwrap_or_default().as_str() {
            "" | "host" => Self::Host,
            "vkms" => Self::Vkms,
            "virtio" => Self::Virtio,
            "virgl" => Self::Virgl,
            "shim" => Self::Shim,
            other => panic!("FENCELINE_TEST_MACHINE is {other}, not host, vkms, virtio, virgl or shim"),
        }
    }
}

pub fn is_long_run() -> bool {
    std::env::var_os("FENCELINE_TEST_LONG").is_some_and(|value| value == "1")
}

/// The host renders with llvmpipe, and none of its devices is relied on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    Host,
    Guest,
    /// One of these machines.
    On(&'static [Machine]),
    Root,
    NotRoot,
    Llvmpipe,
    Gpu,
    /// Set by [`crate::Test::on_drivers`].
    Driver(Driver),
    /// A render node with timeline syncobjs.
    Syncobjs,
    /// No such node, so that timelines are in memory.
    NoSyncobjs,
    SwSync,
    /// vgem and udmabuf.
    Vgem,
    Kms,
    /// `EGL_ANDROID_native_fence_sync`, from any source.
    NativeFences,
    /// A source whose sync_files exist before the work has ended.
    PendingFences,
}

impl Need {
    /// Whether this machine is meant to meet the need.
    pub fn is_expected(self) -> bool {
        let (machine, root) = (Machine::current(), nix::unistd::geteuid().is_root());
        let guest = machine != Machine::Host;
        match self {
            Self::Host => !guest,
            Self::Guest | Self::NativeFences => guest,
            Self::On(machines) => machines.contains(&machine),
            Self::Root => root,
            Self::NotRoot => !root,
            Self::Llvmpipe => machine != Machine::Virgl,
            Self::Gpu => machine == Machine::Virgl,
            Self::Driver(driver) => driver.is_expected(),
            Self::Syncobjs => matches!(machine, Machine::Virtio | Machine::Virgl | Machine::Shim),
            Self::NoSyncobjs => machine == Machine::Vkms || !guest && !Path::new("/dev/dri").exists(),
            Self::SwSync | Self::Kms => guest && root,
            Self::Vgem => machine == Machine::Vkms,
            Self::PendingFences => [Self::Gpu, Self::SwSync, Self::Vgem].into_iter().any(Self::is_expected),
        }
    }

    /// Whether the kernel offers what the need asks of it. [`crate::initialize`] checks the renderer.
    pub(crate) fn is_present(self) -> bool {
        let has_timelines =
            |node: &Node| node.get_driver_capability(DriverCapability::TimelineSyncObj).is_ok_and(|v| v == 1);
        match self {
            Self::Syncobjs => nodes("renderD").any(|(_, node)| has_timelines(&node)),
            Self::Driver(driver) => driver.is_present(),
            Self::NoSyncobjs => !Self::Syncobjs.is_present(),
            Self::SwSync => sw_sync::Timeline::open().is_ok(),
            Self::Vgem => find_node("renderD", "vgem").is_some() && open(Path::new("/dev/udmabuf")).is_some(),
            Self::Kms => fs::read_dir("/sys/class/drm")
                .is_ok_and(|entries| entries.flatten().any(|connector| connector.path().join("modes").exists())),
            _ => true,
        }
    }

    pub(crate) fn describe(self) -> String {
        match self {
            Self::Host => "the host",
            Self::Guest => "a guest",
            Self::On(machines) => return format!("one of {machines:?}").to_lowercase(),
            Self::Root => "root",
            Self::NotRoot => "a user who is not root",
            Self::Llvmpipe => "llvmpipe",
            Self::Gpu | Self::Driver(Driver::Virgl) => "the virgl guest's GPU",
            // tools/test knows these tests by the last words.
            Self::Driver(driver) => return format!("{} on the shim machine", driver.name()),
            Self::Syncobjs => "a guest with timeline syncobjs",
            Self::NoSyncobjs => "a machine without timeline syncobjs",
            Self::SwSync => "sw_sync, as root in a guest",
            Self::Vgem => "vgem and udmabuf, in the vkms guest",
            Self::Kms => "a guest's KMS device, as root",
            Self::NativeFences => "a guest's sync_files",
            Self::PendingFences => "a guest's source of pending sync_files",
        }
        .to_owned()
    }
}

struct Node(File);

impl AsFd for Node {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Device for Node {}

fn open(path: &Path) -> Option<File> {
    File::options().read(true).write(true).open(path).ok()
}

fn nodes(prefix: &str) -> impl Iterator<Item = (PathBuf, Node)> {
    let entries = fs::read_dir("/dev/dri").into_iter().flatten().flatten();
    entries
        .filter(move |entry| entry.file_name().to_string_lossy().starts_with(prefix))
        .filter_map(|entry| Some((entry.path(), Node(open(&entry.path())?))))
}

/// The `card` or `renderD` node of a kernel driver: `vkms`, `vgem` or `virtio_gpu`.
pub fn find_node(prefix: &str, driver: &str) -> Option<PathBuf> {
    nodes(prefix).find(|(_, node)| node.get_driver().is_ok_and(|found| found.name() == driver)).map(|(path, _)| path)
}

/// GBM on the guest's KMS device. Needs [`Need::Kms`].
pub fn open_gbm() -> Gbm {
    let card = ["vkms", "virtio_gpu"].into_iter().find_map(|driver| find_node("card", driver)).expect("a KMS device");
    Gbm::new(open(&card).unwrap().into()).unwrap()
}
