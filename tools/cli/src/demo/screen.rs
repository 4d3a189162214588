//! Shows buffers through atomic KMS, with a fence going in and a fence coming out of each commit.

use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use drm::control::atomic::AtomicModeReq;
use drm::control::{
    self, AtomicCommitFlags, Device as _, PlaneType, ResourceHandle, connector, crtc, framebuffer, plane,
};
use drm::{ClientCapability, Device as _};
use fenceline_client::tokens::EGL_SYNC_NATIVE_FENCE_ANDROID;
use fenceline_client::{Display, SyncObject};

use super::buffer::{Buffer, FORMAT, Layout, Size};
use super::link::await_own;
use crate::node::Node;

/// A connected output of a device that no compositor is using.
pub struct Output {
    node: Node,
    connector: connector::Handle,
    crtc: crtc::Handle,
    plane: plane::Handle,
    mode: control::Mode,
}

impl Output {
    pub fn find(path: &Path) -> Result<Self> {
        let node = Node::open(path)?;
        node.acquire_master_lock()?;
        node.set_client_capability(ClientCapability::Atomic, true)?;
        let resources = node.resource_handles()?;
        let connector = resources
            .connectors()
            .iter()
            .filter_map(|&handle| node.get_connector(handle, true).ok())
            .find(|connector| connector.state() == connector::State::Connected)
            .context("no screen is connected")?;
        // Every pixel is checked, so the smallest mode is the best.
        let area = |mode: &&control::Mode| u32::from(mode.size().0) * u32::from(mode.size().1);
        let mode = *connector.modes().iter().min_by_key(area).context("the screen has no mode")?;
        let encoder = node.get_encoder(*connector.encoders().first().context("the screen has no encoder")?)?;
        let crtc = *resources.filter_crtcs(encoder.possible_crtcs()).first().context("the screen has no CRTC")?;
        let is_its_primary = |&plane: &plane::Handle| {
            node.get_plane(plane).is_ok_and(|info| resources.filter_crtcs(info.possible_crtcs()).contains(&crtc))
                && property(&node, plane, "type").is_ok_and(|(_, kind)| kind == PlaneType::Primary as u64)
        };
        let plane = node.plane_handles()?.into_iter().find(is_its_primary).context("the CRTC has no primary plane")?;
        Ok(Self { node, connector: connector.handle(), crtc, plane, mode })
    }

    pub fn size(&self) -> Size {
        Size { width: self.mode.size().0.into(), height: self.mode.size().1.into() }
    }

    fn set(&self, request: &mut AtomicModeReq, object: impl ResourceHandle, values: &[(&str, u64)]) -> Result<()> {
        for &(name, value) in values {
            request.add_raw_property(object.into(), property(&self.node, object, name)?.0, value);
        }
        Ok(())
    }

    /// A request that turns the output on with a mode's blob, or off with 0.
    fn modeset(&self, blob: u64) -> Result<AtomicModeReq> {
        let mut request = AtomicModeReq::new();
        let crtc = if blob == 0 { 0 } else { u32::from(self.crtc).into() };
        let (width, height) = (self.size().width.into(), self.size().height.into());
        self.set(&mut request, self.connector, &[("CRTC_ID", crtc)])?;
        self.set(&mut request, self.crtc, &[("MODE_ID", blob), ("ACTIVE", u64::from(blob != 0))])?;
        self.set(&mut request, self.plane, &[("CRTC_ID", crtc), ("FB_ID", 0)])?;
        self.set(
            &mut request,
            self.plane,
            &[("SRC_X", 0), ("SRC_Y", 0), ("SRC_W", width << 16), ("SRC_H", height << 16)],
        )?;
        self.set(&mut request, self.plane, &[("CRTC_X", 0), ("CRTC_Y", 0), ("CRTC_W", width), ("CRTC_H", height)])?;
        Ok(request)
    }
}

/// The handle and the value of an object's property.
fn property(node: &Node, object: impl ResourceHandle, name: &str) -> Result<(control::property::Handle, u64)> {
    let is_named =
        |&(handle, _): &(_, _)| node.get_property(handle).is_ok_and(|it| it.name().to_bytes() == name.as_bytes());
    node.get_properties(object)?.into_iter().find(is_named).with_context(|| format!("KMS lacks the property {name}"))
}

