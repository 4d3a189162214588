//! The display on which features are tried, and who serves each of the other platforms.

use std::path::PathBuf;
use std::{env, fmt, ptr};

use anyhow::{Context as _, Result, anyhow};
use fenceline_client::tokens::*;
use fenceline_client::{Context, Device, Display, Gbm, try_egl};
use serde::{Deserialize, Serialize};

use super::report::{Check, Facts};
use crate::manifest::search::TAIL_NAME;
use crate::node::{self, Node};
use crate::text::unicode;

pub struct Session {
    pub display: Display,
    /// `None` on a renderer without OpenGL ES 3.
    pub context: Option<Context>,
    pub facts: Facts,
}

impl Session {
    /// Opens the surfaceless display. Where a vendor other than Mesa has that, one of Fenceline's devices will do.
    pub fn open() -> Result<Self> {
        try_egl().map_err(|error| anyhow!("{error}"))?;
        let first = Self::on(Display::surfaceless().context("no vendor takes the surfaceless platform")?);
        if first.as_ref().is_ok_and(|first| first.facts.vendor.as_ref().is_some_and(|vendor| vendor.contains("Mesa"))) {
            return first;
        }
        let devices = Device::all().unwrap_or_default().into_iter();
        let mut sessions = devices.filter_map(|device| Self::on(Display::on_device(device).ok()?).ok());
        sessions.find(|session| session.facts.is_fenceline()).map_or(first, Ok)
    }

    fn on(display: Display) -> Result<Self> {
        let info = display.initialize_with_info().context("eglInitialize")?;
        let context = Context::new(display).ok();
        let facts = Facts {
            vendor: Some(display.vendor()?),
            renderer: context.as_ref().map(Context::renderer),
            driver: info.as_ref().map(|info| info.driver.clone()),
            timeline: info.as_ref().map(|info| info.timeline.clone()),
            fences: info.as_ref().map(|info| info.fences.clone()),
            node: info.and_then(|info| info.node).map(unicode),
        };
        Ok(Self { display, context, facts })
    }

    pub fn close(self) -> Result<()> {
        drop(self.context);
        Ok(self.display.terminate()?)
    }
}

#[derive(Serialize, Deserialize)]
pub enum Platform {
    Surfaceless,
    Device { index: usize, name: String },
    Gbm(PathBuf),
    X11,
    Wayland,
}

/// The platforms that can be tried here. A window system counts only if the environment names its server.
pub fn platforms() -> Vec<Platform> {
    let devices = Device::all().unwrap_or_default().into_iter().enumerate().map(|(index, device)| {
        let name = device.string(EGL_DRM_DEVICE_FILE_EXT).unwrap_or_else(|| "software".to_owned());
        Platform::Device { index, name }
    });
    let gbm = node::paths(node::RENDER).into_iter().filter(|path| !node::is_vgem(path)).map(Platform::Gbm);
    let servers = [("DISPLAY", Platform::X11), ("WAYLAND_DISPLAY", Platform::Wayland)];
    let servers = servers.into_iter().filter(|(name, _)| env::var_os(name).is_some_and(|value| !value.is_empty()));
    [Platform::Surfaceless].into_iter().chain(devices).chain(gbm).chain(servers.map(|(_, it)| it)).collect()
}

impl Platform {
    pub fn check(&self, session: &Session) -> Check {
        let name = &self.to_string();
        match self.vendor(session) {
            Ok((vendor, false)) if vendor.starts_with("Mesa") => Check::warning(
                name,
                format!("served by {vendor}, without Fenceline"),
                format!("install {TAIL_NAME} and its library, so that it sorts after Mesa's manifest"),
            ),
            Ok((vendor, true)) if vendor.starts_with("Mesa") => {
                Check::ok(name, format!("served by Fenceline, as {vendor}"))
            }
            Ok((vendor, _)) => Check::ok(name, format!("served by {vendor}")),
            Err(error) => Check::off(name, format!("{error:#}"), self.remedy()),
        }
    }

    fn remedy(&self) -> &'static str {
        match self {
            Self::X11 => "set DISPLAY to a running X server, or unset it",
            Self::Wayland => "set WAYLAND_DISPLAY to a running compositor, or unset it",
            _ => "see DRM nodes for your access; Mesa may have no driver for this device, and then none is needed",
        }
    }

    /// The vendor's string, and whether that is Fenceline under whatever name.
    #[allow(unsafe_code)]
    fn vendor(&self, session: &Session) -> Result<(String, bool)> {
        // SAFETY: to both window systems, null is the default display.
        let default_of = |platform| unsafe { Display::on_platform(platform, ptr::null_mut()) };
        let display = match self {
            Self::Surfaceless => Display::surfaceless(),
            Self::Device { index, .. } => Display::on_device(*Device::all()?.get(*index).context("it is gone")?),
            Self::Gbm(path) => Display::on_gbm(Gbm::new(Node::open(path)?.0.into()).context("gbm_create_device")?),
            Self::X11 => default_of(EGL_PLATFORM_X11_KHR),
            Self::Wayland => default_of(EGL_PLATFORM_WAYLAND_KHR),
        };
        let display = display.context("eglGetPlatformDisplay")?.initialize().context("eglInitialize")?;
        let vendor = (display.vendor()?, display.has_extension("EGL_FENCELINE_shared_event"));
        if display != session.display {
            display.terminate()?;
        }
        Ok(vendor)
    }
}

impl fmt::Display for Platform {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Surfaceless => write!(f, "surfaceless"),
            Self::Device { index, name } => write!(f, "device {index} ({name})"),
            Self::Gbm(path) => write!(f, "GBM on {}", unicode(path)),
            Self::X11 => write!(f, "X11"),
            Self::Wayland => write!(f, "Wayland"),
        }
    }
}
