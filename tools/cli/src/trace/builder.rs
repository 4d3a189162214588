//! Pieces the timeline together from the records.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap, HashMap};

use super::links::{Awaited, Links};
use super::records::{Event, Outcome, Record};
use super::timeline::{Cause, Fence, Hold, Raise, SERVER_WAIT, Sync, Thread, Timeline, Wait};

const CLIENT_WAIT: &str = "eglClientWaitSync";
const EVENT_WAIT: &str = "eglWaitSharedEventFENCELINE";

/// A sync's index, and the number of its arming. A racing thread may record a signal or a wait before the arming.
type Arming = (usize, u64);

/// The trace lasts until its last record or `ended`, whichever is later.
pub fn build(mut records: Vec<Record>, ended: u64) -> Timeline {
    records.sort_by_key(|record| record.t);
    let (Some(first), Some(last)) = (records.first(), records.last()) else { return Timeline::default() };
    let timeline = Timeline { origin: first.t, end: last.t.max(ended) - first.t, ..Timeline::default() };
    let mut builder = Builder { timeline, ..Builder::default() };
    records.into_iter().for_each(|record| builder.add(record));
    builder.finish()
}

#[derive(Default)]
struct Builder {
    timeline: Timeline,
    links: Links,
    /// The sync that each process's handle names now. After an exec, the same handles come again.
    handles: HashMap<(u32, String), usize>,
    signals: HashMap<Arming, u64>,
    exports: Vec<(Arming, String)>,
    /// One for each of the timeline's waits, and one for each of its holds.
    waits: Vec<Target>,
    holds: Vec<Target>,
    waiting: HashMap<Thread, Vec<usize>>,
    holds_by_arming: HashMap<Arming, Vec<usize>>,
}

/// What a wait is for.
struct Target {
    arming: Arming,
    /// A wait with no sync says so itself.
    awaited: Option<Awaited>,
}

