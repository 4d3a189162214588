//! Handing a sync to the outside: as an fd, a shared event, a callback or a follower.

use std::os::fd::OwnedFd;

use super::SyncRef;
use super::arming::Arming;
use super::follower::{Action, Follower};
use super::mirror::Mirror;
use super::outlets::Listener;
use crate::egl::error::{Code, Error, Result};
use crate::egl::events::Callback;
use crate::winsys::sync_file::duplicate;

const NO_SYNCOBJS: Error = Code::BadMatch.because("the display has no device with timeline syncobjs");

impl SyncRef<'_> {
    /// `eglDupNativeFenceFDANDROID`.
    pub fn dup_sync_file(&self) -> Result<OwnedFd> {
        let session = self.display.session()?;
        match self.snapshot()?.armed.arming {
            Arming::Command(point) if self.kind().exports_sync_file => {
                Ok(point.context.fence_get_fd(point.value, &session.scope)?)
            }
            Arming::File(file) if self.kind().exports_sync_file => Ok(duplicate(&file)?),
            _ => Err(Code::BadParameter.because("the sync has no native fence")),
        }
    }

    /// `eglDupTimelinePointFENCELINE`.
    pub fn dup_timeline_point(&self) -> Result<(OwnedFd, u64)> {
        self.display.session()?.screen.device().ok_or(NO_SYNCOBJS)?;
        let seen = self.snapshot()?;
        let point = seen.armed.arming.command().ok_or(Code::BadMatch.because("the sync has no fence command"))?;
        Ok((point.context.timeline_get_fd()?, point.value))
    }

    /// `eglDupSyncobjFENCELINE`.
    pub fn dup_syncobj(&self) -> Result<OwnedFd> {
        let session = self.display.session()?;
        let device = session.screen.device().ok_or(NO_SYNCOBJS)?;
        self.refresh()?;
        let mut sync = self.lock()?;
        if let Some(mirror) = sync.outlets.as_ref().and_then(|outlets| outlets.mirror.as_ref()) {
            return Ok(mirror.export()?);
        }
        let mirror = Mirror::new(device)?;
        let fd = mirror.export()?;
        if !sync.is_signalled() {
            mirror.prepare(&sync.armed.arming, &session.scope.background)?;
            mirror.confirm(&sync.armed.arming, &session.scope.background)?;
        }
        sync.outlets.get_or_insert_default().mirror = Some(mirror);
        Ok(fd)
    }

    /// `eglCopyMetalSharedEventANGLE`.
    pub fn copy_event(&self) -> Result<usize> {
        let sync = self.lock()?;
        Ok(sync.armed.arming.event().ok_or(Code::BadParameter.because("the sync has no shared event"))?.hand_out())
    }

    /// `eglSetSyncCallbackFENCELINE`.
    pub fn set_callback(&self, callback: Option<Callback>) -> Result<()> {
        let session = self.display.session()?;
        let new = callback.map(|callback| Listener::new(&session.events, callback));
        if new.is_some() {
            self.refresh()?;
        }
        let mut sync = self.lock()?;
        match &new {
            Some(listener) if sync.is_signalled() => listener.announce(),
            Some(listener) => listener.follower.follow(&sync.armed.arming, &*session.events)?,
            None => {}
        }
        let old = std::mem::replace(&mut sync.outlets.get_or_insert_default().listener, new);
        let old = old.map(|listener| listener.stop(&sync.armed.arming));
        drop(sync);
        if let Some(old) = old {
            old.await_callback();
        }
        Ok(())
    }

    /// Runs `action` once the current arming has signalled, whatever becomes of the sync. Keep the result until then:
    /// it holds what the arming waits for.
    pub fn follow(&self, action: Action) -> Result<Box<dyn Send>> {
        let session = self.display.session()?;
        self.refresh()?;
        let mut sync = self.lock()?;
        if sync.is_signalled() {
            action();
            return Ok(Box::new(()));
        }
        let follower = Follower::new(action);
        follower.follow(&sync.armed.arming, &session.scope.background)?;
        sync.outlets.get_or_insert_default().followers.push(follower);
        Ok(Box::new(sync.armed.arming.clone()))
    }
}
