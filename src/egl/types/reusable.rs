//! `EGL_SYNC_REUSABLE_KHR`: the application signals and unsignals it. It has no condition.

use super::{Kind, Request, ServerWait, Signaller};
use crate::egl::arming::{Plan, Start};
use crate::egl::attribs::{Name, Names};
use crate::egl::error::Result;
use crate::khronos::{EGLenum, tokens};

pub const KIND: Kind = Kind {
    token: tokens::SYNC_REUSABLE,
    name: "reusable",
    is_offered: |_| true,
    creation_attribs: Names::NONE.and(Name::Status),
    rearm_attribs: Names::NONE,
    plan: |request| plan(request, None),
    signaller: Some(Signaller::SignalSyncKhr),
    server_wait: ServerWait::Holds,
    exports_sync_file: false,
};

pub fn plan(request: &Request<'_>, condition: Option<EGLenum>) -> Result<Plan> {
    Ok(Plan::new(if request.attribs.is_signalled()? { Start::Unarmed } else { Start::Pending }, None, condition))
}
