//! The sync types. Each is one file, which says what a new arming waits for, and one line in [`KINDS`].

mod cl_event;
mod client;
mod fence;
mod native;
mod reusable;
mod shared_event;

use super::attribs::{Attribs, Names};
use super::error::Result;
use super::session::Session;
use super::sync::{Armed, Arming, SyncRef};
use crate::khronos::EGLenum;
use crate::winsys::sync_file::Offered;

pub const KINDS: &[&Kind] =
    &[&fence::KIND, &native::KIND, &reusable::KIND, &client::KIND, &cl_event::KIND, &shared_event::KIND];

/// The call that a request came through. The specs give them different rules.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Door {
    CreateSync,
    CreateSyncKhr,
    CreateSync64Khr,
    UnsignalSync,
}

pub struct Request<'a> {
    pub session: &'a Session,
    pub door: Door,
    /// Holds only names that the type allows at this door.
    pub attribs: &'a Attribs,
    /// The sync, in a rearm.
    pub sync: Option<&'a SyncRef<'a>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Start {
    Pending,
    /// Armed, but the work was done by then. Saying so only saves looking again.
    Finished,
    /// Created signalled, with nothing to wait for until a rearm.
    Unarmed,
}

/// What a request would make of a sync. Until it is installed, dropping it undoes everything.
pub struct Plan {
    pub armed: Armed,
    pub start: Start,
    /// An fd of the application's that becomes ours if the call succeeds.
    pub takes: Option<Offered>,
}

impl Plan {
    pub fn waiting(arming: Arming, condition: Option<EGLenum>) -> Self {
        Self {
            armed: Armed { arming, condition: condition.and_then(|token| token.try_into().ok()) },
            start: Start::Pending,
            takes: None,
        }
    }

    pub fn signalled(arming: Arming, condition: Option<EGLenum>) -> Self {
        Self { start: Start::Unarmed, ..Self::waiting(arming, condition) }
    }

    /// The call has succeeded, and the sync is unlocked.
    pub fn succeed(self) {
        if let Some(fd) = self.takes {
            fd.close();
        }
    }
}

/// The call by which the application signals a sync itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Signaller {
    SignalSyncKhr,
    ClientSignalSyncExt,
}

pub struct Kind {
    pub token: EGLenum,
    /// In traces.
    pub name: &'static str,
    pub is_offered: fn(&Session) -> bool,
    pub creation_attribs: Names,
    pub rearm_attribs: Names,
    pub plan: fn(&Request<'_>) -> Result<Plan>,
    pub signaller: Option<Signaller>,
    pub allows_server_wait: bool,
    pub exports_sync_file: bool,
}
