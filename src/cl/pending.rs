//! The CL events that have not been seen to end, and the two ways in which the driver learns that they have.
//!
//! The first is the event's callback. It gets a number, not a pointer, since an ICD may call it late or never. The
//! second is a recheck, because rusticl and PoCL skip the callback of an event that ends in error.

use std::collections::HashMap;
use std::ffi::c_void;
use std::sync::LazyLock;
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Duration;

use opencl_sys::{CL_COMPLETE, CL_QUEUED, cl_event, cl_int};

use super::event::Event;
use crate::util::bell::Bell;
use crate::util::fault::Result;
use crate::util::fork::PerProcess;
use crate::util::lock::{Global, Mutex};
use crate::util::pool::{Pool, Pooled, Recycle};
use crate::util::thread;
use crate::util::time::Deadline;
use crate::winsys::scope::Sleeper;
use crate::winsys::watch::{Watcher, Watchers};

pub const RECHECK: Duration = Duration::from_millis(100);

/// How one event ended, for those who wait. It holds nothing of OpenCL's, so a callback may drop it.
pub struct Outcome {
    /// Released under the lock after the watchers have fired.
    status: AtomicI32,
    pub bell: Bell,
    /// Taken after the table's lock.
    watchers: Mutex<Watchers<()>>,
}

impl Default for Outcome {
    fn default() -> Self {
        Self { status: AtomicI32::new(CL_QUEUED), bell: Bell::new(), watchers: Mutex::default() }
    }
}

impl Recycle for Outcome {
    fn pool() -> &'static Pool<Self> {
        static POOL: Pool<Outcome> = Pool::new();
        &POOL
    }

    fn clear(&mut self) {
        *self.status.get_mut() = CL_QUEUED;
        self.watchers.lock().clear();
    }
}

impl Sleeper for Outcome {
    fn wake(&self) {
        self.bell.ring();
    }
}

impl Outcome {
    /// `CL_COMPLETE` or an error, once the event is known to have ended.
    pub fn status(&self) -> Option<cl_int> {
        Some(self.status.load(Acquire)).filter(|status| *status <= CL_COMPLETE)
    }

    pub fn watch(&self, watcher: &Watcher) {
        let mut watchers = self.watchers.lock();
        if self.status().is_some() { watcher.fire() } else { watchers.insert((), watcher) }
    }

    pub fn unwatch(&self, watcher: &Watcher) {
        self.watchers.lock().remove((), watcher);
    }

    fn is_watched(&self) -> bool {
        !self.watchers.lock().is_empty()
    }

    fn end(&self, status: cl_int) {
        let mut watchers = self.watchers.lock();
        watchers.fire_up_to(());
        self.status.store(status, Release);
        drop(watchers);
        self.bell.ring();
    }
}

/// The driver's one reference to an event, shared between its fence and a recheck in progress.
#[derive(Default)]
pub struct Reference(pub Option<Event>);

impl Recycle for Reference {
    fn pool() -> &'static Pool<Self> {
        static POOL: Pool<Reference> = Pool::new();
        &POOL
    }

    fn clear(&mut self) {
        self.0 = None;
    }
}

impl Reference {
    /// Asks OpenCL, and passes the answer on if the event has ended.
    pub fn check(&self, id: usize) -> Result<cl_int> {
        let status = self.0.as_ref().map_or(Ok(CL_COMPLETE), Event::status)?;
        if status <= CL_COMPLETE {
            end(id, status);
        }
        Ok(status)
    }
}

struct Entry {
    outcome: Pooled<Outcome>,
    reference: Pooled<Reference>,
    /// The fence is gone and its watchers are not, so this may be the last reference. Dropping that calls OpenCL.
    is_orphan: bool,
    /// Waiters that cannot recheck for themselves.
    dependants: u32,
}

#[derive(Default)]
struct Table {
    entries: HashMap<usize, Entry>,
    last_id: usize,
    /// The references of orphans that have ended, for the thread to drop.
    leftovers: Vec<Pooled<Reference>>,
    has_thread: bool,
    /// The entry whose reference the thread is using.
    checking: Option<usize>,
}

