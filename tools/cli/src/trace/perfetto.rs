//! The timeline in the Trace Event format, the JSON that Perfetto opens.
//!
//! Arrows join only slices on threads, so each lane of fences is a thread that does not exist, and the moments of
//! placing and waking are slices of no length.

use std::collections::HashMap;
use std::io::{self, Write};

use serde_json::{Value, json};

use super::timeline::{Fence, Thread, Timeline};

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
        let (sync, lane) = (&timeline.syncs[fence.sync], writer.lane(fence)?);
        let result = if fence.signalled { "signalled" } else { "no signal seen" };
        let args = json!({
            "sync": sync.handle, "type": sync.kind, "label": sync.label, "arming": fence.arming, "result": result,
        });
        writer.slice("place", "place", fence.thread, [fence.start; 2], json!({"sync": sync.handle}))?;
        writer.slice("fence", &sync.name(), lane, [fence.start, fence.end], args)?;
        writer.arrow("placed", (fence.thread, fence.start), (lane, fence.start))?;
    }
    for wait in &timeline.waits {
        let (sync, fence) = (&timeline.syncs[wait.sync], wait.fence.map(|index| &timeline.fences[index]));
        let args = json!({
            "sync": sync.handle, "label": sync.label, "arming": fence.map(|it| it.arming), "result": wait.result(),
        });
        writer.slice("wait", &wait.call, wait.thread, [wait.start, wait.end], args)?;
        if let Some(fence) = wait.woken_by().map(|index| &timeline.fences[index]) {
            let lane = writer.lane(fence)?;
            writer.slice("wake", "wake", wait.thread, [wait.end; 2], json!({"sync": sync.handle}))?;
            writer.arrow("signalled", (lane, fence.start), (wait.thread, wait.end))?;
        }
    }
    writeln!(writer.out, "\n]}}")
}

struct Writer<'a> {
    out: &'a mut dyn Write,
    events: u64,
    lanes: HashMap<(u32, usize), Thread>,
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

    fn lane(&mut self, fence: &Fence) -> io::Result<Thread> {
        let key = (fence.thread.pid, fence.lane);
        if let Some(&lane) = self.lanes.get(&key) {
            return Ok(lane);
        }
        let lane = Thread { pid: fence.thread.pid, tid: FIRST_LANE_TID + self.lanes.len() as u32 };
        self.lanes.insert(key, lane);
        self.name("thread_name", lane, "fences")?;
        Ok(lane)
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
