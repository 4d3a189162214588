//! What the specs say: displays, handles, attributes, errors, sync types and events. All of it is safe Rust.

pub mod attribs;
mod contexts;
pub mod debug;
mod display;
mod error;
pub mod events;
mod extensions;
mod session;
pub mod shared_event;
mod sync;
mod trace;
mod types;

#[cfg(all(test, loom))]
mod models;

pub use display::Display;
pub use error::{Code, Error, Result};
pub use sync::{Handle, SyncRef};
pub use types::Door;
