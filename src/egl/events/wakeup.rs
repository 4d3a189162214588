//! Keeps the application's fd readable exactly while its queue has events.

use std::sync::Arc;

use crate::pipe::event_loop::Epoll;
use crate::util::lock::Mutex;

pub struct Wakeup {
    epoll: Arc<Epoll>,
    /// Taken under the queue's lock, and held while the eventfd is written. A leaf lock.
    writing: Mutex<()>,
}

impl Wakeup {
    pub fn new(epoll: Arc<Epoll>) -> Arc<Self> {
        Arc::new(Self { epoll, writing: Mutex::new(()) })
    }

    /// An event has been queued, and the fd is readable when this returns.
    ///
    /// The queue's lock goes before the write: the loop often wakes on this very processor, and needs it.
    pub fn announce<T>(&self, queue_lock: T, is_first: bool) {
        let _writing = self.writing.lock();
        drop(queue_lock);
        if is_first {
            self.epoll.wakeup.write();
        }
    }

    /// The last event has gone. Call it under the queue's lock.
    pub fn clear(&self) {
        if self.epoll.wakeup.read() == 0 {
            // It went before it was announced.
            let _written = self.writing.lock();
            self.epoll.wakeup.read();
        }
    }
}
