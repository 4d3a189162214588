//! `EGL_SYNC_METAL_SHARED_EVENT_ANGLE`: a value of a shared event, which the sync's own commands may bring about.

use std::sync::Arc;

use super::{Kind, Request, ServerWait};
use crate::egl::arming::{Plan, Start};
use crate::egl::attribs::{Name, Names};
use crate::egl::error::{Code, Result};
use crate::egl::shared_event::{SharedEvent, UNKNOWN};
use crate::khronos::tokens::{self, SYNC_METAL_SHARED_EVENT_SIGNALED, SYNC_PRIOR_COMMANDS_COMPLETE};
use crate::pipe::{Flush, Pair};
use crate::trace::Link;

const TARGET: Names = Names::NONE.and(Name::Event).and(Name::ValueLow).and(Name::ValueHigh);

pub const KIND: Kind = Kind {
    token: tokens::SYNC_METAL_SHARED_EVENT,
    name: "shared_event",
    is_offered: |_| true,
    creation_attribs: TARGET.and(Name::Condition).and(Name::Status),
    rearm_attribs: TARGET,
    plan,
    signaller: None,
    server_wait: ServerWait::Holds,
    exports_sync_file: false,
};

fn plan(request: &Request<'_>) -> Result<Plan> {
    let Request { session, attribs, previous, .. } = *request;
    let conditions = [SYNC_PRIOR_COMMANDS_COMPLETE, SYNC_METAL_SHARED_EVENT_SIGNALED];
    let condition = attribs
        .one_of(Name::Condition, conditions, "EGL_SYNC_CONDITION is not a condition of a shared event sync")?
        .or(previous.and_then(|arming| arming.condition).map(Into::into))
        .unwrap_or(SYNC_PRIOR_COMMANDS_COMPLETE);
    let (low, high, signalled) =
        (attribs.half(Name::ValueLow)?, attribs.half(Name::ValueHigh)?, attribs.is_signalled()?);
    let event = match (attribs.get(Name::Event), previous.and_then(|arming| arming.event.as_ref())) {
        (None, Some(kept)) => Arc::clone(kept),
        // "If [it] is not specified, or is a NULL pointer, the EGL implementation will create a Metal event object."
        (None | Some(0), _) => SharedEvent::new(session, None)?,
        (Some(handle), _) => SharedEvent::find(handle.cast_unsigned()).ok_or(Code::BadAttribute.because(UNKNOWN))?,
    };

    let raises = condition == SYNC_PRIOR_COMMANDS_COMPLETE && !signalled;
    let position = event.timeline.query()?;
    let at = match (low, high) {
        (None, None) if raises => position.next(),
        // Only a sync that raises the event takes it round to 0. For the others, 0 is a value that it has reached.
        (None, None) => position.with_value(position.next().value),
        _ => position.with_value(high.unwrap_or(0) << 32 | low.unwrap_or(0)),
    };
    let fence = match raises.then(|| session.flush(Flush::Timeline)).transpose()? {
        Some((commands, _)) => Some(Pair::of([commands.clone(), event.timeline.point(at, Some(commands))])),
        None => (!signalled).then(|| event.timeline.point(at, None)),
    };
    let mut plan = Plan::new(if signalled { Start::Unarmed } else { Start::Pending }, fence, Some(condition));
    plan.link = Some(if raises { Link::Raises(event.id, at.value) } else { Link::Awaits(event.id, at.value) });
    plan.arming.event = Some(event);
    Ok(plan)
}
