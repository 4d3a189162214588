//! Each extension that Fenceline serves, tried for real.

use std::ffi::c_void;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use anyhow::{Context as _, Result, ensure};
use drm::control::Device as _;
use fenceline_client::fd::is_readable_within;
use fenceline_client::raw::{EGLDisplay, EGLSync};
use fenceline_client::tokens::*;
use fenceline_client::{Context, FOREVER, SyncObject, Waited, check, egl};
use kernel_uapi::{sw_sync, sync_file};

use super::displays::Session;
use super::holding::{self, CannotHold};
use super::kernel::{SOCKET_LIMIT, TAINT, forced_source};
use super::report::{Check, Facts};
use crate::node::Node;

/// Long enough that a fence which signals early is caught.
const DRAWING: Duration = Duration::from_millis(20);
const COLOR: u32 = 0xff20_60c0;

/// A trial says what it did. It may wait for ever, since doctor times the probe.
type Trial = fn(&Session, &Context) -> Result<&'static str>;

pub struct Feature {
    pub extension: &'static str,
    trial: Trial,
}

pub const ALL: [Feature; 11] = [
    Feature { extension: "EGL_KHR_fence_sync", trial: fence },
    Feature { extension: "EGL_KHR_wait_sync", trial: server_wait },
    Feature { extension: "EGL_KHR_reusable_sync", trial: reusable },
    Feature { extension: "EGL_EXT_client_sync", trial: client },
    Feature { extension: "EGL_EXT_sync_reuse", trial: reuse },
    Feature { extension: "EGL_ANDROID_native_fence_sync", trial: native_fence },
    Feature { extension: "EGL_FENCELINE_shared_event", trial: shared_event },
    Feature { extension: "EGL_ANGLE_metal_shared_event_sync", trial: shared_event_sync },
    Feature { extension: "EGL_FENCELINE_drm_syncobj", trial: syncobj },
    Feature { extension: "EGL_FENCELINE_drm_binary_syncobj", trial: binary_syncobj },
    Feature { extension: "EGL_INTEL_native_event_objects", trial: events },
];

impl Feature {
    pub fn check(&self, session: &Session) -> Check {
        let name = self.extension;
        match &session.context {
            _ if !session.display.has_extension(name) => why_unlisted(name, &session.facts),
            Some(_) if self.would_taint(&session.facts) => Check::warning(
                name,
                format!("listed, but not tried, since {TAINT}"),
                "turn on the vgem source, or set FENCELINE_FENCES=sw_sync to try it all the same",
            ),
            Some(context) => {
                match context.make_current().map_err(Into::into).and_then(|()| (self.trial)(session, context)) {
                    Err(error) if error.is::<CannotHold>() => CannotHold::warning(name),
                    outcome => Check::tried(name, outcome),
                }
            }
            None => Check::warning(name, "listed, but not tried", "doctor needs a renderer with OpenGL ES 3.0"),
        }
    }

    /// Whether the trial would taint the kernel, by a source that the user did not ask for.
    fn would_taint(&self, facts: &Facts) -> bool {
        let exports_a_frame = match self.extension {
            "EGL_ANDROID_native_fence_sync" | "EGL_FENCELINE_drm_syncobj" | "EGL_FENCELINE_drm_binary_syncobj" => true,
            "EGL_ANGLE_metal_shared_event_sync" => facts.node.is_some(),
            _ => false,
        };
        let is_unasked = facts.fences.as_deref() == Some("sw_sync") && forced_source().is_none();
        exports_a_frame && is_unasked && sw_sync::taints_kernel()
    }
}

fn why_unlisted(name: &str, facts: &Facts) -> Check {
    match name {
        "EGL_ANDROID_native_fence_sync" => match forced_source() {
            Some(forced) => Check::off(
                name,
                format!("FENCELINE_FENCES asks for {forced}, which is not available"),
                "unset it, or mend that source",
            ),
            None if facts.is_software() => Check::off(
                name,
                "there is no source of fence fds",
                format!(
                    "mend one of the sources (vgem needs no GPU or root), or set FENCELINE_FENCES=socket, which needs \
                     no device; {SOCKET_LIMIT}"
                ),
            ),
            None => Check::off(
                name,
                "Mesa's driver for this GPU has no native fences, and on a GPU no other source is taken unasked",
                "none is needed; for one program that needs them, name an available source in FENCELINE_FENCES",
            ),
        },
        "EGL_FENCELINE_drm_syncobj" if facts.node.is_some() => Check::off(
            name,
            "the kernel's driver for the render node has binary syncobjs, but no timelines",
            "use EGL_FENCELINE_drm_binary_syncobj; shared events work all the same, in shared memory",
        ),
        "EGL_FENCELINE_drm_syncobj" | "EGL_FENCELINE_drm_binary_syncobj" => Check::off(
            name,
            "no render node that you can open has binary or timeline syncobjs",
            "join the group of a GPU's render node; in a virtual machine, add a virtio-gpu device",
        ),
        _ => Check::off(name, "the display does not list it", "use a Fenceline and a command of the same version"),
    }
}

