//! What happened in a trace. Times are nanoseconds since the first record.

use std::collections::{BTreeMap, BTreeSet};

use super::records::{Destroyer, Outcome};

/// The one call whose return proves no signal, since it may only queue its wait.
pub const SERVER_WAIT: &str = "eglWaitSync";

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Thread {
    pub pid: u32,
    pub tid: u32,
}

pub struct Sync {
    pub handle: String,
    pub kind: String,
    pub label: Option<String>,
    /// `None` for a shared event, which is waited on like a sync but has no record of its own.
    pub created: Option<(u64, Thread)>,
    pub destroyed: Option<(u64, Destroyer)>,
}

impl Sync {
    pub fn name(&self) -> String {
        match &self.label {
            Some(label) => format!("{} {} (label {label})", self.kind, self.handle),
            None => format!("{} {}", self.kind, self.handle),
        }
    }
}

/// One arming of a sync, from placing to signal.
pub struct Fence {
    pub sync: usize,
    pub arming: u64,
    pub thread: Thread,
    pub start: u64,
    pub end: u64,
    /// If nobody saw the signal, `end` is the sync's next arming, its destruction, or the end of the trace.
    pub signalled: bool,
    /// A row of its process in which no two fences overlap.
    pub lane: usize,
}

/// A call of `eglSignalSharedEventFENCELINE`.
pub struct Raise {
    pub event: usize,
    pub thread: Thread,
    pub time: u64,
    pub value: u64,
}

/// What can end a wait, as an index into the fences or the raises.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    Fence(usize),
    Raise(usize),
}

/// Where a shared event stood when the trace ended, for a wait or a hold that never did.
#[derive(Clone, Copy)]
pub struct Standing {
    pub awaited: u64,
    /// The value that it was last raised to, and by what.
    pub last: Option<(u64, Cause)>,
    /// A fence that would have raised it far enough, and never signalled.
    pub pending: Option<(u64, Cause)>,
}

pub struct Wait {
    pub sync: usize,
    pub fence: Option<usize>,
    pub thread: Thread,
    pub call: String,
    pub start: u64,
    pub end: u64,
    /// `None` if the wait never ended; `end` is then the end of the trace.
    pub outcome: Option<Outcome>,
    /// What ended it: in the process that the signal came from, if that is known, and else its own sync's fence.
    pub cause: Option<Cause>,
    pub standing: Option<Standing>,
}

impl Wait {
    pub fn result(&self) -> &'static str {
        match self.outcome {
            Some(Outcome::Signalled) => "signalled",
            Some(Outcome::Timeout) => "timeout",
            Some(Outcome::Error) => "error",
            None => "never ended",
        }
    }
}

/// A context whose commands wait for a sync, while its thread goes on.
pub struct Hold {
    /// From `eglWaitSync` until the commands may run.
    pub wait: Wait,
    /// The waits of the calls that blocked on it.
    pub blocked: Vec<usize>,
    /// A row of its process in which no two holds overlap.
    pub lane: usize,
}

/// A row of a process.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Row {
    Thread(u32),
    Holds(usize),
    Fences(usize),
}

/// Where and when a cause took place.
pub struct Place {
    pub pid: u32,
    pub row: Row,
    pub start: u64,
    pub end: u64,
}

/// Fences, waits and holds are in the order of their starts.
#[derive(Default)]
pub struct Timeline {
    /// The `CLOCK_MONOTONIC` time of the first record.
    pub origin: u64,
    pub end: u64,
    pub threads: BTreeMap<Thread, String>,
    pub process_names: BTreeMap<u32, String>,
    pub syncs: Vec<Sync>,
    pub fences: Vec<Fence>,
    pub raises: Vec<Raise>,
    pub waits: Vec<Wait>,
    pub holds: Vec<Hold>,
}

impl Timeline {
    pub fn place(&self, cause: Cause) -> Place {
        match cause {
            Cause::Fence(index) => {
                let Fence { thread, lane, start, end, .. } = self.fences[index];
                Place { pid: thread.pid, row: Row::Fences(lane), start, end }
            }
            Cause::Raise(index) => {
                let Raise { thread, time, .. } = self.raises[index];
                Place { pid: thread.pid, row: Row::Thread(thread.tid), start: time, end: time }
            }
        }
    }

    /// The names of the calls that blocked on a hold.
    pub fn blocked_calls(&self, hold: &Hold) -> Vec<&str> {
        hold.blocked.iter().map(|&wait| self.waits[wait].call.as_str()).collect()
    }

    pub fn thread_name(&self, thread: Thread) -> &str {
        self.threads.get(&thread).map(String::as_str).filter(|name| !name.is_empty()).unwrap_or("thread")
    }

    pub fn processes(&self) -> BTreeSet<u32> {
        self.threads.keys().map(|thread| thread.pid).collect()
    }

    /// A process goes by the name of its main thread. An older driver gives that only if the thread made a record.
    pub fn process_name(&self, pid: u32) -> &str {
        let names = [self.threads.get(&Thread { pid, tid: pid }), self.process_names.get(&pid)];
        names.into_iter().flatten().find(|name| !name.is_empty()).map_or("process", String::as_str)
    }
}