/// Never held through a call to OpenCL. Taken in callbacks, and so under an ICD's locks.
static TABLE: LazyLock<Global<PerProcess<Table>>> = LazyLock::new(|| Global::new(PerProcess::default()));
static CHECKED: Bell = Bell::new();

pub fn add(outcome: &Pooled<Outcome>, reference: &Pooled<Reference>) -> usize {
    let mut table = TABLE.lock();
    let table = table.get();
    table.last_id += 1;
    let entry = Entry { outcome: outcome.clone(), reference: reference.clone(), is_orphan: false, dependants: 0 };
    table.entries.insert(table.last_id, entry);
    table.last_id
}

/// All under the table's lock: once any call of this has returned, the outcome is there to see.
fn end(id: usize, status: cl_int) {
    let mut table = TABLE.lock();
    let table = table.get();
    if let Some(entry) = table.entries.remove(&id) {
        entry.outcome.end(status);
        table.leftovers.extend(entry.is_orphan.then_some(entry.reference));
    }
}

pub extern "C" fn callback(_: cl_event, status: cl_int, id: *mut c_void) {
    let _ = std::panic::catch_unwind(|| end(id.addr(), status.min(CL_COMPLETE)));
}

/// The fence is going. If it has watchers, they stay, and so does the reference that a recheck needs.
pub fn abandon(id: usize) {
    let mut guard = TABLE.lock();
    let table = guard.get();
    match table.entries.get_mut(&id) {
        Some(entry) if entry.outcome.is_watched() => entry.is_orphan = true,
        _ => drop(table.entries.remove(&id)),
    }
    let in_use = table.checking == Some(id);
    drop(guard);
    // So that the reference is gone when the application's call returns. If the recheck is stuck behind a running
    // kernel, it releases the reference itself.
    if in_use {
        CHECKED.sleep_until(Deadline::within(RECHECK), || TABLE.lock().get().checking != Some(id));
    }
}

/// Counts as a reason to recheck an event, until dropped.
pub struct Dependant(usize);

impl Dependant {
    pub fn new(id: usize) -> Result<Self> {
        if let Some(entry) = TABLE.lock().get().entries.get_mut(&id) {
            entry.dependants += 1;
        }
        let dependant = Self(id);
        start_rechecks().map(|()| dependant)
    }
}

impl Drop for Dependant {
    fn drop(&mut self) {
        if let Some(entry) = TABLE.lock().get().entries.get_mut(&self.0) {
            entry.dependants -= 1;
        }
    }
}

fn start_rechecks() -> Result<()> {
    let mut table = TABLE.lock();
    let table = table.get();
    if !table.has_thread {
        thread::spawn("fenceline-cl", recheck_while_needed)?;
        table.has_thread = true;
    }
    Ok(())
}

fn recheck_while_needed() {
    let mut ids = Vec::new();
    loop {
        std::thread::sleep(RECHECK);
        let mut guard = TABLE.lock();
        let table = guard.get();
        let needed = |entry: &Entry| entry.dependants > 0 || entry.outcome.is_watched();
        ids.extend(table.entries.iter().filter(|(_, entry)| needed(entry)).map(|(id, _)| *id));
        table.has_thread = !ids.is_empty();
        let leftovers = std::mem::take(&mut table.leftovers);
        drop(guard);
        drop(leftovers);
        if ids.is_empty() {
            return;
        }
        ids.drain(..).for_each(recheck);
    }
}

fn recheck(id: usize) {
    let found = {
        let mut table = TABLE.lock();
        let table = table.get();
        table.checking = Some(id);
        table.entries.get(&id).map(|entry| (entry.reference.clone(), entry.is_orphan))
    };
    if let Some((reference, is_orphan)) = found {
        // Asked first: an event that is pending after we were its only holder has nobody left to end it.
        let forsaken = is_orphan && reference.0.as_ref().is_some_and(Event::is_forsaken);
        if reference.check(id).is_ok_and(|status| status > CL_COMPLETE) && forsaken {
            let entry = TABLE.lock().get().entries.remove(&id);
            drop(entry);
        }
    }
    TABLE.lock().get().checking = None;
    CHECKED.ring();
}