fn is_pending(sync: SyncObject) -> Result<()> {
    ensure!(sync.wait(Duration::ZERO)? == Waited::TimedOut && !sync.is_signaled()?, "a sync signalled too early");
    Ok(())
}

fn signals(sync: SyncObject) -> Result<()> {
    ensure!(sync.wait(FOREVER)? == Waited::Satisfied && sync.is_signaled()?, "a sync did not signal");
    Ok(())
}

/// Draws for a while, and checks that `wait` returns only when that is over.
fn after_drawing(context: &Context, wait: impl FnOnce() -> Result<()>) -> Result<()> {
    let drawing = context.watched_draw(DRAWING, COLOR);
    wait()?;
    ensure!(drawing.is_finished(), "it signalled before the drawing had ended");
    ensure!(context.pixels().iter().all(|&pixel| pixel == COLOR), "the renderer drew the wrong pixels");
    Ok(())
}

fn fence(session: &Session, context: &Context) -> Result<&'static str> {
    after_drawing(context, || {
        let sync = session.display.fence().context("eglCreateSync")?;
        signals(sync)?;
        Ok(sync.destroy()?)
    })?;
    Ok("a fence signalled after its drawing")
}

fn server_wait(session: &Session, context: &Context) -> Result<&'static str> {
    after_drawing(context, || {
        let (first, other) = (session.display.fence()?, Context::new(session.display)?);
        first.server_wait().context("eglWaitSync")?;
        other.clear(COLOR);
        let second = session.display.fence()?;
        signals(second)?;
        context.make_current()?;
        Ok(first.destroy().and(second.destroy())?)
    })?;
    holding::try_out(session, context)?;
    Ok("one context waited for another, and was held for a signal while its caller went on")
}

fn reusable(session: &Session, _: &Context) -> Result<&'static str> {
    let sync = session.display.reusable_sync().context("eglCreateSync")?;
    is_pending(sync)?;
    sync.signal().context("eglSignalSyncKHR")?;
    signals(sync)?;
    sync.set_status(EGL_UNSIGNALED).context("eglSignalSyncKHR")?;
    is_pending(sync)?;
    sync.destroy()?;
    Ok("signalled and reset a sync")
}

fn client(session: &Session, _: &Context) -> Result<&'static str> {
    let sync = session.display.create_sync(EGL_SYNC_CLIENT_EXT, &[]).context("eglCreateSync")?;
    is_pending(sync)?;
    sync.client_signal(&[]).context("eglClientSignalSyncEXT")?;
    signals(sync)?;
    sync.destroy()?;
    Ok("signalled a sync")
}

fn reuse(session: &Session, context: &Context) -> Result<&'static str> {
    let sync = session.display.signaled_sync(EGL_SYNC_FENCE).context("eglCreateSync")?;
    for _ in 0..2 {
        after_drawing(context, || sync.rearm(&[]).context("eglUnsignalSyncEXT").and_then(|()| signals(sync)))?;
    }
    sync.destroy()?;
    Ok("rearmed one fence for two frames")
}

fn native_fence(session: &Session, context: &Context) -> Result<&'static str> {
    let is_socket = session.facts.fences.as_deref() == Some("socket");
    after_drawing(context, || {
        let placed = session.display.native_fence().context("eglCreateSync")?;
        let fd = placed.dup_fence().context("eglDupNativeFenceFDANDROID")?;
        let imported = session.display.import_fence(fd.try_clone()?).context("importing the fd")?;
        signals(imported)?;
        ensure!(is_readable_within(&fd, Duration::ZERO)?, "the fd is not readable");
        if !is_socket {
            let status = sync_file::status(fd.as_fd()).context("the fd is no sync_file")?;
            ensure!(status == sync_file::Status::Signalled, "the sync_file is {status:?}");
        }
        Ok(placed.destroy().and(imported.destroy())?)
    })?;
    Ok("exported a fence fd, imported it, and saw it signal after its drawing")
}

