//! `EGL_SYNC_FENCE`: signals when the commands before it have finished.

use super::{Kind, Request, ServerWait};
use crate::egl::arming::{Plan, Start};
use crate::egl::attribs::{Name, Names};
use crate::egl::error::Result;
use crate::khronos::tokens;
use crate::pipe::Flush;

pub const KIND: Kind = Kind {
    token: tokens::SYNC_FENCE,
    name: "fence",
    is_offered: |_| true,
    creation_attribs: Names::NONE.and(Name::Status),
    rearm_attribs: Names::NONE,
    plan: |request| plan(request, Flush::Plain),
    signaller: None,
    server_wait: ServerWait::Blocks,
    exports_sync_file: true,
};

pub fn plan(request: &Request<'_>, purpose: Flush) -> Result<Plan> {
    let condition = Some(tokens::SYNC_PRIOR_COMMANDS_COMPLETE);
    // EGL_EXT_sync_reuse: a fence command, and so a context, is needed only on entering the unsignalled state.
    if request.attribs.is_signalled()? {
        return Ok(Plan::new(Start::Unarmed, None, condition));
    }
    let (fence, finished) = request.session.flush(purpose)?;
    Ok(Plan::new(if finished { Start::Finished } else { Start::Pending }, Some(fence), condition))
}
