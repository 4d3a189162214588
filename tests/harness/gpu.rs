//! Mesa's drivers for GPUs, and how to run a process on each.

use std::ffi::{CStr, c_char, c_void};
use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

use fenceline_client::Display;
use fenceline_client::raw::{EGLDisplay, proc_address};

use crate::submits::INTERPOSER;
use crate::{Machine, Need};

pub(crate) const VARIABLE: &str = "FENCELINE_TEST_DRIVER";

fn libraries() -> PathBuf {
    format!("/usr/lib/{}-linux-gnu", env::consts::ARCH).into()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Driver {
    Radeonsi,
    Nouveau,
    Freedreno,
    V3d,
    Panfrost,
    Etnaviv,
    /// Over lavapipe, so it really draws.
    Zink,
    /// In the virgl guest. The others are on the shim machine.
    Virgl,
}

impl Driver {
    pub const ALL: [Self; 5] = [Self::Radeonsi, Self::Nouveau, Self::Freedreno, Self::Zink, Self::Virgl];
    /// Those that draw nothing, and whose [`submits`](crate::submits) a test can see.
    pub const OVER_DRM_SHIM: [Self; 3] = [Self::Radeonsi, Self::Nouveau, Self::Freedreno];
    /// Those of ARM boards, which Debian builds only for ARM. They too run over drm-shim.
    pub const OF_BOARDS: [Self; 3] = [Self::V3d, Self::Panfrost, Self::Etnaviv];

    /// The one that [`Test::on_drivers`](crate::Test::on_drivers) chose for this process and its peers.
    pub fn current() -> Option<Self> {
        Self::named(&env::var(VARIABLE).ok()?)
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().chain(Self::OF_BOARDS).find(|driver| driver.name() == name)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Radeonsi => "radeonsi",
            Self::Nouveau => "nouveau",
            Self::Freedreno => "freedreno",
            Self::V3d => "v3d",
            Self::Panfrost => "panfrost",
            Self::Etnaviv => "etnaviv",
            Self::Zink => "zink",
            Self::Virgl => "virgl",
        }
    }

    /// What `eglGetDisplayDriverName` gives.
    fn name_in_egl(self) -> &'static str {
        match self {
            Self::Freedreno => "msm",
            Self::Virgl => "virtio_gpu",
            _ => self.name(),
        }
    }

    pub(crate) fn settings(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Radeonsi | Self::Virgl => &[],
            Self::Nouveau => &[("NOUVEAU_CHIPSET", "124")],
            Self::Freedreno => &[("MESA_LOADER_DRIVER_OVERRIDE", "msm"), ("FD_GPU_ID", "630")],
            Self::V3d => &[("MESA_LOADER_DRIVER_OVERRIDE", "v3d")],
            Self::Panfrost => &[("MESA_LOADER_DRIVER_OVERRIDE", "panfrost")],
            // The i.MX 8M's GPU.
            Self::Etnaviv => &[
                ("MESA_LOADER_DRIVER_OVERRIDE", "etnaviv"),
                ("ETNA_SHIM_GPU", "GC7000L"),
                ("MESA_GLES_VERSION_OVERRIDE", "3.0"),
            ],
            Self::Zink => &[("MESA_LOADER_DRIVER_OVERRIDE", "zink"), ("LIBGL_ALWAYS_SOFTWARE", "1")],
        }
    }

    fn shim(self) -> Option<PathBuf> {
        let name = if self == Self::Radeonsi { "amdgpu" } else { self.name() };
        (!matches!(self, Self::Zink | Self::Virgl)).then(|| libraries().join(format!("lib{name}_noop_drm_shim.so")))
    }

    /// Has a process load the driver's drm-shim, if it has one, with the interposer in front.
    pub(crate) fn preload(self, command: &mut Command) {
        if let Some(shim) = self.shim() {
            command.env("LD_PRELOAD", env::join_paths([INTERPOSER.path(), shim]).unwrap());
        }
    }

    pub(crate) fn is_expected(self) -> bool {
        let is_mesa_25 = |file: fs::DirEntry| file.file_name().to_string_lossy().starts_with("libgallium-25.");
        match (self, Machine::current()) {
            (Self::Virgl, machine) => machine == Machine::Virgl && Need::Syncobjs.is_expected(),
            _ if Self::OF_BOARDS.contains(&self) != cfg!(target_arch = "aarch64") => false,
            // Debian builds it for x86-64 from Mesa 26 on.
            (Self::Freedreno, Machine::Shim) => !fs::read_dir(libraries()).unwrap().flatten().any(is_mesa_25),
            (_, machine) => machine == Machine::Shim,
        }
    }

    pub(crate) fn is_present(self) -> bool {
        self.shim().is_none_or(|shim| shim.exists()) && Need::Syncobjs.is_present()
    }
}

/// Whether Mesa alone serves this process.
pub fn is_on_mesa() -> bool {
    env::var_os("FENCELINE_DISABLE").is_some()
}

/// The surfaceless display, initialised, and checked to be on the current driver and the intended vendor.
pub fn display() -> Display {
    let display = Display::surfaceless().expect("a surfaceless display");
    if is_on_mesa() {
        assert_eq!(display.initialize().and_then(Display::vendor).unwrap(), "Mesa Project");
    } else {
        crate::initialize(display);
    }
    type Query = unsafe extern "C" fn(EGLDisplay) -> *const c_char;
    // SAFETY: this is the signature in EGL_MESA_query_driver, and an initialised display has a name.
    let name = unsafe {
        let query = std::mem::transmute::<*const c_void, Option<Query>>(proc_address(c"eglGetDisplayDriverName"));
        CStr::from_ptr(query.expect("EGL_MESA_query_driver")(display.raw()))
    };
    assert_eq!(name.to_str(), Ok(Driver::current().expect("the test names its drivers").name_in_egl()));
    display
}
