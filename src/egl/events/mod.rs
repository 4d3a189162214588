//! The events of `EGL_FENCELINE_events`. The application's callback for one is called its handler here.

mod drm_event;
mod queue;
mod subscription;
mod swaps;
mod wakeup;

pub use drm_event::DrmEvent;
pub use queue::{Handler, Payload, Queue};
pub use subscription::Subscription;
pub use swaps::Swaps;
