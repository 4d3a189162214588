//! What the specs say: displays, handles, attributes, errors, sync types and events. All of it is safe Rust.

mod arming;
pub mod attribs;
mod contexts;
pub mod debug;
mod dispatch;
mod display;
mod error;
pub mod events;
mod extensions;
mod session;
pub mod shared_event;
mod sync;
mod table;
mod types;

#[cfg(all(test, loom))]
mod models;

pub use display::Display;
pub use error::{Code, Error, Result};
pub use session::Session;
pub use sync::SyncRef;
pub use table::Handle;
pub use types::Function;
