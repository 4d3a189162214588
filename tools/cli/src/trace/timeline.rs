//! What happened, pieced together from the records. Times are nanoseconds since the first record.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap};

use super::records::{Destroyer, Event, Outcome, Record};

const EVENT_WAIT: &str = "eglWaitSharedEventFENCELINE";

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

pub struct Wait {
    pub sync: usize,
    pub fence: Option<usize>,
    pub thread: Thread,
    pub call: String,
    pub start: u64,
    pub end: u64,
    /// `None` if the wait never ended; `end` is then the end of the trace.
    pub outcome: Option<Outcome>,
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

    /// The fence whose signal ended this wait.
    pub fn woken_by(&self) -> Option<usize> {
        self.fence.filter(|_| self.outcome == Some(Outcome::Signalled))
    }
}

/// Fences and waits are in the order of their starts.
#[derive(Default)]
pub struct Timeline {
    /// The `CLOCK_MONOTONIC` time of the first record.
    pub origin: u64,
    pub end: u64,
    pub threads: BTreeMap<Thread, String>,
    pub syncs: Vec<Sync>,
    pub fences: Vec<Fence>,
    pub waits: Vec<Wait>,
}

impl Timeline {
    /// The trace lasts until its last record or `ended`, whichever is later.
    pub fn new(mut records: Vec<Record>, ended: u64) -> Self {
        records.sort_by_key(|record| record.t);
        let (Some(first), Some(last)) = (records.first(), records.last()) else { return Self::default() };
        let timeline = Self { origin: first.t, end: last.t.max(ended) - first.t, ..Self::default() };
        let mut builder = Builder { timeline, ..Builder::default() };
        records.into_iter().for_each(|record| builder.add(record));
        builder.finish()
    }

    pub fn thread_name(&self, thread: Thread) -> &str {
        self.threads.get(&thread).map(String::as_str).filter(|name| !name.is_empty()).unwrap_or("thread")
    }

    pub fn processes(&self) -> BTreeSet<u32> {
        self.threads.keys().map(|thread| thread.pid).collect()
    }

    /// A process goes by the name of its main thread, if that made a record.
    pub fn process_name(&self, pid: u32) -> &str {
        self.threads.get(&Thread { pid, tid: pid }).map_or("process", String::as_str)
    }
}

#[derive(Default)]
struct Builder {
    timeline: Timeline,
    /// The sync that each process's handle names now. After an exec, the same handles come again.
    handles: HashMap<(u32, String), usize>,
    /// By sync and arming, since a racing thread may record a signal or a wait before the arming is recorded.
    signals: HashMap<(usize, u64), u64>,
    wait_armings: Vec<u64>,
    waiting: HashMap<Thread, Vec<usize>>,
}

impl Builder {
    fn add(&mut self, record: Record) {
        let (time, thread) = (record.t - self.timeline.origin, Thread { pid: record.pid, tid: record.tid });
        let end = self.timeline.end;
        let thread_name = self.timeline.threads.entry(thread).or_default();
        match record.event {
            Event::Thread { name } => *thread_name = name,
            Event::Create { sync, r#type } => {
                self.handles.remove(&(thread.pid, sync.clone()));
                let sync = self.sync(thread, sync, &r#type);
                self.timeline.syncs[sync].created = Some((time, thread));
            }
            Event::Label { sync, label } => {
                let sync = self.sync(thread, sync, "sync");
                self.timeline.syncs[sync].label = Some(label);
            }
            Event::Arm { sync, arming } => {
                let sync = self.sync(thread, sync, "sync");
                self.timeline.fences.push(Fence { sync, arming, thread, start: time, end, signalled: false, lane: 0 });
            }
            Event::Signal { sync, arming } => {
                let sync = self.sync(thread, sync, "sync");
                self.signals.entry((sync, arming)).or_insert(time);
            }
            Event::Wait { sync, arming, call } => {
                let sync = self.sync(thread, sync, if call == EVENT_WAIT { "shared event" } else { "sync" });
                self.waiting.entry(thread).or_default().push(self.timeline.waits.len());
                self.wait_armings.push(arming);
                self.timeline.waits.push(Wait { sync, fence: None, thread, call, start: time, end, outcome: None });
            }
            Event::Woke { result } => self.wake(thread, time, result),
            Event::Destroy { sync, by } => {
                let sync = self.sync(thread, sync, "sync");
                self.timeline.syncs[sync].destroyed = Some((time, by));
            }
            Event::Unknown => {}
        }
    }

    /// The sync of that handle. One that has not been seen is made, of this `kind`.
    fn sync(&mut self, thread: Thread, handle: String, kind: &str) -> usize {
        let syncs = &mut self.timeline.syncs;
        *self.handles.entry((thread.pid, handle)).or_insert_with_key(|(_, handle)| {
            let (handle, kind) = (handle.clone(), kind.to_owned());
            syncs.push(Sync { handle, kind, label: None, created: None, destroyed: None });
            syncs.len() - 1
        })
    }

    fn wake(&mut self, thread: Thread, time: u64, outcome: Outcome) {
        let Some(index) = self.waiting.get_mut(&thread).and_then(Vec::pop) else { return };
        let wait = &mut self.timeline.waits[index];
        (wait.end, wait.outcome) = (time, Some(outcome));
        // eglWaitSync may only queue its wait, so its return proves no signal.
        if outcome == Outcome::Signalled && wait.call != "eglWaitSync" {
            self.signals.entry((wait.sync, self.wait_armings[index])).or_insert(time);
        }
    }

    fn finish(mut self) -> Timeline {
        let Timeline { syncs, fences, waits, .. } = &mut self.timeline;
        let mut next_arming = HashMap::new();
        for fence in fences.iter_mut().rev() {
            let signal = self.signals.get(&(fence.sync, fence.arming)).copied();
            let rearmed = next_arming.insert(fence.sync, fence.start);
            let destroyed = syncs[fence.sync].destroyed.map(|(time, _)| time);
            fence.signalled = signal.is_some();
            fence.end = signal.or(rearmed).or(destroyed).unwrap_or(fence.end).max(fence.start);
        }
        assign_lanes(fences);

        let by_arming: HashMap<_, _> =
            fences.iter().enumerate().map(|(index, it)| ((it.sync, it.arming), index)).collect();
        for (wait, arming) in waits.iter_mut().zip(self.wait_armings) {
            wait.fence = by_arming.get(&(wait.sync, arming)).copied();
        }
        self.timeline
    }
}

/// Gives each fence the lowest lane of its process that is free when it starts.
fn assign_lanes(fences: &mut [Fence]) {
    #[derive(Default)]
    struct Lanes {
        busy_until: BinaryHeap<Reverse<(u64, usize)>>,
        free: BTreeSet<usize>,
    }
    let mut processes: HashMap<u32, Lanes> = HashMap::new();
    for fence in fences {
        let lanes = processes.entry(fence.thread.pid).or_default();
        while let Some(&Reverse((_, lane))) = lanes.busy_until.peek().filter(|busy| busy.0.0 < fence.start) {
            lanes.busy_until.pop();
            lanes.free.insert(lane);
        }
        fence.lane = lanes.free.pop_first().unwrap_or(lanes.busy_until.len());
        lanes.busy_until.push(Reverse((fence.end, fence.lane)));
    }
}
