//! Small pieces that know nothing of EGL, DRM or fences.

pub mod exit;
pub mod fault;
pub mod fork;
pub mod kept;
pub mod lock;
#[cfg(all(test, loom))]
pub mod model;
pub mod once;
pub mod pool;
pub mod settings;
pub mod thread;
pub mod time;
pub mod worker;
