//! What a test may need, and which machine is meant to have it.

use std::fs::{self, File};
use std::os::fd::{AsFd, BorrowedFd};
use std::path::{Path, PathBuf};

use drm::control::Device as _;
use drm::{Device, DriverCapability};
use fenceline_client::Gbm;
use kernel_uapi::sw_sync;
use nix::sys::eventfd::EventFd;

use crate::gpu::Driver;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Machine {
    /// Also the bare guest, which stands in for a host of another processor.
    Host,
    Vkms,
    Virtio,
    Virgl,
    /// The virtio guest in a tree with newer Mesa or for arm64, for the drivers of [`crate::gpu`].
    Shim,
}

impl Machine {
    pub fn current() -> Self {
        match std::env::var("FENCELINE_TEST_MACHINE").unwrap_or_default().as_str() {
            "" | "host" | "bare" => Self::Host,
            "vkms" => Self::Vkms,
            "virtio" => Self::Virtio,
            "virgl" => Self::Virgl,
            "shim" => Self::Shim,
            other => panic!("FENCELINE_TEST_MACHINE is {other}, not host, bare, vkms, virtio, virgl or shim"),
        }
    }
}

/// What a guest has booted. Debian's kernels have no sw_sync, and no vkms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kernel {
    /// From `tools/guest/kernel.config`.
    Own,
    /// Linux 6.1, which also lacks udmabuf and the syncobj eventfd, and whose virtio-gpu has no syncobjs at all.
    Debian12,
    Backports,
    Arm64,
}

impl Kernel {
    /// `None` outside a guest.
    fn current() -> Option<Self> {
        Some(match std::env::var("FENCELINE_TEST_KERNEL").ok()?.as_str() {
            "own" => Self::Own,
            "debian12" => Self::Debian12,
            "backports" => Self::Backports,
            "arm64" => Self::Arm64,
            other => panic!("FENCELINE_TEST_KERNEL is {other}, not own, debian12, backports or arm64"),
        })
    }
}

/// Whether this is a guest, even one that stands in for the host. Its processor is many times slower.
pub fn is_emulated() -> bool {
    Kernel::current().is_some()
}

pub fn is_long_run() -> bool {
    std::env::var_os("FENCELINE_TEST_LONG").is_some_and(|value| value == "1")
}

/// The host renders with llvmpipe, and none of its devices is relied on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    Host,
    Guest,
    /// A processor that is not emulated, for work that would take minutes otherwise.
    FullSpeed,
    X86,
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
    /// Syncobjs that can write an eventfd, as they can from Linux 6.6 on.
    SyncobjEventfd,
    SwSync,
    Udmabuf,
    NoUdmabuf,
    Vgem,
    NoVgem,
    Kms,
    /// `EGL_ANDROID_native_fence_sync`, from any source.
    NativeFences,
    /// A source whose sync_files exist before the work has ended.
    PendingFences,
    /// Each of virgl's fences holds an fd, unless the driver can keep it in a syncobj.
    FencesWithoutFds,
}

impl Need {
    /// Whether this machine is meant to meet the need.
    pub fn is_expected(self) -> bool {
        let (machine, root) = (Machine::current(), nix::unistd::geteuid().is_root());
        let (guest, kernel) = (machine != Machine::Host, Kernel::current());
        let has_vgem = machine == Machine::Vkms || std::env::var_os("FENCELINE_TEST_VGEM").is_some_and(|it| it == "1");
        match self {
            Self::Host => !guest,
            Self::Guest | Self::NativeFences => guest,
            Self::FullSpeed => !is_emulated(),
            Self::X86 => cfg!(target_arch = "x86_64"),
            Self::On(machines) => machines.contains(&machine),
            Self::Root => root,
            Self::NotRoot => !root,
            Self::Llvmpipe => machine != Machine::Virgl,
            Self::Gpu => machine == Machine::Virgl,
            Self::Driver(driver) => driver.is_expected(),
            Self::Syncobjs | Self::SyncobjEventfd => {
                matches!(machine, Machine::Virtio | Machine::Virgl | Machine::Shim) && kernel != Some(Kernel::Debian12)
            }
            Self::NoSyncobjs if guest => !Self::Syncobjs.is_expected(),
            Self::NoSyncobjs => !Path::new("/dev/dri").exists(),
            Self::SwSync => guest && root && kernel == Some(Kernel::Own),
            Self::Kms => guest && root,
            Self::Udmabuf => guest && kernel != Some(Kernel::Debian12),
            Self::NoUdmabuf => kernel == Some(Kernel::Debian12),
            Self::Vgem => has_vgem,
            Self::NoVgem => guest && !Self::Vgem.is_expected(),
            Self::FencesWithoutFds => Self::Llvmpipe.is_expected() || Self::Syncobjs.is_expected(),
            Self::PendingFences => [Self::Gpu, Self::SwSync, Self::Vgem].into_iter().any(Self::is_expected),
        }
    }

