//! What the front end asks of a driver, in Gallium's words, and the fence that every layer deals in.

mod callback;
pub mod event_loop;
mod fence;
mod interrupt;
mod pair;
mod screen;
mod sw_fence;
mod timeline;
pub mod usage;

pub use callback::{Callback, Callbacks, Signal};
pub use event_loop::EventLoop;
pub use fence::{Fence, FenceRef, Waited};
pub use interrupt::{Interrupt, SLICE};
pub use pair::Pair;
pub use screen::{Caps, Context, Flush, Screen, Syncobj};
pub use sw_fence::{SwFence, wait_by_callback};
pub use timeline::{Position, Timeline};

#[cfg(all(test, loom))]
mod models;