fn shared_event(session: &Session, _: &Context) -> Result<&'static str> {
    const VALUE: u64 = 1 << 40;
    let event = session.display.create_event().context("eglCreateSharedEventFENCELINE")?;
    let twin = session.display.import_event(event.dup_fd()?).context("importing the event's fd")?;
    ensure!(twin.wait(VALUE, Duration::ZERO)? == Waited::TimedOut, "an event rose too early");
    event.signal(VALUE)?;
    ensure!(twin.wait(VALUE, FOREVER)? == Waited::Satisfied && twin.value()? == VALUE, "the value did not arrive");
    event.release().and(twin.release())?;
    Ok("passed a value through an event's fd")
}

fn shared_event_sync(session: &Session, context: &Context) -> Result<&'static str> {
    let event = session.display.create_event().context("eglCreateSharedEventFENCELINE")?;
    let watcher = session.display.watch_event(event, 1).context("eglCreateSync")?;
    is_pending(watcher)?;
    after_drawing(context, || {
        session.display.signal_after_commands(event, 1).context("eglCreateSync")?.destroy()?;
        signals(watcher)
    })?;
    watcher.destroy().and(event.release())?;
    Ok("the end of a drawing raised an event")
}

fn open_node(session: &Session) -> Result<Node> {
    Ok(Node::open(Path::new(session.facts.node.as_deref().context("the driver names no node")?))?)
}

fn syncobj(session: &Session, context: &Context) -> Result<&'static str> {
    let node = open_node(session)?;
    after_drawing(context, || {
        let sync = session.display.fence().context("eglCreateSync")?;
        let point = sync.dup_timeline_point().context("eglDupTimelinePointFENCELINE")?;
        for (fd, point) in [point, (sync.dup_syncobj().context("eglDupSyncobjFENCELINE")?, 0)] {
            let handle = node.fd_to_syncobj(fd.as_fd(), false).context("the fd is no syncobj")?;
            let (all, for_submit, only_available) = (true, true, false);
            node.syncobj_timeline_wait(&[handle], &[point], i64::MAX, all, for_submit, only_available)?;
        }
        Ok(sync.destroy()?)
    })?;
    Ok("waited in the kernel for a timeline point and for a sync's own syncobj")
}

fn binary_syncobj(session: &Session, context: &Context) -> Result<&'static str> {
    let (node, sync) = (open_node(session)?, session.display.signaled_sync(EGL_SYNC_FENCE).context("eglCreateSync")?);
    let fd = sync.dup_syncobj().context("eglDupSyncobjFENCELINE")?;
    let handle = node.fd_to_syncobj(fd.as_fd(), false).context("the fd is no syncobj")?;
    for _ in 0..2 {
        after_drawing(context, || {
            sync.rearm(&[]).context("eglUnsignalSyncEXT")?;
            let (all, for_submit) = (true, true);
            Ok(node.syncobj_wait(&[handle], i64::MAX, all, for_submit).map(drop)?)
        })?;
        signals(sync)?;
    }
    sync.destroy()?;
    Ok("waited in the kernel for one sync's syncobj through two rearms")
}

#[allow(unsafe_code)]
fn events(session: &Session, _: &Context) -> Result<&'static str> {
    static CALLS: AtomicU32 = AtomicU32::new(0);
    extern "C" fn count(_: EGLDisplay, _: EGLSync, _: *mut c_void) {
        // Relaxed: callbacks run on the dispatching thread.
        CALLS.fetch_add(1, Ordering::Relaxed);
    }
    let (display, sync) = (session.display.raw(), session.display.reusable_sync()?);
    let (mut fd, mut objects) = (-1, 0);
    // SAFETY: the callback reads none of its arguments, `fd` has room for the one object asked for, and the driver
    // keeps that fd open while the display is initialised.
    unsafe {
        check(egl().eglSetSyncCallbackFENCELINE(display, sync.raw(), Some(count), null_mut()) == EGL_TRUE)?;
        check(egl().eglPrepareForEventsWaitINTEL(display, &mut fd, 1, &mut objects, null_mut()) == EGL_TRUE)?;
        ensure!(fd >= 0, "the driver gave no fd to poll");
        sync.signal()?;
        while CALLS.load(Ordering::Relaxed) == 0 {
            is_readable_within(BorrowedFd::borrow_raw(fd), FOREVER)?;
            check(egl().eglDispatchEventsINTEL(display) == EGL_TRUE)?;
        }
    }
    sync.destroy()?;
    Ok("a signal woke poll, and reached its EGL_FENCELINE_events callback")
}
