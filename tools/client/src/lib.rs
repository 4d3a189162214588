//! EGL and OpenGL ES as an application sees them, for the tools and the tests.
//!
//! [`raw`] and [`gl`] are the C functions, found at run time in the system's `libEGL.so.1`. The rest is a thin layer
//! that turns each failure into its EGL error. It works on plain Mesa too, as long as nothing calls a function that
//! only Fenceline has.
//!
//! [`Display`], [`SyncObject`] and [`SharedEvent`] are plain handles, as in C: they are `Copy`, dropping one does
//! nothing, and a stale one is the driver's to refuse.

#![allow(unsafe_code, reason = "this crate is the boundary to C")]

#[macro_use]
mod table;

mod context;
pub mod debug;
mod display;
mod drawing;
mod error;
pub mod fd;
pub mod gbm;
pub mod gl;
pub mod manifest;
pub mod opencl;
pub mod raw;
mod shared_event;
mod sync;
pub mod tokens;

pub use context::{Api, Context};
pub use debug::DriverInfo;
pub use display::{Device, Display, client_extensions};
pub use drawing::{Drawing, link_program};
pub use error::{Error, Result, check, last_error};
pub use gbm::Gbm;
pub use gl::gl;
pub use raw::{egl, try_egl};
pub use shared_event::SharedEvent;
pub use sync::{FOREVER, SyncObject, Waited, attrib_list};
