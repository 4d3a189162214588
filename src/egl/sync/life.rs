//! Creating, rearming, signalling and destroying a sync.
//!
//! A new arming is planned with no lock held, since that calls Mesa or OpenCL, and is then taken under the lock.

use super::SyncRef;
use crate::egl::arming::{Arming, Plan, Start};
use crate::egl::attribs::{Attribs, Names};
use crate::egl::display::Display;
use crate::egl::error::{Code, Result};
use crate::egl::session::Session;
use crate::egl::table::Handle;
use crate::egl::types::{Function, KINDS, Request, Signaller};
use crate::khronos::{EGLenum, tokens};
use crate::pipe::Interrupt;
use crate::trace;

impl Display {
    /// `eglCreateSync` and its KHR forms.
    pub fn create_sync(&self, function: Function, token: EGLenum, attribs: &Attribs) -> Result<Handle> {
        let session = self.session()?;
        let Some(kind) = KINDS.iter().position(|kind| kind.token == token && (kind.is_offered)(&session)) else {
            // EGL 1.5 changed this error.
            let code = if function == Function::CreateSync { Code::BadParameter } else { Code::BadAttribute };
            return Err(code.because("the display has no such sync type"));
        };
        attribs.allow(KINDS[kind].creation_attribs)?;
        let mut plan = (KINDS[kind].plan)(&Request { session: &session, function, attribs, previous: None })?;
        self.insert(&session, kind, &mut plan).or_else(|error| {
            session.wait_instead(plan.arming.fence.as_ref(), error)?;
            self.insert(&session, kind, &mut plan)
        })
    }

    pub(in crate::egl) fn insert(&self, session: &Session, kind: usize, plan: &mut Plan) -> Result<Handle> {
        let mut sync = self.syncs.insert(kind as u8)?;
        // Checked under the slot's lock: either `eglTerminate` finds this sync, or we find that it has begun.
        if let Err(fault) = Interrupt::check(Some(&session.interrupt)).and_then(|()| sync.arm(plan)) {
            self.syncs.remove(sync);
            return Err(fault.into());
        }
        trace::note("create", sync.handle.0, "type", KINDS[kind].name);
        if plan.start != Start::Unarmed {
            sync.trace_arming(plan.link);
        }
        Ok(sync.handle)
    }
}

impl SyncRef<'_> {
    /// `eglDestroySync`.
    pub fn destroy(self) -> Result<()> {
        let sync = self.lock()?;
        trace::note("destroy", self.handle.0, "by", "application");
        self.display.syncs.remove(sync);
        Ok(())
    }

    /// `eglUnsignalSyncEXT`.
    pub fn unsignal(&self, attribs: &Attribs) -> Result<()> {
        let (kind, function) = (self.kind(), Function::UnsignalSync);
        attribs.allow(kind.rearm_attribs)?;
        self.rearm(|session, previous| (kind.plan)(&Request { session, function, attribs, previous: Some(previous) }))
    }

    pub(in crate::egl) fn rearm(mut self, plan: impl Fn(&Session, &Arming) -> Result<Plan>) -> Result<()> {
        let session = self.display.session()?;
        loop {
            // A sync that finished while nobody was looking is signalled all the same.
            if !self.is_signalled()? {
                return Err(Code::BadAccess.because("the sync is not signalled"));
            }
            let previous = self.lock()?.arming.clone();
            let mut plan = plan(&session, &previous)?;
            let armed = self.arm_if_signalled(&mut plan).or_else(|error| {
                session.wait_instead(plan.arming.fence.as_ref(), error)?;
                self.arm_if_signalled(&mut plan)
            });
            if armed? {
                return Ok(());
            }
            // Another thread's rearm came first. Its arming may have ended already, and this call be the answer to that.
            self = self.display.sync(self.handle)?;
        }
    }

    fn arm_if_signalled(&self, plan: &mut Plan) -> Result<bool> {
        let mut sync = self.lock()?;
        let is_signalled = sync.is_signalled();
        if is_signalled {
            sync.arm(plan)?;
            sync.trace_arming(plan.link);
        }
        Ok(is_signalled)
    }

    /// `eglSignalSyncKHR`.
    pub fn signal_khr(&self, mode: EGLenum) -> Result<()> {
        if self.kind().signaller != Some(Signaller::SignalSyncKhr) {
            return Err(Code::BadMatch.because("the sync is not a reusable one"));
        }
        match mode {
            tokens::SIGNALED => self.lock()?.signal(),
            // Unlike `eglUnsignalSyncEXT`, this call does not mind a sync that is unsignalled already.
            tokens::UNSIGNALED => _ = self.arm_if_signalled(&mut Plan::new(Start::Pending, None, None))?,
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