    /// Whether the kernel offers what the need asks of it. [`crate::initialize`] checks the renderer.
    pub fn is_present(self) -> bool {
        let has_timelines =
            |node: &Node| node.get_driver_capability(DriverCapability::TimelineSyncObj).is_ok_and(|v| v == 1);
        match self {
            Self::Syncobjs => nodes("renderD").any(|(_, node)| has_timelines(&node)),
            Self::Driver(driver) => driver.is_present(),
            Self::NoSyncobjs => !Self::Syncobjs.is_present(),
            Self::SwSync => sw_sync::Timeline::open().is_ok(),
            Self::SyncobjEventfd => nodes("renderD").any(|(_, node)| node.has_syncobj_eventfd()),
            Self::Udmabuf => open(Path::new("/dev/udmabuf")).is_some(),
            Self::Vgem => find_node("renderD", "vgem").is_some(),
            Self::NoVgem => !Self::Vgem.is_present(),
            Self::Kms => fs::read_dir("/sys/class/drm")
                .is_ok_and(|entries| entries.flatten().any(|connector| connector.path().join("modes").exists())),
            _ => true,
        }
    }

    pub(crate) fn describe(self) -> String {
        match self {
            Self::Host => "the host",
            Self::Guest => "a guest",
            Self::FullSpeed => "a processor that is not emulated, or it would take minutes",
            Self::X86 => "x86-64",
            Self::On(machines) => return format!("one of {machines:?}").to_lowercase(),
            Self::Root => "root",
            Self::NotRoot => "a user who is not root",
            Self::Llvmpipe => "llvmpipe",
            Self::Gpu => "the virgl guest's GPU",
            Self::Driver(Driver::Virgl) => "the virgl guest's GPU, with syncobjs",
            // tools/test knows these tests by the last words.
            Self::Driver(driver) if Driver::OF_BOARDS.contains(&driver) => {
                return format!("{} on the arm64 machine", driver.name());
            }
            Self::Driver(driver) => return format!("{} on the shim machine", driver.name()),
            Self::Syncobjs => "a guest with timeline syncobjs, which virtio-gpu has from Linux 6.6 on",
            Self::NoSyncobjs => "a machine without timeline syncobjs",
            Self::SyncobjEventfd => "a guest with the syncobj eventfd, which Linux 6.1 lacks",
            Self::SwSync => "sw_sync, as root in a guest; Debian's kernels lack it",
            Self::Udmabuf => "a guest with udmabuf, which Debian 12's kernel lacks",
            // tools/test knows these tests by the last words.
            Self::NoUdmabuf => "a kernel without udmabuf, as on the debian12 machine",
            Self::Vgem => "a guest with vgem",
            Self::NoVgem => "a guest without vgem",
            Self::Kms => "a guest's KMS device, as root",
            Self::NativeFences => "a guest's sync_files",
            Self::FencesWithoutFds => "llvmpipe or syncobjs, without which each fence holds an fd",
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
impl drm::control::Device for Node {}

impl Node {
    fn has_syncobj_eventfd(&self) -> bool {
        let eventfd = EventFd::new().unwrap();
        self.create_syncobj(true).and_then(|syncobj| self.syncobj_eventfd(syncobj, 0, eventfd.as_fd(), false)).is_ok()
    }
}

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
