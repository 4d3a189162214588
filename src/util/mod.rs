//! Small pieces that know nothing of EGL or DRM.

pub mod bell;
pub mod fault;
pub mod fork;
pub mod lock;
pub mod pool;
pub mod settings;
pub mod thread;
pub mod time;
