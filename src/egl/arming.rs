//! What a sync waits for, from one signal to the next.

use std::num::NonZeroU32;
use std::sync::Arc;

use super::shared_event::SharedEvent;
use crate::khronos::EGLenum;
use crate::pipe::FenceRef;
use crate::trace::Link;

/// A clone allocates nothing, and stays true to this arming whatever becomes of the sync.
#[derive(Clone, Default)]
pub struct Arming {
    /// A sync that was created signalled has none. One that the application signals gets it on first need.
    pub fence: Option<FenceRef>,
    pub event: Option<Arc<SharedEvent>>,
    /// The value of `EGL_SYNC_CONDITION`.
    pub condition: Option<NonZeroU32>,
    /// Counts the sync's armings from 1.
    pub serial: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Start {
    Pending,
    /// Armed, but the work was done by then. Saying so only saves looking again.
    Finished,
    /// Created signalled, with nothing to wait for until a rearm.
    Unarmed,
}

/// What a call would make of a sync. Until the sync takes it, dropping it undoes everything.
pub struct Plan {
    pub arming: Arming,
    pub start: Start,
    pub link: Option<Link>,
}

impl Plan {
    pub fn new(start: Start, fence: Option<FenceRef>, condition: Option<EGLenum>) -> Self {
        let arming = Arming { fence, condition: condition.and_then(NonZeroU32::new), ..Arming::default() };
        Self { arming, start, link: None }
    }
}
