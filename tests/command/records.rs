//! `fenceline trace --from`, on records whose times are known.

use std::collections::HashMap;
use std::fs;

use fenceline_tests::{Test, paths, test};
use serde_json::{Value, json};

use crate::support::*;

pub fn tests() -> Vec<Test> {
    on_host([
        test!(records_in_any_order_give_the_true_times),
        test!(a_fence_with_no_signal_on_record_is_not_called_signalled),
        test!(the_summary_has_the_longest_waits_and_what_was_left),
        test!(damaged_records_are_skipped_and_counted),
        test!(a_file_of_no_records_is_refused),
        test!(names_stay_text_in_the_picture),
        test!(a_long_trace_is_drawn_in_part_and_says_so),
    ])
}

/// A process id and a thread id.
type Thread = (u64, u64);

pub struct Slice {
    pub kind: String,
    pub name: String,
    pub thread: Thread,
    pub start: u64,
    pub end: u64,
    pub args: Value,
}

pub struct Trace {
    events: Vec<Value>,
    slices: Vec<Slice>,
}

fn thread_of(event: &Value) -> Thread {
    (event["pid"].as_u64().unwrap(), event["tid"].as_u64().unwrap())
}

fn nanoseconds(microseconds: &Value) -> u64 {
    (microseconds.as_f64().unwrap() * 1e3).round() as u64
}

impl Trace {
    /// Also checks what Perfetto demands: on one thread, slices nest.
    pub fn read(name: &str) -> Self {
        let file: Value = serde_json::from_slice(&fs::read(paths::scratch().join(name)).unwrap()).unwrap();
        let events = file["traceEvents"].as_array().unwrap().clone();
        let slice = |event: &Value| Slice {
            kind: event["cat"].as_str().unwrap().to_owned(),
            name: event["name"].as_str().unwrap().to_owned(),
            thread: thread_of(event),
            start: nanoseconds(&event["ts"]),
            end: nanoseconds(&event["ts"]) + nanoseconds(&event["dur"]),
            args: event["args"].clone(),
        };
        let slices: Vec<Slice> = events.iter().filter(|event| event["ph"] == "X").map(slice).collect();
        for first in &slices {
            let straddles = |it: &Slice| first.start < it.start && it.start < first.end && first.end < it.end;
            assert!(!slices.iter().any(|other| other.thread == first.thread && straddles(other)));
        }
        Self { events, slices }
    }

    pub fn slices(&self, kind: &str) -> Vec<&Slice> {
        self.slices.iter().filter(|slice| slice.kind == kind).collect()
    }

    pub fn thread_name(&self, thread: Thread) -> &str {
        let event = self.events.iter().find(|event| event["name"] == "thread_name" && thread_of(event) == thread);
        event.unwrap()["args"]["name"].as_str().unwrap()
    }

    /// The slices that each arrow joins.
    fn joined(&self) -> Vec<(&Slice, &Slice)> {
        let under = |event: &Value| {
            let is_under =
                |slice: &&Slice| slice.thread == thread_of(event) && slice.start == nanoseconds(&event["ts"]);
            self.slices.iter().rfind(is_under).expect("an arrow ends on a slice")
        };
        let of_phase = |phase: &'static str| self.events.iter().filter(move |event| event["ph"] == phase);
        let heads: HashMap<_, _> = of_phase("f").map(|event| (event["id"].as_u64(), under(event))).collect();
        of_phase("s").map(|event| (under(event), heads[&event["id"].as_u64()])).collect()
    }

    /// The kinds of the slices that each arrow joins.
    pub fn arrows(&self) -> Vec<(&str, &str)> {
        self.joined().into_iter().map(|(from, to)| (from.kind.as_str(), to.kind.as_str())).collect()
    }

    /// The slices that arrows join across processes.
    pub fn crossings(&self) -> Vec<(&Slice, &Slice)> {
        self.joined().into_iter().filter(|(from, to)| from.thread.0 != to.thread.0).collect()
    }
}

/// A record of process 10 at a time in milliseconds, with every field that its kind of event may need.
pub fn record(time: u64, tid: u64, event: &str, sync: u64, more: Value) -> String {
    let mut record = json!({
        "t": 5_000_000_000 + time * 1_000_000, "pid": 10, "tid": tid, "ev": event, "sync": format!("{sync:#x}"),
        "arming": 1, "type": "fence", "call": "eglClientWaitSync", "result": "signalled", "by": "application",
    });
    record.as_object_mut().unwrap().extend(more.as_object().cloned().unwrap_or_default());
    format!("{record}\n")
}

pub fn plain(time: u64, tid: u64, event: &str, sync: u64) -> String {
    record(time, tid, event, sync, Value::Null)
}

/// The trace, the summary and the picture.
pub fn convert(records: &[String], arguments: &[&str]) -> (Trace, String, String) {
    fs::write(paths::scratch().join("records"), records.concat()).unwrap();
    let ended = exits(fenceline(&["trace", "--from", "records", "-o", "t.json", "--svg", "t.svg"]).args(arguments), 0);
    exits(at("rsvg-convert".as_ref()).args(["-o", "t.png", "t.svg"]), 0);
    (Trace::read("t.json"), ended.err, fs::read_to_string(paths::scratch().join("t.svg")).unwrap())
}

pub fn spans(trace: &Trace, kind: &str) -> Vec<(u64, u64, String)> {
    let span = |it: &&Slice| (it.start / 1_000_000, it.end / 1_000_000, it.args["result"].as_str().unwrap().to_owned());
    trace.slices(kind).iter().map(span).collect()
}

