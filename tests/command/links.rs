//! `fenceline trace --from`, on records that link processes, and on those of the first release, which do not.

use std::collections::BTreeSet;
use std::fs;

use fenceline_tests::{Test, paths, test};
use serde_json::{Value, json};

use crate::records::{Trace, convert, record};
use crate::support::*;

/// What the first release wrote for `fenceline demo --mode timeline --frames 3`. It never changes.
const RELEASED: &str = include_str!("released.records");
const EVENT_WAIT: &str = "eglWaitSharedEventFENCELINE";

pub fn tests() -> Vec<Test> {
    on_host([
        test!(records_of_the_first_release_convert_whole),
        test!(two_releases_may_write_to_one_file),
        test!(every_released_record_keeps_its_keys),
        test!(an_fd_that_was_passed_on_leads_back_to_its_maker),
        test!(an_fd_of_several_fences_leads_to_none_of_them),
        test!(a_wait_is_ended_by_the_raise_that_reached_its_value),
        test!(an_endless_wait_names_the_last_raise_and_the_missing_one),
    ])
}

/// A record of the main thread of process `pid`.
fn of(pid: u64, time: u64, event: &str, sync: u64, mut more: Value) -> String {
    more["pid"] = pid.into();
    record(time, pid, event, sync, more)
}

fn wait(pid: u64, [start, end]: [u64; 2], sync: u64, more: Value) -> String {
    of(pid, start, "wait", sync, more) + &of(pid, end, "woke", sync, json!({}))
}

/// For each arrow between processes: the process and millisecond that it starts from, and those that it ends at.
fn crossings(trace: &Trace) -> Vec<[(u64, u64); 2]> {
    trace.crossings().into_iter().map(|(from, to)| [from, to].map(|it| (it.thread.0, it.start / 1_000_000))).collect()
}

