//! The driver: Mesa's fences, and the way from them to the kernel.
//!
//! A fence command starts as the fence that the program would have got from Mesa. Only once a program needs more does
//! its context move to a DRM timeline, and only on a GPU, whose fences the kernel has.

mod context;
mod export;
mod flush;
mod point;
mod probe;
mod queue;
mod screen;

pub use screen::create_screen;

#[cfg(all(test, loom))]
mod models;