impl Builder {
    fn add(&mut self, record: Record) {
        let (time, thread) = (record.t - self.timeline.origin, Thread { pid: record.pid, tid: record.tid });
        let end = self.timeline.end;
        let new_wait = |sync, call| Wait {
            sync,
            fence: None,
            thread,
            call,
            start: time,
            end,
            outcome: None,
            cause: None,
            standing: None,
        };
        let thread_name = self.timeline.threads.entry(thread).or_default();
        match record.event {
            Event::Thread { name, process } => {
                *thread_name = name;
                self.timeline.process_names.insert(thread.pid, process);
            }
            Event::Create { sync, r#type } => {
                self.handles.remove(&(thread.pid, sync.clone()));
                let sync = self.sync(thread, sync, &r#type);
                self.timeline.syncs[sync].created = Some((time, thread));
            }
            Event::Label { sync, label } => {
                let sync = self.sync(thread, sync, "sync");
                self.timeline.syncs[sync].label = Some(label);
            }
            Event::Arm { sync, arming, link } => {
                let sync = self.sync(thread, sync, "sync");
                self.links.arm(self.timeline.fences.len(), link);
                self.timeline.fences.push(Fence { sync, arming, thread, start: time, end, signalled: false, lane: 0 });
            }
            Event::Signal { sync, arming } => {
                let sync = self.sync(thread, sync, "sync");
                self.signals.entry((sync, arming)).or_insert(time);
            }
            Event::Export { sync, arming, file } => {
                let sync = self.sync(thread, sync, "sync");
                self.exports.push(((sync, arming), file));
            }
            Event::Share { event, file } => self.links.share(event, file),
            Event::Raise { sync, event, raises: value } => {
                self.links.raise(event, value, Cause::Raise(self.timeline.raises.len()));
                let event = self.sync(thread, sync, "shared event");
                self.timeline.raises.push(Raise { event, thread, time, value });
            }
            Event::Wait { sync, arming, call, link } => {
                let sync = self.sync(thread, sync, if call == EVENT_WAIT { "shared event" } else { "sync" });
                self.waits.push(Target { arming: (sync, arming), awaited: Awaited::of(link) });
                self.wait((sync, arming), new_wait(sync, call));
            }
            Event::Woke { result } => self.wake(thread, time, result),
            Event::Hold { sync, arming } => {
                let sync = self.sync(thread, sync, "sync");
                self.hold((sync, arming), new_wait(sync, "hold".to_owned()));
            }
            Event::Resume { sync, arming } => {
                let sync = self.sync(thread, sync, "sync");
                self.resume((sync, arming), time);
            }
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

    fn wait(&mut self, arming: Arming, wait: Wait) {
        let Timeline { waits, holds, .. } = &mut self.timeline;
        if ![CLIENT_WAIT, SERVER_WAIT, EVENT_WAIT].contains(&wait.call.as_str()) {
            // Several contexts may be held for one arming, and a context may have moved to another thread.
            let candidates = self.holds_by_arming.get(&arming).into_iter().flatten();
            if let Some(&hold) = candidates.max_by_key(|&&hold| holds[hold].wait.thread == wait.thread) {
                holds[hold].blocked.push(waits.len());
            }
        }
        self.waiting.entry(wait.thread).or_default().push(waits.len());
        waits.push(wait);
    }

    fn wake(&mut self, thread: Thread, time: u64, outcome: Outcome) {
        let Some(index) = self.waiting.get_mut(&thread).and_then(Vec::pop) else { return };
        let wait = &mut self.timeline.waits[index];
        (wait.end, wait.outcome) = (time, Some(outcome));
        // Any other call may return once a GPU has taken over the wait.
        if outcome == Outcome::Signalled && wait.call == CLIENT_WAIT {
            self.signals.entry(self.waits[index].arming).or_insert(time);
        }
    }

    fn hold(&mut self, arming: Arming, wait: Wait) {
        self.holds_by_arming.entry(arming).or_default().push(self.holds.len());
        self.holds.push(Target { arming, awaited: None });
        self.timeline.holds.push(Hold { wait, blocked: Vec::new(), lane: 0 });
    }

    /// Ends the oldest hold for the arming.
    fn resume(&mut self, arming: Arming, time: u64) {
        let (holds, mut candidates) =
            (&mut self.timeline.holds, self.holds_by_arming.get(&arming).into_iter().flatten());
        if let Some(&hold) = candidates.find(|&&hold| holds[hold].wait.outcome.is_none()) {
            (holds[hold].wait.end, holds[hold].wait.outcome) = (time, Some(Outcome::Signalled));
        }
    }

    fn finish(mut self) -> Timeline {
        let Timeline { syncs, fences, holds, .. } = &mut self.timeline;
        let mut next_arming = HashMap::new();
        for fence in fences.iter_mut().rev() {
            let signal = self.signals.get(&(fence.sync, fence.arming)).copied();
            let rearmed = next_arming.insert(fence.sync, fence.start);
            let destroyed = syncs[fence.sync].destroyed.map(|(time, _)| time);
            fence.signalled = signal.is_some();
            fence.end = signal.or(rearmed).or(destroyed).unwrap_or(fence.end).max(fence.start);
        }
        assign_lanes(fences.iter_mut().map(|it| (it.thread.pid, [it.start, it.end], &mut it.lane)));
        assign_lanes(holds.iter_mut().map(|Hold { wait, lane, .. }| (wait.thread.pid, [wait.start, wait.end], lane)));

        let by_arming: HashMap<Arming, usize> =
            fences.iter().enumerate().map(|(index, it)| ((it.sync, it.arming), index)).collect();
        for (arming, file) in self.exports {
            by_arming.get(&arming).inspect(|&&fence| self.links.export(fence, file));
        }

        let (mut waits, mut holds) =
            (std::mem::take(&mut self.timeline.waits), std::mem::take(&mut self.timeline.holds));
        let sources = self.links.resolve(&self.timeline);
        let all_waits = waits.iter_mut().chain(holds.iter_mut().map(|hold| &mut hold.wait));
        for (wait, target) in all_waits.zip(self.waits.iter().chain(&self.holds)) {
            wait.fence = by_arming.get(&target.arming).copied();
            let awaited = target.awaited.as_ref().or_else(|| sources.awaited_by(wait.fence?));
            match wait.outcome {
                Some(Outcome::Signalled) => {
                    wait.cause = awaited.and_then(|it| sources.cause(it, wait.end)).or(wait.fence.map(Cause::Fence));
                }
                None => wait.standing = awaited.and_then(|it| sources.standing(it)),
                Some(_) => {}
            }
        }
        Timeline { waits, holds, ..self.timeline }
    }
}

/// Gives each span, in the order of their starts, the lowest lane of its process that is free then.
fn assign_lanes<'a>(spans: impl Iterator<Item = (u32, [u64; 2], &'a mut usize)>) {
    #[derive(Default)]
    struct Lanes {
        busy_until: BinaryHeap<Reverse<(u64, usize)>>,
        free: BTreeSet<usize>,
    }
    let mut processes: HashMap<u32, Lanes> = HashMap::new();
    for (pid, [start, end], lane) in spans {
        let lanes = processes.entry(pid).or_default();
        while let Some(&Reverse((_, lane))) = lanes.busy_until.peek().filter(|busy| busy.0.0 < start) {
            lanes.busy_until.pop();
            lanes.free.insert(lane);
        }
        *lane = lanes.free.pop_first().unwrap_or(lanes.busy_until.len());
        lanes.busy_until.push(Reverse((end, *lane)));
    }
}
