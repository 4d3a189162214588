//! Asking about a sync, and waiting for it.
//!
//! Each works on a clone of the arming with no lock held, and then records in the slot what it has learnt.

use super::SyncRef;
use super::arming::{Armed, Arming};
use crate::egl::error::{Code, Result};
use crate::egl::session::Session;
use crate::egl::{debug, trace};
use crate::host;
use crate::khronos::EGLint;
use crate::khronos::tokens;
use crate::pipe::{Context, Fence};
use crate::util::fault;
use crate::util::time::{Deadline, Waited};

/// A sync as it was at one moment.
pub(super) struct Snapshot {
    pub armed: Armed,
    serial: u32,
    signalled: bool,
}

impl SyncRef<'_> {
    pub(super) fn snapshot(&self) -> Result<Snapshot> {
        let sync = self.lock()?;
        Ok(Snapshot { armed: sync.armed.clone(), serial: sync.serial, signalled: sync.is_signalled() })
    }

    /// Whether the snapshot's arming has signalled. If `probe` finds that it has, the sync says so from now on.
    pub(super) fn confirm(&self, seen: &Snapshot, probe: impl FnOnce(&Arming) -> fault::Result<bool>) -> Result<bool> {
        if seen.signalled {
            return Ok(true);
        }
        if !probe(&seen.armed.arming)? {
            return Ok(false);
        }
        if let Some(sync) =
            self.slot.lock(self.handle).filter(|sync| sync.serial == seen.serial && !sync.is_signalled())
        {
            let label = sync.label;
            sync.signal();
            if debug::is_heard()
                && let Some(code) = seen.armed.arming.fences().find_map(Fence::failure)
            {
                debug::report_failed_fence(code, label);
            }
        }
        Ok(true)
    }

    /// The status, if the lookup has given it: of a sync that is known to be signalled, or of the application's own.
    pub fn known_status(&self) -> Option<bool> {
        let signalled = self.summary.is_signalled();
        (signalled || (self.kind().signaller.is_some() && !self.summary.is_settling())).then_some(signalled)
    }

    pub fn is_signalled(&self) -> Result<bool> {
        self.known_status().map_or_else(|| self.poll(), Ok)
    }

    #[inline(never)]
    fn poll(self) -> Result<bool> {
        self.confirm(&self.snapshot()?, Arming::poll)
    }

    /// Brings the status up to date as far as that is sure not to block.
    pub(super) fn refresh(&self) -> Result<()> {
        self.confirm(&self.snapshot()?, |arming| Ok(arming.glance())).map(drop)
    }

    fn finish(&self, seen: &Snapshot, deadline: Deadline, session: &Session) -> Result<Waited> {
        if seen.armed.arming.is_applications() && !seen.signalled {
            return Ok(self.slot.wait(self.handle, seen.serial, deadline));
        }
        let signalled =
            self.confirm(seen, |arming| Ok(arming.finish(deadline, &session.scope)? == Waited::Signalled))?;
        Ok(if signalled { Waited::Signalled } else { Waited::TimedOut })
    }

    /// `eglClientWaitSync`.
    #[inline(always)]
    pub fn client_wait(self, flags: EGLint, timeout: u64) -> Result<Waited> {
        if self.summary.is_signalled() && !trace::is_on() { Ok(Waited::Signalled) } else { self.block(flags, timeout) }
    }

    #[inline(never)]
    fn block(self, flags: EGLint, timeout: u64) -> Result<Waited> {
        let deadline = Deadline::after(timeout);
        // The session before the arming, so that it is not one that began after the arming's had ended.
        let session = self.display.session()?;
        let seen = self.snapshot()?;
        trace::wait("eglClientWaitSync", self.handle.0, seen.serial, || {
            if flags & tokens::SYNC_FLUSH_COMMANDS_BIT != 0 {
                if self.confirm(&seen, |arming| Ok(arming.glance()))? {
                    return Ok(Waited::Signalled);
                }
                host::flush();
            }
            match timeout {
                0 if self.confirm(&seen, Arming::poll)? => Ok(Waited::Signalled),
                0 => Ok(Waited::TimedOut),
                _ => self.finish(&seen, deadline, &session),
            }
        })
    }

    /// `eglWaitSync`. What the context cannot queue, the caller waits for.
    pub fn server_wait(&self, flags: EGLint) -> Result<()> {
        if !self.kind().allows_server_wait {
            return Err(Code::BadAccess.because("no context can wait for a client sync"));
        }
        let session = self.display.session()?;
        let context = session.current_context()?;
        if flags != 0 {
            return Err(Code::BadParameter.because("the flags are not 0"));
        }
        let seen = self.snapshot()?;
        let waited = trace::wait("eglWaitSync", self.handle.0, seen.serial, || {
            if self.confirm(&seen, |arming| Ok(arming.glance()))? {
                return Ok(Waited::Signalled);
            }
            if seen.armed.arming.is_applications() {
                return self.finish(&seen, Deadline::NEVER, &session);
            }
            for fence in seen.armed.arming.fences().skip(ordered_by_itself(&seen.armed.arming, &*context)) {
                if !context.fence_server_sync(fence) {
                    let _ = fence.finish(Deadline::NEVER, &session.scope)?;
                }
            }
            Ok(Waited::Signalled)
        });
        waited.map(drop)
    }
}

/// How many of the arming's fences the context need not wait for, since it runs its own commands in order.
fn ordered_by_itself(arming: &Arming, context: &dyn Context) -> usize {
    match (arming.command().filter(|point| std::ptr::addr_eq(&*point.context, context)), arming.event()) {
        (None, _) => 0,
        (Some(point), Some(event)) if event.timeline.depends_only_on(point.context_id()) => 2,
        (Some(_), _) => 1,
    }
}
