//! The record of the events that are linked to EGL syncs, and the worker that completes them.
//!
//! A fence's callback may not call OpenCL, so it only marks the event, and queues it for the worker.

use std::collections::HashMap;
use std::ptr::with_exposed_provenance_mut;
use std::sync::{Arc, LazyLock};

use opencl_sys::cl_icd::cl_icd_dispatch;
use opencl_sys::{CL_COMPLETE, CL_INVALID_OPERATION, cl_event};

use crate::cl::event::icd;
use crate::util::fault::Result;
use crate::util::fork::PerProcess;
use crate::util::lock::Global;
use crate::util::worker::{Work, Worker};

/// The application or the layer holds a reference for as long as there is a record, so the address is not reused.
#[derive(Default)]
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
    to_complete: Vec<usize>,
    worker: Worker,
}

/// Taken in fences' callbacks. Only the worker's lock is taken under it.
static LINKED: LazyLock<Global<PerProcess<Linked>>> = LazyLock::new(|| Global::new(PerProcess::default()));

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

/// Whether it is a linked event that reads `CL_COMPLETE`, which the ICD may not know yet.
pub fn is_signalled(event: usize) -> bool {
    with(event, |record| record.signalled) == Some(true)
}

/// Once this has succeeded, it cannot fail: the worker keeps its thread.
pub fn wake_worker() -> Result<()> {
    LINKED.lock().get().worker.queue("fenceline-layer", Arc::new(Complete))
}

/// Starts the record of a user event, to which the application and the layer each have one reference.
pub fn add(event: usize) {
    LINKED.lock().get().records.insert(event, Record { references: 1, ..Record::default() });
}

/// Holds `keep` until the event has completed.
pub fn keep(event: usize, keep: Box<dyn Send>) {
    let mut keep = Some(keep);
    with(event, |record| record.keep = keep.take_if(|_| !record.completed));
}

pub fn signal(event: usize) {
    with(event, |record| record.signalled = true);
    LINKED.lock().get().to_complete.push(event);
    let _ = wake_worker();
}

struct Complete;

impl Work for Complete {
    fn run(&self) {
        let addresses = std::mem::take(&mut LINKED.lock().get().to_complete);
        for address in addresses {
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
}
