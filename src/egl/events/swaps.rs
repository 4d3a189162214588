//! Swap events: one for each swap, in order, when its rendering has finished.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::queue::{Handler, Payload, Queue, Recipient};
use crate::egl::error::Result;
use crate::host;
use crate::pipe::{Callback, FenceRef, Signal};
use crate::util::lock::Mutex;
use crate::util::time::now;

/// Surfaces with a handler, on all displays. It only spares the others a lookup, so it needs no ordering.
static WATCHED: AtomicUsize = AtomicUsize::new(0);

struct Frame {
    /// When it was swapped, and once it has finished, when that was.
    time: u64,
    has_finished: bool,
    /// Its fence, if that is a GPU's, which knows when it signalled however late the application's loop gets to it.
    sync_file: Option<FenceRef>,
}

struct Surface {
    queue: Arc<Queue>,
    recipient: Arc<Recipient>,
    /// Taken under a fence's lock, and before the queue's.
    frames: Mutex<Frames>,
}

#[derive(Default)]
struct Frames {
    announced: u64,
    last_time: u64,
    /// The frames after those. One may finish early, if another context drew it.
    later: VecDeque<Frame>,
}

impl Frames {
    fn get(&mut self, number: u64) -> Option<&mut Frame> {
        self.later.get_mut(number.checked_sub(self.announced + 1)? as usize)
    }
}

impl Signal for Surface {
    fn signal(&self, number: u64) {
        let mut frames = self.frames.lock();
        if let Some(frame) = frames.get(number) {
            frame.time = frame.time.max(frame.sync_file.take().and_then(|fence| fence.timestamp()).unwrap_or_else(now));
            frame.has_finished = true;
        }
        while let Some(&Frame { time, has_finished: true, .. }) = frames.later.front() {
            frames.later.pop_front();
            frames.announced += 1;
            frames.last_time = frames.last_time.max(time);
            self.queue.push(&self.recipient, Payload::Swap { frame: frames.announced, time: frames.last_time });
        }
    }
}

impl Surface {
    fn watch(&self, number: u64, fence: &FenceRef, callback: &Callback) -> Result<()> {
        if fence.is_signalled()? {
            callback.run();
            return Ok(());
        }
        if let Some(frame) = self.frames.lock().get(number).filter(|_| fence.context().is_none()) {
            frame.sync_file = Some(fence.clone());
        }
        // Closes the fds of earlier frames, even if the application never dispatches.
        self.queue.event_loop.dispatch()?;
        Ok(fence.add_callback(callback, Some(&self.queue.event_loop))?)
    }
}

/// The surfaces that have a handler. A leaf lock.
#[derive(Default)]
pub struct Swaps(Mutex<HashMap<usize, Arc<Surface>>>);

impl Swaps {
    pub fn are_any_watched() -> bool {
        WATCHED.load(Relaxed) != 0
    }

    /// A new handler in the place of an old one goes on with its count of frames.
    pub fn set_handler(&self, queue: &Arc<Queue>, handle: usize, handler: Handler) {
        let mut surfaces = self.0.lock();
        let surface = surfaces.entry(handle).or_insert_with(|| {
            WATCHED.fetch_add(1, Relaxed);
            Arc::new(Surface { queue: Arc::clone(queue), recipient: Arc::default(), frames: Mutex::default() })
        });
        let recipient = Arc::clone(&surface.recipient);
        drop(surfaces);
        queue.redirect(&recipient, Some(handler));
    }

    /// The surface has lost its handler, or is being destroyed.
    pub fn forget(&self, handle: usize) {
        let Some(surface) = self.0.lock().remove(&handle) else { return };
        WATCHED.fetch_sub(1, Relaxed);
        surface.queue.mute(&surface.recipient);
        surface.queue.await_handler(&surface.recipient);
    }

    pub fn clear(&self) {
        let surfaces = std::mem::take(&mut *self.0.lock());
        WATCHED.fetch_sub(surfaces.len(), Relaxed);
    }

    /// The current context has just swapped the surface. `flush` places a fence behind that.
    pub fn swapped(&self, handle: usize, flush: impl FnOnce() -> Result<FenceRef>) {
        let Some(surface) = self.0.lock().get(&handle).cloned() else { return };
        let mut frames = surface.frames.lock();
        frames.later.push_back(Frame { time: now(), has_finished: false, sync_file: None });
        let number = frames.announced + frames.later.len() as u64;
        drop(frames);
        let callback = Callback::new(surface.clone(), number);
        if let Err(error) = flush().and_then(|fence| surface.watch(number, &fence, &callback)) {
            // The swap has happened, so its event is owed.
            tracing::warn!(target: "fenceline::sync", %error, "waiting for a swap that could not be watched");
            host::finish();
            callback.run();
        }
    }
}
