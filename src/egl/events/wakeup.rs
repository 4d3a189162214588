//! Keeps the application's fd readable exactly while its queue has events.

use std::sync::Arc;

use crate::util::lock::Mutex;
use crate::winsys::poller::Poller;

pub struct Wakeup {
    pub poller: Arc<Poller>,
    /// Taken under the queue's lock, and held while the flag goes up. A leaf lock.
    raising: Mutex<()>,
}

impl Wakeup {
    pub fn new(poller: Arc<Poller>) -> Arc<Self> {
        Arc::new(Self { poller, raising: Mutex::new(()) })
    }

    /// An event has been queued, and the fd is readable when this returns.
    ///
    /// The queue's lock goes before the flag is raised: the loop often wakes on this very processor, and needs it.
    pub fn announce<T>(&self, queue_lock: T, is_first: bool) {
        let _raising = self.raising.lock();
        drop(queue_lock);
        if is_first {
            self.poller.flag.raise();
        }
    }

    /// The last event has gone. Call it under the queue's lock.
    pub fn lower(&self) {
        if self.poller.flag.take() == 0 {
            // It went before it was announced.
            let _raised = self.raising.lock();
            self.poller.flag.take();
        }
    }
}
