//! Sync events: one for each signal.

use std::sync::Arc;

use super::queue::{Handler, Payload, Queue, Recipient};
use crate::pipe::{Callback, FenceRef};
use crate::util::fault::Result;

pub struct Subscription {
    queue: Arc<Queue>,
    recipient: Arc<Recipient>,
    /// Queues the event.
    pub callback: Callback,
}

impl Subscription {
    pub fn new(queue: &Arc<Queue>, handler: Handler) -> Self {
        let (queue, recipient) = (Arc::clone(queue), Recipient::new(handler));
        let theirs = (Arc::clone(&queue), Arc::clone(&recipient));
        let callback = Callback::new(Arc::new(move || theirs.0.push(&theirs.1, Payload::Signal)), 1);
        Self { queue, recipient, callback }
    }

    pub fn add_to(&self, fence: &FenceRef) -> Result<()> {
        fence.add_callback(&self.callback, Some(&self.queue.event_loop))
    }

    pub fn remove_from(&self, fence: &FenceRef) -> bool {
        fence.remove_callback(&self.callback)
    }

    /// Drops what was not yet delivered.
    pub fn cancel(&self, fence: Option<&FenceRef>) {
        fence.map(|fence| self.remove_from(fence));
        self.queue.mute(&self.recipient);
    }

    pub fn await_handler(&self) {
        self.queue.await_handler(&self.recipient);
    }
}
