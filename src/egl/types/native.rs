//! `EGL_SYNC_NATIVE_FENCE_ANDROID`: a sync_file of the application's, or else a fence command.

use super::{Kind, Request, fence};
use crate::egl::arming::{Plan, Start};
use crate::egl::attribs::{Name, Names};
use crate::egl::error::{Code, Error, Result};
use crate::khronos::tokens;
use crate::pipe::Flush;
use crate::trace::Link;

pub const KIND: Kind = Kind {
    token: tokens::SYNC_NATIVE_FENCE,
    name: "native",
    is_offered: |session| session.screen.caps().fences.is_some(),
    creation_attribs: Names::NONE.and(Name::Status).and(Name::Fd),
    rearm_attribs: Names::NONE.and(Name::Fd),
    plan,
    ..fence::KIND
};

fn plan(request: &Request<'_>) -> Result<Plan> {
    let Some(fd) = request.attribs.get(Name::Fd).filter(|fd| *fd != tokens::NO_NATIVE_FENCE_FD as isize) else {
        return fence::plan(request, Flush::Native);
    };
    // EGL_EXT_sync_reuse: with an fd, "it is an error to specifically set the status".
    if request.attribs.get(Name::Status).is_some() {
        return Err(Code::BadAttribute.because("a sync that is given an fd takes its status from it"));
    }
    let fd = fd.try_into().or(Err(Code::BadAttribute.because("the fd does not fit an int")))?;
    let fence = request.session.screen.fence_import(fd).map_err(Error::in_attribute)?;
    let plan = Plan::new(Start::Pending, Some(fence), Some(tokens::SYNC_NATIVE_FENCE_SIGNALED));
    Ok(Plan { link: Some(Link::Import(fd)), ..plan })
}
