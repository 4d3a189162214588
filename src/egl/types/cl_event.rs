//! `EGL_SYNC_CL_EVENT`: follows an OpenCL event of any kind, from any ICD.

use super::{Function, Kind, Request, ServerWait};
use crate::cl;
use crate::egl::arming::{Plan, Start};
use crate::egl::attribs::{Name, Names};
use crate::egl::error::{Code, Error, Result};
use crate::khronos::tokens;

pub const KIND: Kind = Kind {
    token: tokens::SYNC_CL_EVENT,
    name: "cl_event",
    is_offered: |_| true,
    creation_attribs: Names::NONE.and(Name::ClEvent),
    rearm_attribs: Names::NONE.and(Name::ClEvent),
    plan,
    signaller: None,
    server_wait: ServerWait::Holds,
    exports_sync_file: false,
};

fn plan(request: &Request<'_>) -> Result<Plan> {
    let condition = Some(tokens::SYNC_CL_EVENT_COMPLETE);
    match (request.function, request.attribs.cl_event) {
        // EGL_KHR_cl_event2: an `EGLint` cannot hold the handle.
        (Function::CreateSyncKhr, _) => Err(Code::BadAttribute.because("a CL event sync needs eglCreateSync64KHR")),
        (_, Some(event)) => {
            Ok(Plan::new(Start::Pending, Some(cl::import(event).map_err(Error::in_attribute)?), condition))
        }
        // EGL_EXT_sync_reuse lets `eglCreateSync` leave the event for later.
        (Function::CreateSync, None) => Ok(Plan::new(Start::Unarmed, None, condition)),
        (_, None) => Err(Code::BadAttribute.because("the list has no EGL_CL_EVENT_HANDLE")),
    }
}
