//! Creating, rearming, signalling and destroying a sync.
//!
//! A new arming is planned with no lock held, since that calls Mesa or OpenCL, and is then installed under the lock.

use super::arming::{Armed, Arming};
use super::follower::Follower;
use super::mirror::Mirror;
use super::slot::Locked;
use super::{Handle, SyncRef};
use crate::egl::attribs::{Attribs, Names};
use crate::egl::error::{Code, Error, Result};
use crate::egl::session::Session;
use crate::egl::types::{Door, KINDS, Plan, Request, Signaller, Start};
use crate::egl::{Display, trace};
use crate::khronos::EGLenum;
use crate::khronos::tokens;

const UNSIGNALLED: Error = Code::BadAccess.because("the sync is not signalled");

/// Whether an arming can go into a sync without outlets with nothing to tell, and nothing to fail.
#[inline(always)]
fn is_simple(arming: &Arming) -> bool {
    matches!(arming, Arming::Application | Arming::Command(_)) && !trace::is_on()
}

#[inline(always)]
fn is_plain(sync: &Locked<'_>, arming: &Arming) -> bool {
    sync.outlets.is_none() && is_simple(arming)
}

/// Gives a signalled sync the plan's arming, and leaves the old one in the plan. On failure nothing has changed.
#[inline(always)]
fn install(sync: &mut Locked<'_>, plan: &mut Plan, session: &Session) -> Result<()> {
    let plain = is_plain(sync, &plan.armed.arming);
    if !plain {
        connect(sync, &plan.armed.arming, session)?;
    }
    std::mem::swap(&mut sync.armed, &mut plan.armed);
    sync.restart(plain && plan.start == Start::Finished);
    Ok(())
}

/// Ties a new arming to the outside.
#[inline(never)]
fn connect(sync: &mut Locked<'_>, arming: &Arming, session: &Session) -> Result<()> {
    let promise = || match arming {
        Arming::Event(goal, Some(command)) => Ok(goal.promise(command, &session.scope.background)?.then_some(goal)),
        _ => Ok(None),
    };
    let has_mirror = sync.outlets.as_ref().is_some_and(|outlets| outlets.mirror.is_some());
    let needs_mirror = session.screen.device().filter(|_| !has_mirror && matches!(arming, Arming::File(_)));
    if let Some(device) = needs_mirror {
        sync.outlets.get_or_insert_default().mirror = Some(Mirror::new(device)?);
    }
    match &mut sync.outlets {
        None => Ok(promise().map(drop)?),
        Some(outlets) => Ok(outlets.rearm(arming, session, promise).inspect_err(|_| {
            outlets.mirror.take_if(|_| !has_mirror);
        })?),
    }
}

/// Records the sync's new arming, and follows it so as to record when it really signals.
#[cold]
fn trace_arming(sync: &mut Locked<'_>, handle: Handle, session: &Session) {
    let serial = sync.serial;
    trace::arming("arm", handle.0, serial);
    let follower = Follower::new(Box::new(move || trace::arming("signal", handle.0, serial)));
    if follower.follow(&sync.armed.arming, &session.scope.background).is_ok() {
        sync.outlets.get_or_insert_default().followers.push(follower);
    }
}

impl Display {
    /// `eglCreateSync` and its KHR forms.
    pub fn create_sync(&self, door: Door, token: EGLenum, attribs: &Attribs) -> Result<Handle> {
        let session = self.session()?;
        let Some(kind) = KINDS.iter().position(|kind| kind.token == token && (kind.is_offered)(&session)) else {
            // EGL 1.5 changed this error.
            let code = if door == Door::CreateSync { Code::BadParameter } else { Code::BadAttribute };
            return Err(code.because("the display has no such sync type"));
        };
        attribs.allow(KINDS[kind].creation_attribs)?;
        let plan = (KINDS[kind].plan)(&Request { session: &session, door, attribs, sync: None })?;
        self.insert(&session, kind, plan)
    }

    #[inline(always)]
    pub(in crate::egl) fn insert(&self, session: &Session, kind: usize, plan: Plan) -> Result<Handle> {
        if plan.takes.is_some() || !is_simple(&plan.armed.arming) {
            return self.insert_and_connect(session, kind, plan);
        }
        self.occupy(session, kind, plan.armed, plan.start).map(|(_, handle)| handle)
    }

    #[inline(always)]
    fn occupy(&self, session: &Session, kind: usize, armed: Armed, start: Start) -> Result<(Locked<'_>, Handle)> {
        let (slot, handle) = self.syncs.reserve()?;
        let sync = slot.occupy(kind as u8, armed, start);
        // Checked under the slot's lock: either `eglTerminate` finds this sync, or we find that it has begun.
        match session.scope.check() {
            Ok(()) => Ok((sync, handle)),
            Err(fault) => Err(self.withdraw(sync, handle, fault.into())),
        }
    }

