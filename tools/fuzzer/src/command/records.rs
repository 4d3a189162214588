//! Trace records, read and written out in all three forms.
//!
//! Changing bytes seldom gives JSON whose records refer to each other. So after a first byte of 0, the input is the
//! choices from which such records are written.

use std::path::Path;

use serde_json::{Value, json};

use super::file_of;
use super::trace::{builder, perfetto, records, summary, svg};
use crate::Target;
use crate::input::Input;

pub const TARGET: Target = Target { name: "records", start: || (), seeds, run };

/// Each event, with the fields that it must have, and those that it may.
const EVENTS: [(&str, &[&str], &[&str]); 13] = [
    ("thread", &["name"], &["process"]),
    ("create", &["sync", "type"], &[]),
    ("label", &["sync", "label"], &[]),
    ("arm", &["sync", "arming"], &["file", "event", "raises", "awaits"]),
    ("export", &["sync", "arming", "file"], &[]),
    ("share", &["event", "file"], &[]),
    ("raise", &["sync", "event", "raises"], &[]),
    ("hold", &["sync", "arming"], &[]),
    ("wait", &["sync", "arming", "call"], &["file", "event", "raises", "awaits"]),
    ("signal", &["sync", "arming"], &[]),
    ("resume", &["sync", "arming"], &[]),
    ("woke", &["result"], &[]),
    ("destroy", &["sync", "by"], &[]),
];

/// Every event in turn, with no optional field and with all, both as choices and as text.
fn seeds() -> Vec<Vec<u8>> {
    let history = |choice: u8| {
        let record = |(index, (_, needed, optional)): (usize, &(&str, &[&str], &[&str]))| {
            let fields = needed.len() + optional.len() * (1 + usize::from(choice));
            [vec![index as u8, index as u8, 0], vec![choice; fields]].concat()
        };
        [0].into_iter().chain(EVENTS.iter().enumerate().flat_map(record)).collect::<Vec<u8>>()
    };
    [history(0), history(1)].into_iter().flat_map(|choices| [lines(Input(&choices[1..])), choices]).collect()
}

fn field(name: &str, input: &mut Input<'_>) -> Value {
    match name {
        "arming" | "raises" | "awaits" => input.number().into(),
        "sync" | "event" | "file" => input.pick(&["0x1", "0x2", "0x3", "0x4"]).into(),
        "type" => input.pick(&["fence", "shared_event", "native", "reusable", "client", "cl_event"]).into(),
        "call" => input.pick(&["eglClientWaitSync", "eglWaitSync", "eglWaitSharedEventFENCELINE"]).into(),
        "result" => input.pick(&["signalled", "timeout", "error"]).into(),
        "by" => input.pick(&["application", "terminate"]).into(),
        _ => input.pick(&["", "name", "<&\"'>", "\u{1b}]0;\u{7}\r\n", "\u{202e}\u{ffff}é"]).into(),
    }
}

fn lines(mut input: Input<'_>) -> Vec<u8> {
    let mut text = Vec::new();
    while !input.is_empty() {
        let ((event, needed, optional), time, thread) = (input.pick(&EVENTS), input.number(), input.byte());
        let mut record = json!({ "t": time, "pid": thread % 3, "tid": thread % 6, "ev": event });
        for name in needed.iter().chain(optional) {
            if needed.contains(name) || input.flag() {
                record[name] = field(name, &mut input);
            }
        }
        text.extend(format!("{record}\n").bytes());
    }
    text
}

fn run(bytes: &[u8]) {
    let file = match bytes {
        [0, choices @ ..] => file_of(&lines(Input(choices))),
        text => file_of(text),
    };
    let timeline = builder::build(records::read(&file).unwrap().records, 0);
    let written = |write: &dyn Fn(&mut Vec<u8>) -> std::io::Result<()>| {
        let mut out = Vec::new();
        write(&mut out).unwrap();
        String::from_utf8(out).unwrap()
    };

    let trace = written(&|out| perfetto::write(&timeline, out));
    serde_json::from_str::<serde::de::IgnoredAny>(&trace).expect("the trace is JSON");
    let picture = written(&|out| svg::write(&timeline, None, out));
    let picture = roxmltree::Document::parse(&picture).expect("the picture is XML");
    for attribute in picture.descendants().flat_map(|node| node.attributes()) {
        assert!(attribute.value().parse().map_or(true, f64::is_finite), "{attribute:?}");
    }
    let summary = written(&|out| summary::write(&timeline, Path::new("trace.json"), out));
    let styles = [format!("{}", crate::text::HEADING), format!("{:#}", crate::text::HEADING)];
    let plain = styles.iter().fold(summary, |text, style| text.replace(style, ""));
    assert!(!plain.contains(|letter: char| letter.is_control() && letter != '\n'), "{plain:?} steers the terminal");
}
