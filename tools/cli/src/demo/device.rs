//! Picks the device to render on, and with it the kind of buffer.

use std::path::Path;

use anyhow::{Context as _, Result, anyhow, ensure};
use fenceline_client::{Api, Context, Display, Gbm, try_egl};

use super::buffer::{self, Buffer, Layout, Size, Usage};
use super::screen::{Output, Screen};
use super::{Args, Mode};
use crate::node::{self, Node};

pub struct Device {
    pub display: Display,
    /// Current from the start.
    pub context: Context,
    pub gbm: Option<Gbm>,
    /// Whether it exports fences that KMS takes.
    has_sync_files: bool,
}

impl Device {
    /// Opens EGL on a DRM node, or on no device at all.
    pub fn open(node: Option<&Path>, size: Size) -> Result<Self> {
        try_egl().map_err(|error| anyhow!("{error}"))?;
        let gbm = node.map(|path| Gbm::new(Node::open(path)?.0.into())).transpose()?;
        let display = gbm.map_or_else(Display::surfaceless, Display::on_gbm);
        let opened = display.and_then(|display| Ok((display, display.initialize_with_info()?)));
        let (display, info) = opened.context("no EGL display opens; \"fenceline run fenceline doctor\" says why")?;
        let vendor = display.vendor()?;
        // `FENCELINE_VENDOR` can make the vendor Mesa's, but this extension is listed on every machine.
        let is_fenceline = display.has_extension(Mode::Timeline.extension());
        ensure!(is_fenceline, "{vendor} serves EGL; \"fenceline run fenceline doctor\" says why");
        let context = Context::with(display, Api::Gles, size.width as i32, size.height as i32);
        let context = context.context("cannot make an OpenGL ES 3 context of this size")?;
        let has_sync_files = info.is_some_and(|info| !["none", "socket"].contains(&info.fences.as_str()));
        Ok(Self { display, context, gbm, has_sync_files })
    }
}

pub struct Setup {
    pub device: Device,
    pub layout: Layout,
    pub buffers: Vec<Buffer>,
    pub screen: Option<Screen>,
}

/// Tries, best first: a free screen, dma-bufs on any node, and shared memory.
pub fn choose(args: &Args) -> Result<Setup> {
    let nodes = |kind| node::paths(kind).into_iter().filter(|path| !args.shared_memory && !node::is_vgem(path));
    let on_screen = nodes(node::PRIMARY).filter(|_| !args.no_kms).map(|path| on_screen(&path));
    // A software renderer gets its dma-bufs only from a primary node.
    let off_screen = nodes(node::RENDER).chain(nodes(node::PRIMARY));
    let off_screen = off_screen.map(|path| set_up(Some(&path), args.size, Usage::Rendering));
    on_screen.chain(off_screen).find(Result::is_ok).unwrap_or_else(|| set_up(None, args.size, Usage::Rendering))
}

fn set_up(node: Option<&Path>, size: Size, usage: Usage) -> Result<Setup> {
    let device = Device::open(node, size)?;
    let (fds, pitch) = buffer::allocate(device.gbm, size, usage)?;
    let layout = Layout { node: node.map(Path::to_owned), size, pitch };
    let buffers = fds.into_iter().map(|fd| Buffer::import(device.display, &layout, fd)).collect::<Result<_>>()?;
    Ok(Setup { device, layout, buffers, screen: None })
}

fn on_screen(path: &Path) -> Result<Setup> {
    let output = Output::find(path)?;
    let setup = set_up(Some(path), output.size(), Usage::Scanout)?;
    ensure!(setup.device.has_sync_files, "KMS takes its fences as sync_files");
    Ok(Setup { screen: Some(Screen::new(output, setup.device.display, &setup.layout, &setup.buffers)?), ..setup })
}
