//! Swap events: one for each swap, in order, when its rendering has finished.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::queue::{Callback, Payload, Queue, Recipient};
use crate::egl::error::Result;
use crate::egl::session::Session;
use crate::host;
use crate::pipe::Fence;
use crate::util::lock::Mutex;
use crate::util::time::now;
use crate::winsys::sync_file::SyncFile;
use crate::winsys::watch::{Notify, Watcher};

/// Surfaces with a callback, on all displays. It only spares the others a lookup, so it needs no ordering.
static WATCHED: AtomicUsize = AtomicUsize::new(0);

enum Frame {
    /// A GPU's sync_file knows when it signalled, however late the application's loop gets to it.
    Rendering {
        swapped: u64,
        sync_file: Option<SyncFile>,
    },
    Finished {
        time: u64,
    },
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

impl Notify for Surface {
    fn notify(&self, number: u64) {
        let mut frames = self.frames.lock();
        if let Some(frame) = frames.get(number)
            && let Frame::Rendering { swapped, sync_file } = frame
        {
            let time = sync_file.as_ref().and_then(SyncFile::timestamp).map_or_else(now, |time| time.max(*swapped));
            *frame = Frame::Finished { time };
        }
        while let Some(&Frame::Finished { time }) = frames.later.front() {
            frames.later.pop_front();
            frames.announced += 1;
            frames.last_time = frames.last_time.max(time);
            self.queue.push(&self.recipient, Payload::Swap { frame: frames.announced, time: frames.last_time });
        }
    }
}

impl Surface {
    fn watch(&self, session: &Session, number: u64, watcher: &Watcher) -> Result<()> {
        let (point, signalled) = session.place_fence()?;
        if signalled || point.glance() {
            watcher.fire();
            return Ok(());
        }
        let Some(file) = point.kernel_fd()?.map(SyncFile::new) else { return Ok(point.watch(watcher, &*self.queue)?) };
        if let Some(Frame::Rendering { sync_file, .. }) = self.frames.lock().get(number) {
            *sync_file = Some(file.clone());
        }
        // Closes the fds of earlier frames, even if the application never dispatches.
        self.queue.gather()?;
        Ok(file.watch(watcher, &*self.queue)?)
    }
}

/// The surfaces that have a callback. A leaf lock.
#[derive(Default)]
pub struct Swaps(Mutex<HashMap<usize, Arc<Surface>>>);

impl Swaps {
    #[inline]
    pub fn are_any_watched() -> bool {
        WATCHED.load(Relaxed) != 0
    }

    /// A new callback in the place of an old one goes on with its count of frames.
    pub(super) fn set_callback(&self, queue: &Arc<Queue>, handle: usize, callback: Callback) {
        let mut surfaces = self.0.lock();
        let surface = surfaces.entry(handle).or_insert_with(|| {
            WATCHED.fetch_add(1, Relaxed);
            Arc::new(Surface { queue: Arc::clone(queue), recipient: Arc::default(), frames: Mutex::default() })
        });
        let recipient = Arc::clone(&surface.recipient);
        drop(surfaces);
        queue.redirect(&recipient, Some(callback));
    }

    /// The surface has lost its callback, or is being destroyed.
    pub fn forget(&self, handle: usize) {
        let Some(surface) = self.0.lock().remove(&handle) else { return };
        WATCHED.fetch_sub(1, Relaxed);
        surface.queue.mute(&surface.recipient);
        surface.queue.await_callback(&surface.recipient);
    }

    pub fn clear(&self) {
        let surfaces = std::mem::take(&mut *self.0.lock());
        WATCHED.fetch_sub(surfaces.len(), Relaxed);
    }

    /// The current context has just swapped the surface.
    pub fn swapped(&self, session: &Session, handle: usize) {
        let Some(surface) = self.0.lock().get(&handle).cloned() else { return };
        let mut frames = surface.frames.lock();
        frames.later.push_back(Frame::Rendering { swapped: now(), sync_file: None });
        let number = frames.announced + frames.later.len() as u64;
        drop(frames);
        let watcher = Watcher::new(surface.clone(), number);
        if let Err(error) = surface.watch(session, number, &watcher) {
            // The swap has happened, so its event is owed.
            tracing::warn!(target: "fenceline::sync", %error, "waiting for a swap that could not be watched");
            host::finish();
            watcher.fire();
        }
    }
}
