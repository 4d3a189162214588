//! `fenceline trace` on running programs.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::Duration;

use fenceline_client::tokens::EGL_SYNC_FENCE;
use fenceline_client::{Context, FOREVER};
use fenceline_tests::{Blocked, Channel, Machine, Need, Peer, Test, display, paths, test};
use nix::sys::prctl::set_name;
use nix::sys::signal::{Signal, kill, raise};
use nix::unistd::Pid;

use crate::records::Trace;
use crate::support::*;

const ODD_NAME: &std::ffi::CStr = c"<&\"\\\x1b[1m\n\xff\xc3\xa9";

pub fn tests() -> Vec<Test> {
    let mut tests = on_host([
        test!(trace_of_a_killed_program_shows_what_it_left),
        test!(trace_follows_every_process),
        test!(trace_passes_on_signals_and_the_exit_status),
        test!(trace_refuses_a_bad_output_before_it_runs_anything),
    ]);
    // One machine for each of the two drivers.
    tests.push(test!(trace_shows_each_fence_and_wait_with_arrows).needs(&[Need::On(&[Machine::Host, Machine::Virgl])]));
    tests
}

/// Runs `entry` under the command, and returns the trace and the summary.
pub fn traced(entry: fn(Channel), code: i32) -> (Trace, String) {
    let (executable, summary) = (executable(), paths::scratch().join("summary"));
    let mut peer =
        Peer::spawn_under(&[executable.to_str().unwrap(), "trace", "--svg", "picture.svg"], entry, |command| {
            command.current_dir(paths::scratch()).stderr(File::create(&summary).unwrap());
        });
    let status = peer.hang_up().expect("the command ends");
    let summary = fs::read_to_string(summary).unwrap();
    assert_eq!(status.code(), Some(code), "{summary}");
    (Trace::read("fenceline-trace.json"), summary)
}

fn trace_shows_each_fence_and_wait_with_arrows() {
    fn three_frames(_: Channel) {
        let context = Context::new(display()).unwrap();
        let sync = display().signaled_sync(EGL_SYNC_FENCE).unwrap();
        sync.label(0xf00d).unwrap();
        for _ in 0..3 {
            context.long_draw(Duration::from_millis(100), 0);
            sync.rearm(&[]).unwrap();
            sync.wait(FOREVER).unwrap();
        }
        sync.destroy().unwrap();
    }
    let (trace, summary) = traced(three_frames, 0);
    let (fences, waits) = (trace.slices("fence"), trace.slices("wait"));
    assert_eq!((fences.len(), waits.len()), (3, 3), "{summary}");
    for (index, (fence, wait)) in fences.iter().zip(&waits).enumerate() {
        assert_eq!((&fence.args["arming"], &fence.args["label"]), (&(index + 1).into(), &"0xf00d".into()));
        assert_eq!((&fence.args["result"], &wait.args["result"]), (&"signalled".into(), &"signalled".into()));
        assert!(fence.start <= wait.start && fence.end <= wait.end && wait.name == "eglClientWaitSync");
    }
    assert_eq!(trace.arrows(), [[("place", "fence"); 3], [("fence", "wake"); 3]].concat());
    mentions(&summary, &["1 sync, 3 fences and 3 waits", "never destroyed: none", "never ended: none"]);
}

fn trace_of_a_killed_program_shows_what_it_left() {
    fn die_while_waiting(_: Channel) {
        // The driver records a thread's name once, at its first sync.
        let create = || {
            set_name(ODD_NAME).unwrap();
            let sync = display().reusable_sync().unwrap();
            set_name(c"waiter").unwrap();
            sync
        };
        let _waiter = Blocked::after(create, |sync| sync.wait(FOREVER));
        raise(Signal::SIGKILL).unwrap();
    }
    let (trace, summary) = traced(die_while_waiting, 128 + Signal::SIGKILL as i32);
    let waits = trace.slices("wait");
    assert_eq!((waits.len(), &waits[0].args["result"]), (1, &"never ended".into()));
    assert_eq!(trace.thread_name(waits[0].thread), "<&\"\\\x1b[1m\n\u{fffd}é");
    mentions(&summary, &["never destroyed:\n  reusable 0x", "by <&\"\\\\u{1b}[1m\\n\u{fffd}é [", ": never ended"]);
    exits(at("rsvg-convert".as_ref()).args(["-o", "picture.png", "picture.svg"]), 0);
}

fn trace_follows_every_process() {
    let mut command = fenceline(&["trace", "-o", "demo.json"]);
    let ended = exits(command.arg(executable()).args(["demo", "--mode", "timeline", "--frames", "20", "--no-kms"]), 0);
    mentions(&ended.err, &["40 fences", "2 processes"]);
    let trace = Trace::read("demo.json");
    let mut waiters: Vec<&str> = trace.slices("wait").iter().map(|wait| trace.thread_name(wait.thread)).collect();
    waiters.sort();
    waiters.dedup();
    assert_eq!(waiters, ["consumer", "producer"]);
}

fn trace_passes_on_signals_and_the_exit_status() {
    let empty = vendors("empty", &[] as &[(&str, &str)]);
    for signal in [Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP, Signal::SIGUSR1] {
        let mut command = fenceline(&["trace", "env", "--default-signal", "sh", "-c", "echo; exec sleep 600"]);
        let mut child = command.current_dir(&empty).stdout(Stdio::piped()).spawn().unwrap();
        BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        kill(Pid::from_raw(child.id() as i32), signal).unwrap();
        assert_eq!(child.wait().unwrap().code(), Some(128 + signal as i32));
        assert!(Trace::read("empty/fenceline-trace.json").slices("fence").is_empty());
        fs::remove_file(empty.join("fenceline-trace.json")).unwrap();
    }
    let ended = exits(fenceline(&["trace", "-o", "/dev/null", "sh", "-c", "echo out; exit 7"]).current_dir(&empty), 7);
    assert_eq!(ended.out, "out\n");
    mentions(&ended.err, &["No EGL sync was used"]);
    exits(fenceline(&["trace", "no-such-program"]).current_dir(&empty), 127);
    assert_eq!(fs::read_dir(empty).unwrap().count(), 0, "no records are left");
}

fn trace_refuses_a_bad_output_before_it_runs_anything() {
    for (flag, path) in [("--output", "missing/trace.json"), ("--output", "."), ("--svg", "missing/trace.svg")] {
        let ended = exits(&mut fenceline(&["trace", flag, path, "echo", "ran"]), 125);
        assert_eq!(ended.out, "");
        mentions(&ended.err, &["cannot write", path]);
    }
}
