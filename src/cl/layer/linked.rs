//! The record of the events that are linked to EGL syncs, and the thread that completes them.
//!
//! A signal is noticed under a fence's lock, or inside an OpenCL callback, where OpenCL must not be called.

use std::collections::{HashMap, VecDeque};
use std::ptr::with_exposed_provenance_mut;
use std::sync::LazyLock;

use opencl_sys::cl_icd::cl_icd_dispatch;
use opencl_sys::{CL_COMPLETE, CL_INVALID_OPERATION, cl_event};

use crate::cl::event::icd;
use crate::util::bell::Bell;
use crate::util::fault::Result;
use crate::util::fork::PerProcess;
use crate::util::lock::Global;
use crate::util::thread;
use crate::util::time::Deadline;

/// The application or the layer holds a reference for as long as there is a record, so the address is not reused.
pub struct Record {
    /// The application's references.
    pub references: u32,
    pub signalled: bool,
    /// The layer has completed the event, and is giving up its own reference.
    completed: bool,
    /// What the sync's arming waits for.
    keep: Option<Box<dyn Send>>,
}

#[derive(Default)]
struct Linked {
    /// By the event's address.
    records: HashMap<usize, Record>,
    to_complete: VecDeque<usize>,
    has_thread: bool,
}

/// A leaf lock.
static LINKED: LazyLock<Global<PerProcess<Linked>>> = LazyLock::new(|| Global::new(PerProcess::default()));
static WORK: Bell = Bell::new();

/// Looks at or changes the event's record, if it has one. The record goes with the last reference.
pub fn with<T>(event: usize, work: impl FnOnce(&mut Record) -> T) -> Option<T> {
    let mut linked = LINKED.lock();
    let records = &mut linked.get().records;
    let record = records.get_mut(&event)?;
    let result = work(record);
    if record.references == 0 && record.completed {
        records.remove(&event);
    }
    Some(result)
}

/// Starts the record of a user event, to which the application and the layer each have one reference.
pub fn add(event: usize) -> Result<()> {
    let mut linked = LINKED.lock();
    let linked = linked.get();
    if !linked.has_thread {
        thread::spawn("fenceline-layer", complete_for_ever)?;
        linked.has_thread = true;
    }
    linked.records.insert(event, Record { references: 1, signalled: false, completed: false, keep: None });
    Ok(())
}

/// For an event that could not be linked after all.
pub fn remove(event: usize) {
    LINKED.lock().get().records.remove(&event);
}

/// Holds `keep` until the event has completed.
pub fn keep(event: usize, keep: Box<dyn Send>) {
    let mut keep = Some(keep);
    with(event, |record| record.keep = keep.take_if(|_| !record.completed));
}

pub fn signal(event: usize) {
    with(event, |record| record.signalled = true);
    LINKED.lock().get().to_complete.push_back(event);
    WORK.ring();
}

fn complete_for_ever() {
    loop {
        let mut next_event = None;
        WORK.sleep_until(Deadline::NEVER, || {
            next_event = LINKED.lock().get().to_complete.pop_front();
            next_event.is_some()
        });
        let Some(address) = next_event else { continue };
        let event: cl_event = with_exposed_provenance_mut(address);
        // SAFETY: the layer holds a reference to this user event.
        unsafe { icd!(event, clSetUserEventStatus(CL_COMPLETE)) };
        drop(with(address, |record| {
            record.completed = true;
            record.keep.take()
        }));
        // SAFETY: this gives back that reference.
        unsafe { icd!(event, clReleaseEvent()) };
    }
}