pub struct Screen {
    output: Output,
    framebuffers: Vec<framebuffer::Handle>,
    mode_blob: u64,
    /// `FB_ID`, `IN_FENCE_FD` and `OUT_FENCE_PTR`.
    properties: [control::property::Handle; 3],
    is_on: bool,
    /// Goes in: the commands before a commit have ended.
    ready: SyncObject,
    /// Comes out: the commit's buffer is on the screen, so the one before it is free.
    flipped: SyncObject,
}

impl Screen {
    pub fn new(output: Output, display: Display, layout: &Layout, buffers: &[Buffer]) -> Result<Self> {
        let node = &output.node;
        let add = |fd: &OwnedFd| node.add_framebuffer(&Imported(layout, node.prime_fd_to_buffer(fd.as_fd())?), 24, 32);
        Ok(Self {
            framebuffers: buffers.iter().filter_map(Buffer::fd).map(add).collect::<Result<_, _>>()?,
            mode_blob: node.create_property_blob(&output.mode)?.into(),
            properties: [
                property(node, output.plane, "FB_ID")?.0,
                property(node, output.plane, "IN_FENCE_FD")?.0,
                property(node, output.crtc, "OUT_FENCE_PTR")?.0,
            ],
            is_on: false,
            ready: display.signaled_sync(EGL_SYNC_NATIVE_FENCE_ANDROID)?,
            flipped: display.signaled_sync(EGL_SYNC_NATIVE_FENCE_ANDROID)?,
            output,
        })
    }

    /// Shows a buffer once the context's commands so far have ended, and holds its later commands until then.
    #[allow(unsafe_code)]
    pub fn show(&mut self, buffer: usize, timeout: Duration) -> Result<()> {
        // KMS takes one commit at a time, and only a signalled sync can be rearmed.
        await_own(self.ready, timeout)?;
        await_own(self.flipped, timeout)?;
        self.ready.rearm(&[])?;
        let (in_fence, mut out_fence): (OwnedFd, RawFd) = (self.ready.dup_fence()?, -1);

        let (mut request, flags) = match self.is_on {
            true => (AtomicModeReq::new(), AtomicCommitFlags::NONBLOCK),
            false => (self.output.modeset(self.mode_blob)?, AtomicCommitFlags::ALLOW_MODESET),
        };
        let (Output { node, plane, crtc, .. }, [fb_id, in_fence_fd, out_fence_ptr]) = (&self.output, self.properties);
        request.add_raw_property((*plane).into(), fb_id, u32::from(self.framebuffers[buffer]).into());
        request.add_raw_property((*plane).into(), in_fence_fd, in_fence.as_raw_fd() as u64);
        request.add_raw_property((*crtc).into(), out_fence_ptr, (&raw mut out_fence).expose_provenance() as u64);
        // The kernel refuses for a moment after the out-fence, until it has finished with the last commit.
        let committed = node.atomic_commit(flags, request.clone()).or_else(|error| match error.raw_os_error() {
            Some(libc::EBUSY) => node.atomic_commit(flags - AtomicCommitFlags::NONBLOCK, request),
            _ => Err(error),
        });
        committed.context("the atomic commit failed; --no-kms shows nothing")?;
        self.is_on = true;

        ensure!(out_fence >= 0, "KMS gave no out-fence");
        // SAFETY: the commit has just made this fd for us.
        self.flipped.rearm_with_fence(unsafe { OwnedFd::from_raw_fd(out_fence) })?;
        Ok(self.flipped.server_wait()?)
    }

    /// Returns when the screen holds no buffer.
    pub fn turn_off(&mut self) -> Result<()> {
        if std::mem::take(&mut self.is_on) {
            self.output.node.atomic_commit(AtomicCommitFlags::ALLOW_MODESET, self.output.modeset(0)?)?;
        }
        Ok(())
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        let _ = self.ready.destroy().and(self.flipped.destroy());
    }
}

/// A dma-buf as the KMS device knows it.
struct Imported<'a>(&'a Layout, drm::buffer::Handle);

impl drm::buffer::Buffer for Imported<'_> {
    fn size(&self) -> (u32, u32) {
        (self.0.size.width, self.0.size.height)
    }

    fn format(&self) -> drm_fourcc::DrmFourcc {
        FORMAT
    }

    fn pitch(&self) -> u32 {
        self.0.pitch
    }

    fn handle(&self) -> drm::buffer::Handle {
        self.1
    }
}
