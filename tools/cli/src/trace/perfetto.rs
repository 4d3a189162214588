//! The timeline in the Trace Event format, the JSON that Perfetto opens.
//!
//! Arrows join only slices on threads, so each lane of fences or holds is a thread that does not exist, and the moments
//! of placing, raising and waking are slices of no length.

use std::collections::HashMap;
use std::io::{self, Write};

use serde_json::{Value, json};

use super::timeline::{Row, Thread, Timeline, Wait};

/// Above the kernel's `PID_MAX_LIMIT`, so that a lane is never taken for a real thread.
const FIRST_LANE_TID: u32 = 5_000_000;

pub fn write(timeline: &Timeline, out: &mut dyn Write) -> io::Result<()> {
    write!(out, r#"{{"displayTimeUnit":"ns","otherData":{{"clock_monotonic_ns":"{}"}},"#, timeline.origin)?;
    write!(out, r#""traceEvents":["#)?;
    let mut writer = Writer { out, events: 0, lanes: HashMap::new() };

    for pid in timeline.processes() {
        writer.name("process_name", Thread { pid, tid: pid }, timeline.process_name(pid))?;
    }
    for &thread in timeline.threads.keys() {
        writer.name("thread_name", thread, timeline.thread_name(thread))?;
    }
    for fence in &timeline.fences {
        let (sync, lane) = (&timeline.syncs[fence.sync], writer.track(fence.thread.pid, Row::Fences(fence.lane))?);
        let result = if fence.signalled { "signalled" } else { "no signal seen" };
        let args = json!({
            "sync": sync.handle, "type": sync.kind, "label": sync.label, "arming": fence.arming, "result": result,
        });
        writer.slice("place", "place", fence.thread, [fence.start; 2], json!({"sync": sync.handle}))?;
        writer.slice("fence", &sync.name(), lane, [fence.start, fence.end], args)?;
        writer.arrow("placed", (fence.thread, fence.start), (lane, fence.start))?;
    }
    for raise in &timeline.raises {
        let args = json!({"sync": timeline.syncs[raise.event].handle, "value": raise.value});
        writer.slice("raise", "raise", raise.thread, [raise.time; 2], args)?;
    }
    for wait in &timeline.waits {
        writer.slice("wait", &wait.call, wait.thread, [wait.start, wait.end], wait_args(timeline, wait))?;
        writer.wake(timeline, wait, wait.thread)?;
    }
    for hold in &timeline.holds {
        let (wait, mut args) = (&hold.wait, wait_args(timeline, &hold.wait));
        let lane = writer.track(wait.thread.pid, Row::Holds(hold.lane))?;
        args["blocked"] = timeline.blocked_calls(hold).into();
        let name = format!("hold on {}", timeline.syncs[wait.sync].name());
        writer.slice("place", "hold", wait.thread, [wait.start; 2], json!({"sync": args["sync"]}))?;
        writer.slice("hold", &name, lane, [wait.start, wait.end], args)?;
        writer.arrow("held", (wait.thread, wait.start), (lane, wait.start))?;
        writer.wake(timeline, wait, lane)?;
    }
    writeln!(writer.out, "\n]}}")
}

fn wait_args(timeline: &Timeline, wait: &Wait) -> Value {
    let (sync, arming) = (&timeline.syncs[wait.sync], wait.fence.map(|index| timeline.fences[index].arming));
    json!({"sync": sync.handle, "label": sync.label, "arming": arming, "result": wait.result()})
}

struct Writer<'a> {
    out: &'a mut dyn Write,
    events: u64,
    lanes: HashMap<(u32, Row), Thread>,
}

impl Writer<'_> {
    fn event(&mut self, thread: Thread, mut event: Value) -> io::Result<()> {
        (event["pid"], event["tid"]) = (thread.pid.into(), thread.tid.into());
        self.events += 1;
        write!(self.out, "{}\n{event}", if self.events == 1 { "" } else { "," })
    }

    fn name(&mut self, what: &str, thread: Thread, name: &str) -> io::Result<()> {
        self.event(thread, json!({"ph": "M", "name": what, "args": {"name": name}}))
    }

    fn track(&mut self, pid: u32, row: Row) -> io::Result<Thread> {
        let name = match row {
            Row::Thread(tid) => return Ok(Thread { pid, tid }),
            Row::Holds(_) => "holds",
            Row::Fences(_) => "fences",
        };
        if let Some(&lane) = self.lanes.get(&(pid, row)) {
            return Ok(lane);
        }
        let lane = Thread { pid, tid: FIRST_LANE_TID + self.lanes.len() as u32 };
        self.lanes.insert((pid, row), lane);
        self.name("thread_name", lane, name)?;
        Ok(lane)
    }

    /// Marks the end of a wait on `track`, with an arrow from its cause.
    fn wake(&mut self, timeline: &Timeline, wait: &Wait, track: Thread) -> io::Result<()> {
        let Some(cause) = wait.cause.map(|cause| timeline.place(cause)) else { return Ok(()) };
        let from = self.track(cause.pid, cause.row)?;
        self.slice("wake", "wake", track, [wait.end; 2], json!({"sync": timeline.syncs[wait.sync].handle}))?;
        self.arrow("signalled", (from, cause.start), (track, wait.end))
    }

    fn slice(&mut self, kind: &str, name: &str, thread: Thread, [start, end]: [u64; 2], args: Value) -> io::Result<()> {
        let (ts, dur) = (microseconds(start), microseconds(end - start));
        self.event(thread, json!({"ph": "X", "cat": kind, "name": name, "ts": ts, "dur": dur, "args": args}))
    }

    /// Joins the slices that hold these two moments.
    fn arrow(&mut self, name: &str, from: (Thread, u64), to: (Thread, u64)) -> io::Result<()> {
        let id = self.events;
        self.event(from.0, json!({"ph": "s", "cat": "arrow", "name": name, "id": id, "ts": microseconds(from.1)}))?;
        self.event(
            to.0,
            json!({"ph": "f", "bp": "e", "cat": "arrow", "name": name, "id": id, "ts": microseconds(to.1)}),
        )
    }
}

fn microseconds(nanoseconds: u64) -> f64 {
    nanoseconds as f64 / 1e3
}
