//! `EGL_FENCELINE_shared_event`: reference-counted timelines that belong to no display.

use std::collections::BTreeMap;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::sync::{Arc, Weak};

use super::error::{Code, Result};
use super::session::Session;
use crate::pipe::{Timeline, Waited};
use crate::trace::{self, EventId, Link};
use crate::util::lock::Global;
use crate::util::time::Deadline;

/// Handles count up from here and are never used again. No pointer, and no sync's handle, is in this range.
const FIRST_HANDLE: usize = 0xFFF << 52;

pub const UNKNOWN: &str = "the handle is not a live shared event";

/// Its handle is valid while the application or a sync holds a reference.
pub struct SharedEvent {
    handle: usize,
    pub(super) id: EventId,
    pub(super) timeline: Arc<dyn Timeline>,
}

struct Entry {
    event: Weak<SharedEvent>,
    /// The application's references. They are counted apart, so that one release too many cannot take a sync's.
    held: Option<(Arc<SharedEvent>, u64)>,
}

/// The entries, and how many there have been. A leaf lock, under which no event is dropped.
static EVENTS: Global<(BTreeMap<usize, Entry>, usize)> = Global::new((BTreeMap::new(), 0));

impl SharedEvent {
    /// An event at 0, or the one in `fd`. The application has no reference to it yet.
    pub(super) fn new(session: &Session, fd: Option<RawFd>) -> Result<Arc<Self>> {
        let (timeline, id) = (session.screen.timeline_create(fd)?, EventId::new());
        let (entries, count) = &mut *EVENTS.lock();
        *count += 1;
        let event = Arc::new(Self { handle: FIRST_HANDLE + *count, id, timeline });
        entries.insert(event.handle, Entry { event: Arc::downgrade(&event), held: None });
        Ok(event)
    }

    pub(super) fn find(handle: usize) -> Option<Arc<Self>> {
        EVENTS.lock().0.get(&handle)?.event.upgrade()
    }

    /// Gives the application one more reference.
    pub(super) fn hand_out(self: &Arc<Self>) -> usize {
        if let Some(entry) = EVENTS.lock().0.get_mut(&self.handle) {
            entry.held.get_or_insert_with(|| (Arc::clone(self), 0)).1 += 1;
        }
        self.handle
    }
}

impl Drop for SharedEvent {
    fn drop(&mut self) {
        EVENTS.lock().0.remove(&self.handle);
    }
}

fn find(handle: usize) -> Result<Arc<SharedEvent>> {
    SharedEvent::find(handle).ok_or(Code::BadParameter.because(UNKNOWN))
}

pub fn create(session: &Session, fd: RawFd) -> Result<usize> {
    let fd = (fd != -1).then_some(fd);
    let event = SharedEvent::new(session, fd)?;
    fd.inspect(|fd| trace::share(event.handle, event.id, *fd));
    Ok(event.hand_out())
}

pub fn retain(handle: usize) -> Result<()> {
    find(handle)?.hand_out();
    Ok(())
}

pub fn release(handle: usize) -> Result<()> {
    let mut events = EVENTS.lock();
    let held = &mut events.0.get_mut(&handle).ok_or(Code::BadParameter.because(UNKNOWN))?.held;
    held.as_mut().ok_or(Code::BadParameter.because("the application has no reference to the shared event"))?.1 -= 1;
    let last = held.take_if(|(_, count)| *count == 0);
    drop(events);
    drop(last);
    Ok(())
}

pub fn signal(handle: usize, value: u64) -> Result<()> {
    let event = find(handle)?;
    // First, so that the record is older than the wake-ups.
    trace::raise(handle, event.id, value);
    Ok(event.timeline.signal(value)?)
}

pub fn query(handle: usize) -> Result<u64> {
    Ok(find(handle)?.timeline.query()?.value)
}

pub fn export(handle: usize) -> Result<OwnedFd> {
    let event = find(handle)?;
    let fd = event.timeline.export()?;
    trace::share(handle, event.id, fd.as_raw_fd());
    Ok(fd)
}

pub fn wait(handle: usize, value: u64, timeout: u64) -> Result<Waited> {
    let deadline = Deadline::after(timeout);
    // Only the timeline, so that a waiter does not keep a released handle valid.
    let (timeline, link) = find(handle).map(|event| (Arc::clone(&event.timeline), Link::Awaits(event.id, value)))?;
    trace::linked_wait("eglWaitSharedEventFENCELINE", handle, 0, Some(link), || match timeline.query()? {
        position if position.value >= value => Ok(Waited::Signalled),
        _ if timeout == 0 => Ok(Waited::TimedOut),
        position => Ok(timeline.point(position.with_value(value), None).wait(deadline, None)?),
    })
}
