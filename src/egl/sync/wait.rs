//! Asking about a sync, and waiting for it.
//!
//! Each works on a clone of the arming with no lock held, and then records in the slot what it has learnt.

use std::sync::Arc;

use super::SyncRef;
use crate::egl::arming::Arming;
use crate::egl::debug;
use crate::egl::display::Display;
use crate::egl::error::{Code, Result};
use crate::egl::session::{NO_CONTEXT, Session};
use crate::egl::types::ServerWait;
use crate::hold::{self, Holder, Wait};
use crate::host;
use crate::khronos::{EGLint, tokens};
use crate::pipe::{FenceRef, Waited};
use crate::trace;
use crate::util::time::Deadline;

impl SyncRef<'_> {
    /// The arming, with no fence if that is known to have signalled.
    pub(super) fn snapshot(&self) -> Result<Arming> {
        let mut sync = self.lock()?;
        Ok(Arming { fence: sync.pending_fence(), event: sync.arming.event.clone(), ..sync.arming })
    }

    /// The fence of arming `serial` has signalled, so the sync says so from now on.
    fn confirm(&self, serial: u32, fence: &FenceRef) {
        let Some(sync) = self.slot.lock(self.handle) else { return };
        if sync.arming.serial == serial && !sync.is_signalled() {
            let label = sync.label;
            sync.signal();
            if debug::is_heard()
                && let Some(code) = fence.error()
            {
                debug::report_failed_fence(code, label);
            }
        }
    }

    pub(super) fn poll(&self, seen: &Arming) -> Result<bool> {
        let Some(fence) = &seen.fence else { return Ok(true) };
        let is_signalled = fence.is_signalled()?.then(|| self.confirm(seen.serial, fence)).is_some();
        debug::report_warning(fence, || self.label());
        Ok(is_signalled)
    }

    /// The status, if no fence need be asked: of a sync that is known to be signalled, or of the application's own.
    pub fn known_status(&self) -> Option<bool> {
        if self.summary.is_signalled() {
            return Some(true);
        }
        // The lock waits out a signal whose callbacks are running: those whom they tell may be asking.
        self.kind().signaller.and_then(|_| self.slot.lock(self.handle)).map(|sync| sync.is_signalled())
    }

    pub fn is_signalled(&self) -> Result<bool> {
        self.known_status().map_or_else(|| self.poll(&self.snapshot()?), Ok)
    }

    fn finish(&self, seen: &Arming, deadline: Deadline, session: &Session) -> Result<Waited> {
        let Some(fence) = &seen.fence else { return Ok(Waited::Signalled) };
        // `eglTerminate` destroys the sync, and that counts as the application's signal.
        if self.kind().signaller.is_some() {
            return Ok(fence.wait(deadline, None)?);
        }
        let waited = fence.wait(deadline, Some(&session.interrupt))?;
        if waited == Waited::Signalled {
            self.confirm(seen.serial, fence);
        }
        debug::report_warning(fence, || self.label());
        Ok(waited)
    }

    /// `eglClientWaitSync`.
    pub fn client_wait(self, flags: EGLint, timeout: u64) -> Result<Waited> {
        if self.summary.is_signalled() && !trace::is_on() {
            return Ok(Waited::Signalled);
        }
        let deadline = Deadline::after(timeout);
        // The session before the arming, so that it is not one that began after the arming's had ended.
        let session = self.display.session()?;
        let seen = self.snapshot()?;
        trace::wait("eglClientWaitSync", self.handle.0, seen.serial, || {
            // A fence command was flushed when it was placed, so Mesa does not cut the next frame in two for it.
            let needs_flush = |fence: &FenceRef| fence.unwrap()[0].context().is_none();
            if flags & tokens::SYNC_FLUSH_COMMANDS_BIT != 0 && seen.fence.as_ref().is_some_and(needs_flush) {
                if self.poll(&seen)? {
                    return Ok(Waited::Signalled);
                }
                // A held context is flushed whenever it gets to a wait, or to the end of its recording.
                if !hold::is_held() {
                    host::flush();
                }
            }
            match timeout {
                0 if self.poll(&seen)? => Ok(Waited::Signalled),
                0 => Ok(Waited::TimedOut),
                _ => self.finish(&seen, deadline, &session),
            }
        })
    }

    /// `eglWaitSync`. What the context cannot queue, it is held for, or else the caller waits for.
    pub fn server_wait(&self, flags: EGLint) -> Result<()> {
        if self.kind().server_wait == ServerWait::IsRefused {
            return Err(Code::BadAccess.because("no context can wait for a client sync"));
        }
        let session = self.display.session()?;
        // As on Mesa, the context may be of another display, even one that has been terminated.
        let (display, context) = host::current().ok_or(NO_CONTEXT)?;
        let holder = Display::find(display).ok_or(NO_CONTEXT)?.session().ok().map(|theirs| Holder {
            display,
            context,
            driver: theirs.context(context),
            has_images: Arc::clone(&theirs.has_images),
        });
        if flags != 0 {
            return Err(Code::BadParameter.because("the flags are not 0"));
        }
        let seen = self.snapshot()?;
        let mut fence = seen.fence.clone();
        // Mesa hands even a signalled native fence to the GPU, and that shows in the flags of later submits.
        if fence.is_none() && self.kind().token == tokens::SYNC_NATIVE_FENCE {
            let sync = self.lock()?;
            fence = sync.arming.fence.as_ref().filter(|_| sync.arming.serial == seen.serial).cloned();
        }
        let is_taken = match (&fence, holder) {
            (Some(fence), Some(holder)) => self.hand_to_context(&seen, fence, holder)?,
            _ => false,
        };
        // The trace shows a hold in place of a wait that a signal would end.
        let wait = || if is_taken { Ok(Waited::Signalled) } else { self.finish(&seen, Deadline::NEVER, &session) };
        if hold::is_held() { wait() } else { trace::wait("eglWaitSync", self.handle.0, seen.serial, wait) }.map(drop)
    }

    /// Whether the context's later commands now wait for the fence, with no wait of the caller's.
    fn hand_to_context(&self, seen: &Arming, fence: &FenceRef, holder: Holder) -> Result<bool> {
        let wait =
            || Wait { fence: fence.clone(), keep: Arc::new(seen.event.clone()), awaited: (self.handle.0, seen.serial) };
        if hold::record_wait(wait) || fence.unwrap().iter().all(|part| holder.driver.fence_server_sync(part)) {
            return Ok(true);
        }
        let may_deadlock = self.kind().server_wait == ServerWait::Holds || hold::is_behind_hold(fence);
        Ok(may_deadlock && (self.poll(seen)? || hold::begin(holder, wait())))
    }
}
