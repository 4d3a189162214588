//! Memcheck's reports on a short run of the mixture.

use std::fs;

use fenceline_tests::paths;
use fenceline_tests::prelude::*;

use crate::mixture::mix;

pub fn tests() -> Vec<Test> {
    tests![valgrind_finds_nothing_of_ours.needs(&[Need::FullSpeed]).time_limit(Duration::from_secs(600))]
}

fn valgrind_finds_nothing_of_ours() {
    let log = paths::scratch().join("memcheck");
    let log_option = format!("--log-file={}", log.display());
    let tool = [
        "valgrind",
        "--leak-check=full",
        "--show-leak-kinds=definite,reachable",
        "--num-callers=40",
        "--keep-debuginfo=yes",
        &log_option,
    ];
    let peer = Peer::spawn_under(&tool, two_lives, |_| ());
    peer.receive_number();
    peer.join();

    let log = fs::read_to_string(log).unwrap();
    assert!(log.contains("ERROR SUMMARY"), "{log}");
    let ours = log.split("== \n").filter(|report| is_ours(report));
    let (kept, faults): (Vec<_>, Vec<_>) = ours.partition(|report| report.contains("still reachable"));
    assert!(!kept.is_empty(), "the driver keeps its table of displays, so its frames went unrecognised");
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

fn two_lives(parent: Channel) {
    for _ in 0..2 {
        let display = display();
        mix(display, 3000, 1);
        display.terminate().unwrap();
    }
    parent.send(0, &[]);
}

/// A report is ours if it passes through the driver, unless that was only on the way to starting Mesa or a context.
fn is_ours(report: &str) -> bool {
    let is_driver = |frame: &&str| frame.contains("EGL_fenceline");
    let inner: Vec<_> = report.lines().take_while(|frame| !is_driver(frame)).collect();
    let within_mesa = inner.iter().any(|frame| ["libEGL_mesa", "dlopen"].iter().any(|name| frame.contains(name)));
    let about_syncs = report.replace("marker::Sync", "").contains("Sync");
    report.lines().any(|frame| is_driver(&frame)) && (!within_mesa || about_syncs)
}
