//! Holding a context for `eglWaitSync`: its later commands are recorded, and a worker replays them at the signal.
//!
//! `docs/holding.md` has what users see. A held context is current to libglvnd but not to Mesa, whose dispatch table
//! for that thread is ours meanwhile.

#![allow(unsafe_code, reason = "this module calls OpenGL, and stands in for it")]

mod binding;
mod context;
mod destroyed;
mod dispatch;
mod entries;
mod fence;
mod gl;
mod groups;
mod hosted;
mod names;
mod now;
mod queue;
mod record;
mod shadow;
mod sharing;
mod thunks;
mod wait;

pub use context::{finish, is_held, terminate};
pub use fence::{flush, is_behind_hold, placed};
pub use groups::context_created;
pub use hosted::*;
pub use sharing::guarded_delete;
pub use wait::{Holder, Wait, begin, record_wait};

#[cfg(all(test, loom))]
mod models;