fn records_in_any_order_give_the_true_times() {
    let mut records = [
        plain(0, 10, "create", 1),
        plain(1, 10, "arm", 1),
        plain(2, 10, "arm", 2),
        plain(3, 11, "wait", 1),
        plain(7, 12, "signal", 1),
        plain(8, 11, "woke", 1),
        plain(9, 12, "signal", 2),
        // The same handle in another process is another sync.
        record(4, 20, "arm", 1, json!({"pid": 20})),
        record(5, 20, "signal", 1, json!({"pid": 20})),
    ];
    records.reverse();
    let (trace, ..) = convert(&records, &[]);
    let signalled = |start, end| (start, end, "signalled".to_owned());
    assert_eq!(spans(&trace, "fence"), [signalled(1, 7), signalled(2, 9), signalled(4, 5)]);
    assert_eq!(spans(&trace, "wait"), [signalled(3, 8)]);
    assert_eq!(trace.slices("wait")[0].thread, (10, 11));
    assert_eq!(trace.arrows().last(), Some(&("fence", "wake")));
}

fn a_fence_with_no_signal_on_record_is_not_called_signalled() {
    let records = [
        plain(0, 10, "arm", 1),
        record(1, 10, "wait", 1, json!({"call": "eglWaitSync"})),
        plain(2, 10, "woke", 1),
        record(4, 10, "arm", 1, json!({"arming": 2})),
        plain(6, 10, "destroy", 1),
        plain(7, 10, "arm", 2),
        plain(9, 10, "create", 3),
    ];
    let unseen = |start, end| (start, end, "no signal seen".to_owned());
    assert_eq!(spans(&convert(&records, &[]).0, "fence"), [unseen(0, 4), unseen(4, 6), unseen(7, 9)]);
}

fn the_summary_has_the_longest_waits_and_what_was_left() {
    let mut records: Vec<String> = (1..=3).map(|sync| plain(0, 10, "create", sync)).collect();
    for (tid, length) in (11..).zip([3, 70, 1, 20, 5, 9, 2]) {
        records.extend([plain(1, tid, "wait", 1), record(1 + length, tid, "woke", 1, json!({"result": "timeout"}))]);
    }
    records.extend([plain(80, 10, "destroy", 1), plain(60, 30, "wait", 3)]);
    records.push(record(100, 10, "destroy", 2, json!({"by": "terminate"})));
    let (_, summary, _) = convert(&records, &[]);
    let sections: Vec<Vec<&str>> =
        summary.split("\n\n").map(|it| it.lines().skip(1).map(str::trim).collect()).collect();
    let lengths: Vec<&str> = sections[1].iter().map(|line| line.split("  ").next().unwrap()).collect();
    assert_eq!(lengths, ["70.00 ms", "20.00 ms", "9.00 ms", "5.00 ms", "3.00 ms"]);
    let created = "created by thread [10] at 0 ns";
    assert_eq!(sections[2], [format!("fence 0x2, {created}, left to eglTerminate"), format!("fence 0x3, {created}")]);
    assert_eq!(sections[3], ["40.00 ms  eglClientWaitSync on fence 0x3 by thread [30] at 60.00 ms: never ended"]);
}

fn damaged_records_are_skipped_and_counted() {
    let cut = plain(5, 10, "destroy", 1)[..30].to_owned();
    let records = [
        plain(0, 10, "arm", 1),
        "\0\0junk\n".to_owned(),
        plain(1, 10, "of a later version", 1),
        plain(2, 10, "signal", 1),
        cut,
    ];
    let (trace, summary, _) = convert(&records, &[]);
    assert_eq!(spans(&trace, "fence"), [(0, 2, "signalled".to_owned())]);
    mentions(&summary, &["skipped 2 unreadable records, the first on line 2"]);
}

fn a_file_of_no_records_is_refused() {
    convert(&[plain(0, 10, "arm", 1)], &[]);
    mentions(&exits(&mut fenceline(&["trace", "--from", "t.json"]), 125).err, &["t.json holds no records"]);
    mentions(&exits(&mut fenceline(&["trace", "--from", "missing"]), 125).err, &["cannot read missing"]);
    mentions(&exits(&mut fenceline(&["trace", "--from", "records", "-o", "./records"]), 125).err, &["overwrite"]);
}

fn names_stay_text_in_the_picture() {
    let odd = "</text><script>&amp;\"\x01\u{ffff}]]>";
    let records = [
        record(0, 10, "thread", 0, json!({"name": odd})),
        record(0, 10, "label", 1, json!({"label": odd})),
        plain(1, 10, "arm", 1),
        plain(2, 10, "signal", 1),
    ];
    let (trace, _, picture) = convert(&records, &[]);
    assert_eq!(trace.thread_name((10, 10)), odd);
    assert_eq!(trace.slices("fence")[0].args["label"], odd);
    mentions(&picture, &[r#"&lt;/text&gt;&lt;script&gt;&amp;amp;"\u{1}\u{ffff}]]&gt;"#]);
    assert!(!picture.contains("<script"));
}

fn a_long_trace_is_drawn_in_part_and_says_so() {
    let fence = |index| [plain(10 * index, 10, "arm", index), plain(10 * index + 5, 10, "signal", index)];
    let records: Vec<String> = (0..200).flat_map(fence).collect();
    let bars = |picture: &str| picture.matches("<title>sync").count();
    let (trace, _, middle) = convert(&records, &[]);
    assert_eq!((trace.slices("fence").len(), bars(&middle)), (200, 25));
    mentions(&middle, &["880.00 ms to 1.12 s of 2.00 s"]);
    assert_eq!(bars(&convert(&records, &["--window", "7:38.5"]).2), 3);
}
