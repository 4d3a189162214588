//! Handing a sync to the outside: as an fd, a shared event, an event or a callback.

use std::os::fd::OwnedFd;

use super::SyncRef;
use crate::egl::debug;
use crate::egl::error::{Code, Error, Result};
use crate::egl::events::{Handler, Subscription};
use crate::egl::session::Session;
use crate::egl::table::Locked;
use crate::hold;
use crate::pipe::{Callback, FenceRef, Interrupt, Waited};
use crate::trace;

const NO_SYNCOBJS: Error = Code::BadMatch.because("the display has no device with syncobjs");
const NO_TIMELINES: Error = Code::BadMatch.because("the display has no device with timeline syncobjs");

impl SyncRef<'_> {
    fn fence(&self) -> Result<Option<FenceRef>> {
        Ok(self.lock()?.arming.fence.clone())
    }

    /// As `fence`, but it waits out a hold that keeps the sync's fence command from the driver: the kernel
    /// takes no fence for work that may never be submitted. It comes with its arming's serial.
    fn placed_fence(&self, call: &str, session: &Session) -> Result<Option<(FenceRef, u32)>> {
        let (fence, serial) = self.lock().map(|sync| (sync.arming.fence.clone(), sync.arming.serial))?;
        let Some(fence) = fence else { return Ok(None) };
        if hold::is_behind_hold(&fence) {
            let interrupt = Some(&session.interrupt);
            let wait = || fence.unwrap()[0].wait_submitted(interrupt).map(|()| Waited::Signalled);
            let _ = trace::wait(call, self.handle.0, serial, wait)?;
        }
        Interrupt::check(Some(&session.interrupt))?;
        Ok(Some((hold::placed(fence)?, serial)))
    }

    /// Brings the status up to date, and then runs `attempt`, which adds a callback to the fence if that is pending.
    fn attach<T>(&self, session: &Session, attempt: impl Fn(&mut Locked<'_>) -> Result<T>) -> Result<T> {
        let seen = self.snapshot()?;
        self.poll(&seen)?;
        let locked_attempt = || attempt(&mut self.lock()?);
        locked_attempt().or_else(|error| {
            session.wait_instead(seen.fence.as_ref(), error)?;
            locked_attempt()
        })
    }

    /// `eglDupNativeFenceFDANDROID`.
    pub fn dup_sync_file(&self) -> Result<OwnedFd> {
        let session = self.display.session()?;
        let placed = || self.placed_fence("eglDupNativeFenceFDANDROID", &session);
        let fence = self.kind().exports_sync_file.then(placed).transpose()?.flatten();
        let (fence, serial) = fence.ok_or(Code::BadParameter.because("the sync has no native fence"))?;
        debug::report_warning(&fence, || self.label());
        let fd = session.screen.fence_get_fd(&fence, &session.interrupt)?;
        trace::export(self.handle.0, serial, &fd);
        Ok(fd)
    }

    /// `eglDupTimelinePointFENCELINE`.
    pub fn dup_timeline_point(&self) -> Result<(OwnedFd, u64)> {
        let session = self.display.session()?;
        session.screen.caps().has_timelines.then_some(()).ok_or(NO_TIMELINES)?;
        let fence = self.placed_fence("eglDupTimelinePointFENCELINE", &session)?;
        let point = fence.map(|(fence, _)| session.screen.fence_get_point(&fence)).transpose()?;
        point.flatten().ok_or(Code::BadMatch.because("the sync has no fence command"))
    }

    /// `eglDupSyncobjFENCELINE`.
    pub fn dup_syncobj(&self) -> Result<OwnedFd> {
        let session = self.display.session()?;
        session.screen.caps().node.as_ref().ok_or(NO_SYNCOBJS)?;
        self.fence()?.inspect(|fence| session.screen.fence_move_to_timeline(fence));
        self.attach(&session, |sync| {
            let pending = sync.pending_fence();
            Ok(sync.outputs.get_or_insert_default().export_syncobj(&*session.screen, pending.as_ref())?)
        })
    }

    /// `eglCopyMetalSharedEventANGLE`.
    pub fn copy_event(&self) -> Result<usize> {
        let sync = self.lock()?;
        Ok(sync.arming.event.as_ref().ok_or(Code::BadParameter.because("the sync has no shared event"))?.hand_out())
    }

    /// `eglSetSyncCallbackFENCELINE`.
    pub fn set_handler(&self, handler: Option<Handler>) -> Result<()> {
        let session = self.display.session()?;
        let old = match handler {
            None => self.lock()?.subscribe(None),
            Some(handler) => self.attach(&session, |sync| {
                let new = Subscription::new(&session.events, handler.clone());
                match sync.pending_fence() {
                    Some(fence) => new.add_to(&fence)?,
                    None => new.callback.run(),
                }
                Ok(sync.subscribe(Some(new)))
            })?,
        };
        old.inspect(Subscription::await_handler);
        Ok(())
    }

    /// Runs `callback` once the current arming has signalled, whatever becomes of the sync. Keep the result until
    /// then: it holds what the arming waits for.
    pub fn add_callback(&self, callback: &Callback) -> Result<Box<dyn Send>> {
        self.attach(&*self.display.session()?, |sync| {
            match sync.pending_fence() {
                Some(fence) => fence.add_callback(callback, None)?,
                None => callback.run(),
            }
            Ok(Box::new(sync.arming.clone()) as Box<dyn Send>)
        })
    }
}
