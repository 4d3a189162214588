//! The sync types. Each is one file, which says what a new arming waits for, and one line in [`KINDS`].

mod cl_event;
mod client;
mod fence;
mod native;
mod reusable;
mod shared_event;

use super::arming::{Arming, Plan};
use super::attribs::{Attribs, Names};
use super::error::Result;
use super::session::Session;
use crate::khronos::EGLenum;

pub const KINDS: &[&Kind] =
    &[&fence::KIND, &native::KIND, &reusable::KIND, &client::KIND, &cl_event::KIND, &shared_event::KIND];

/// The function that the application called. The specs give them different rules.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Function {
    CreateSync,
    CreateSyncKhr,
    CreateSync64Khr,
    UnsignalSync,
}

pub struct Request<'a> {
    pub session: &'a Session,
    pub function: Function,
    /// Holds only names that the type allows in this function.
    pub attribs: &'a Attribs,
    /// In a rearm, the arming before.
    pub previous: Option<&'a Arming>,
}

/// The call by which the application signals a sync itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Signaller {
    SignalSyncKhr,
    ClientSignalSyncExt,
}

/// What `eglWaitSync` does about a sync that the GPU cannot take.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ServerWait {
    /// The sync is sure to signal, so the caller may wait.
    Blocks,
    /// The signal may be the caller's own to give.
    Holds,
    IsRefused,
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
    pub server_wait: ServerWait,
    pub exports_sync_file: bool,
}