    #[cold]
    fn withdraw(&self, sync: Locked<'_>, handle: Handle, error: Error) -> Error {
        sync.vacate();
        self.syncs.release(handle);
        error
    }

    #[inline(never)]
    fn insert_and_connect(&self, session: &Session, kind: usize, mut plan: Plan) -> Result<Handle> {
        let nothing = Armed { arming: Arming::Nothing, condition: None };
        let (mut sync, handle) = self.occupy(session, kind, nothing, Start::Unarmed)?;
        if plan.start == Start::Unarmed {
            std::mem::swap(&mut sync.armed, &mut plan.armed);
        } else if let Err(error) = install(&mut sync, &mut plan, session) {
            return Err(self.withdraw(sync, handle, error));
        }
        trace::note("create", handle.0, "type", KINDS[kind].name);
        if trace::is_on() && plan.start != Start::Unarmed {
            trace_arming(&mut sync, handle, session);
        }
        drop(sync);
        plan.succeed();
        Ok(handle)
    }

    /// Never cancels a signal that is on its way, and releases only the waiters of the application's own signal.
    #[inline(never)]
    fn destroy(&self, mut sync: Locked<'_>, handle: Handle, by: &str) {
        let (is_pending, live) = (!sync.is_signalled(), &mut *sync);
        let mut listener = None;
        if let Some(outlets) = &mut live.outlets {
            listener = outlets.listener.take().map(|listener| listener.stop(&live.armed.arming));
            // "They will be woken up, as if <sync> were signaled."
            if is_pending && live.armed.arming.is_applications() {
                outlets.settle(&live.armed.arming);
            }
        }
        trace::note("destroy", handle.0, "by", by);
        drop(sync.vacate());
        self.syncs.release(handle);
        if let Some(listener) = listener {
            listener.await_callback();
        }
    }

    pub(in crate::egl) fn destroy_all_syncs(&self) {
        self.syncs.all().for_each(|(sync, handle)| self.destroy(sync, handle, "terminate"));
    }
}

impl SyncRef<'_> {
    /// `eglDestroySync`.
    #[inline(always)]
    pub fn destroy(self) -> Result<()> {
        let sync = self.lock()?;
        if sync.outlets.is_none() && !trace::is_on() {
            sync.vacate();
            self.display.syncs.release(self.handle);
        } else {
            self.display.destroy(sync, self.handle, "application");
        }
        Ok(())
    }

    /// `eglUnsignalSyncEXT`.
    pub fn unsignal(&self, attribs: &Attribs) -> Result<()> {
        let kind = self.kind();
        attribs.allow(kind.rearm_attribs)?;
        self.rearm(|session| (kind.plan)(&Request { session, door: Door::UnsignalSync, attribs, sync: Some(self) }))
    }

    pub(in crate::egl) fn rearm(mut self, plan: impl Fn(&Session) -> Result<Plan>) -> Result<()> {
        let session = self.display.session()?;
        let (mut plan, mut sync) = loop {
            // A sync that finished while nobody was looking is signalled all the same.
            if !self.is_signalled()? {
                return Err(UNSIGNALLED);
            }
            let (plan, sync) = (plan(&session)?, self.lock()?);
            if sync.is_signalled() {
                break (plan, sync);
            }
            // Another thread's rearm came first. Its arming may have ended already, and this call be the answer to that.
            drop(sync);
            self = self.display.sync(self.handle)?;
        };
        install(&mut sync, &mut plan, &session)?;
        if trace::is_on() {
            trace_arming(&mut sync, self.handle, &session);
        }
        drop(sync);
        plan.succeed();
        Ok(())
    }

    /// `eglSignalSyncKHR`.
    #[inline]
    pub fn signal_khr(&self, mode: EGLenum) -> Result<()> {
        if self.kind().signaller != Some(Signaller::SignalSyncKhr) {
            return Err(Code::BadMatch.because("the sync is not a reusable one"));
        }
        match mode {
            tokens::SIGNALED => self.lock()?.signal(),
            tokens::UNSIGNALED => {
                let mut sync = self.lock()?;
                if sync.is_signalled() && is_plain(&sync, &Arming::Application) {
                    sync.restart(false);
                } else if sync.is_signalled() {
                    drop(sync);
                    // Unlike `eglUnsignalSyncEXT`, this call does not mind a sync that is unsignalled already.
                    return self
                        .unsignal(&Attribs::default())
                        .or_else(|error| if error == UNSIGNALLED { Ok(()) } else { Err(error) });
                }
            }
            _ => return Err(Code::BadAttribute.because("the mode is not a status")),
        }
        Ok(())
    }

    /// `eglClientSignalSyncEXT`.
    pub fn client_signal(&self, attribs: &Attribs) -> Result<()> {
        attribs.allow(Names::NONE)?;
        if self.kind().signaller != Some(Signaller::ClientSignalSyncExt) {
            return Err(Code::BadAccess.because("the sync is not a client sync"));
        }
        self.lock()?.signal();
        Ok(())
    }
}
