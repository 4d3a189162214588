//! What a sync waits for, from one signal to the next.

use std::num::NonZeroU32;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use super::goal::Goal;
use crate::cl::ClFence;
use crate::egl::shared_event::SharedEvent;
use crate::pipe::{Fence, Point};
use crate::util::fault::Result;
use crate::util::time::{Deadline, Waited};
use crate::winsys::scope::Scope;
use crate::winsys::sync_file::SyncFile;

/// A clone allocates nothing, and stays true to this arming whatever becomes of the sync.
#[derive(Clone)]
pub enum Arming {
    /// Created signalled.
    Nothing,
    /// Has no fence: the sync's slot is all there is to it.
    Application,
    Command(Point),
    File(SyncFile),
    Cl(ClFence),
    /// With the commands that raise the event, if the sync has them.
    Event(Goal, Option<Point>),
}

#[derive(Clone)]
pub struct Armed {
    pub arming: Arming,
    /// The value of `EGL_SYNC_CONDITION`.
    pub condition: Option<NonZeroU32>,
}

impl Arming {
    /// The fences that must all signal, in the order in which they will.
    pub fn fences(&self) -> impl Iterator<Item = &dyn Fence> {
        let last: Option<&dyn Fence> = match self {
            Self::Nothing | Self::Application | Self::Command(_) => None,
            Self::File(file) => Some(file),
            Self::Cl(event) => Some(event),
            Self::Event(goal, _) => Some(goal),
        };
        self.command().map(|point| point as &dyn Fence).into_iter().chain(last)
    }

    pub fn command(&self) -> Option<&Point> {
        match self {
            Self::Command(point) | Self::Event(_, Some(point)) => Some(point),
            _ => None,
        }
    }

    pub fn event(&self) -> Option<&Arc<SharedEvent>> {
        match self {
            Self::Event(goal, _) => Some(&goal.event),
            _ => None,
        }
    }

    pub fn is_applications(&self) -> bool {
        matches!(self, Self::Application)
    }

    pub fn poll(&self) -> Result<bool> {
        self.fences().try_fold(!self.is_applications(), |all, fence| Ok(all && fence.poll()?))
    }

    pub fn glance(&self) -> bool {
        !self.is_applications() && self.fences().all(Fence::glance)
    }

    /// Not for the application's arming, which is waited for in its slot.
    pub fn finish(&self, deadline: Deadline, scope: &Scope) -> Result<Waited> {
        for fence in self.fences() {
            if fence.finish(deadline, scope)? == Waited::TimedOut {
                return Ok(Waited::TimedOut);
            }
        }
        Ok(Waited::Signalled)
    }

    /// Whether the kernel is expected to signal all of it, once it is installed.
    pub fn is_in_kernel(&self) -> bool {
        match self {
            Self::Command(point) => point.context.is_in_kernel(),
            Self::File(_) => true,
            Self::Event(goal, Some(point)) => goal.can_take_fence_of(point),
            _ => false,
        }
    }

    /// One sync_file for all of it, if the kernel has each fence.
    pub fn kernel_fd(&self) -> Result<Option<OwnedFd>> {
        let mut all: Option<OwnedFd> = None;
        for fence in self.fences() {
            all = match (all, fence.kernel_fd()?) {
                (_, None) => return Ok(None),
                (None, first) => first,
                (Some(all), Some(next)) => Some(kernel_uapi::sync_file::merge(all.as_fd(), next.as_fd())?),
            };
        }
        Ok(all)
    }
}
