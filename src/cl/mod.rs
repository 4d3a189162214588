//! OpenCL events as fences, and fences as OpenCL events. Nothing here links OpenCL.

#![allow(unsafe_code, reason = "this module calls OpenCL, and OpenCL calls it")]

mod completion;
mod event;
mod fence;
pub mod layer;
mod rusticl;
mod workers;

pub use event::Handle;
pub use fence::import;