fn count(records: &str, event: &str) -> usize {
    records.matches(&format!(r#""ev":"{event}""#)).count()
}

fn records_of_the_first_release_convert_whole() {
    let (trace, summary, _) = convert(&[RELEASED.to_owned()], &[]);
    assert!(!summary.contains("skipped"), "{summary}");
    assert_eq!(trace.slices("fence").len(), count(RELEASED, "arm"));
    assert_eq!(trace.slices("wait").len(), count(RELEASED, "wait"));
    assert!(trace.slices("fence").iter().chain(&trace.slices("wait")).all(|it| it.args["result"] == "signalled"));
    mentions(
        &summary,
        &["6 syncs, 6 fences and 4 waits in 2 processes, over 269.22 ms", "127.82 ms", "never destroyed: none"],
    );
    assert_eq!((trace.arrows().len(), trace.crossings().len()), (6, 0));
}

/// Runs the same demo on this build, and returns the file, which held `earlier`.
fn append_demo(earlier: &str) -> String {
    let file = paths::scratch().join("records");
    fs::write(&file, earlier).unwrap();
    exits(fenceline(&["demo", "--mode", "timeline", "--frames", "3", "--no-kms"]).env("FENCELINE_TRACE", &file), 0);
    fs::read_to_string(file).unwrap()
}

fn two_releases_may_write_to_one_file() {
    // No process of today has such an id.
    let both = append_demo(&RELEASED.replace(r#""pid":"#, r#""pid":90000"#));
    let (trace, summary, _) = convert(std::slice::from_ref(&both), &[]);
    assert!(!summary.contains("skipped"), "{summary}");
    mentions(&summary, &["12 fences", "4 processes", "never ended: none"]);
    assert_eq!(trace.slices("wait").len(), count(&both, "wait"));
    assert!(!trace.crossings().is_empty());
    assert!(trace.crossings().iter().all(|(from, to)| from.thread.0.max(to.thread.0) < 1 << 22));
}

fn every_released_record_keeps_its_keys() {
    let keys = |records: &str| {
        let mut keys = BTreeSet::new();
        for record in records.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()) {
            let fields = record.as_object().unwrap().iter();
            keys.extend(fields.map(|(key, value)| (record["ev"].to_string(), key.clone(), value.is_string())));
        }
        keys
    };
    assert_eq!(&keys(RELEASED) - &keys(&append_demo("")), BTreeSet::new());
}

fn an_fd_that_was_passed_on_leads_back_to_its_maker() {
    let file = || json!({"file": "lock 7"});
    let records = [
        of(10, 0, "arm", 1, json!({})),
        of(10, 1, "export", 1, file()),
        of(10, 2, "export", 1, file()),
        of(20, 3, "arm", 1, file()),
        of(20, 4, "export", 1, file()),
        of(30, 5, "arm", 1, file()),
        wait(30, [6, 9], 1, json!({})),
        // The maker may be the last to record the signal.
        of(10, 10, "signal", 1, json!({})),
        of(40, 5, "arm", 1, json!({"file": "lock 8"})),
        wait(40, [6, 9], 1, json!({})),
    ];
    let (trace, _, picture) = convert(&records, &[]);
    assert_eq!(crossings(&trace), [[(10, 0), (30, 9)]]);
    // The stranger's fence ends its own wait, and the legend has one more.
    assert_eq!(picture.matches(r#"class="arrow" "#).count(), 3);
}

fn an_fd_of_several_fences_leads_to_none_of_them() {
    let file = || json!({"file": "lock 7"});
    let exports = [1, 2, 3].map(|sync| of(10, 0, "arm", sync, json!({})) + &of(10, 1, "export", sync, file()));
    let (trace, ..) = convert(&[exports.concat(), of(20, 2, "arm", 1, file()), wait(20, [3, 4], 1, json!({}))], &[]);
    assert!(trace.crossings().is_empty());
    assert_eq!(trace.arrows().last(), Some(&("fence", "wake")));
}

/// Process 10 calls the event "a", and gives a file each to process 20, which calls it "b", and to 30.
fn shares() -> String {
    let shares = [(10, "a", "lock 1"), (20, "b", "lock 1"), (30, "c", "lock 2"), (10, "a", "lock 2")];
    shares.map(|(pid, event, file)| of(pid, 0, "share", 9, json!({"event": event, "file": file}))).concat()
}

fn a_wait_is_ended_by_the_raise_that_reached_its_value() {
    let frame = |[start, end]: [u64; 2], value| {
        of(10, start, "arm", value, json!({"event": "a", "raises": value})) + &of(10, end, "signal", value, json!({}))
    };
    let raise = |time, event, value: u64| of(30, time, "raise", 9, json!({"event": event, "raises": value}));
    let wait_for = |times, value: u64| wait(20, times, 9, json!({"call": EVENT_WAIT, "event": "b", "awaits": value}));
    let records = [
        shares(),
        frame([1, 10], 2),
        frame([2, 20], 4),
        raise(5, "another", 100),
        wait_for([3, 4], 0),
        wait_for([5, 11], 1),
        wait_for([12, 21], 4),
        // On a page, a call overtakes a frame.
        frame([30, 50], 5),
        raise(35, "c", 6),
        wait_for([31, 36], 5),
        // On a syncobj, it takes effect after the frame.
        frame([60, 80], 7),
        raise(65, "c", 8),
        wait_for([61, 81], 7),
        // A process that is not traced has raised it.
        wait_for([90, 91], 9),
        raise(95, "c", u64::MAX),
        wait_for([92, 96], u64::MAX),
    ];
    let expected = [(10, 1, 11), (10, 2, 21), (30, 35, 36), (10, 60, 81), (30, 95, 96)];
    assert_eq!(crossings(&convert(&records, &[]).0), expected.map(|(pid, from, to)| [(pid, from), (20, to)]));
}

fn an_endless_wait_names_the_last_raise_and_the_missing_one() {
    let records = [
        shares(),
        of(10, 0, "thread", 0, json!({"name": "painter"})),
        of(30, 0, "thread", 0, json!({"name": "decoder"})),
        of(30, 1, "raise", 9, json!({"event": "c", "raises": 2})),
        of(10, 2, "raise", 9, json!({"event": "a", "raises": 1})),
        of(10, 3, "arm", 1, json!({"event": "a", "raises": 3})),
        of(20, 4, "arm", 1, json!({"event": "b", "awaits": 3})),
        of(20, 5, "wait", 1, json!({})),
        of(40, 6, "wait", 9, json!({"call": EVENT_WAIT, "event": "another", "awaits": 1})),
    ];
    let last = "never ended; awaits 3, last raised to 2 by decoder [30] at 1.00 ms; \
                no signal seen of the fence for 3 in painter [10]\n";
    mentions(&convert(&records, &[]).1, &[last, "never ended; awaits 1, no raise is on record\n"]);
}
