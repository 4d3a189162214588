//! The buffer queue of `fenceline demo`.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read};
use std::process::{Command, ExitCode, Stdio};

use fenceline_tests::{CProgram, Machine, Need, Test, paths, run, test};
use nix::sys::resource::{Resource, setrlimit};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

const MODE: &str = "DEMO_MODE";
const SOCKETS: (&str, &str) = ("FENCELINE_FENCES", "socket");
const HELD_PRODUCER: CProgram =
    CProgram { source: "tests/demo/held_producer.c", flags: &["-shared", "-fPIC"], packages: &[] };

fn main() -> ExitCode {
    let in_each_mode = |test: Test| {
        test.variant("android", &[(MODE, "android")], &[Need::NativeFences]).variant(
            "timeline",
            &[(MODE, "timeline")],
            &[],
        )
    };
    let and_on_sockets =
        |test: Test| in_each_mode(test).variant("socket", &[(MODE, "android"), SOCKETS], &[Need::Host]);
    let android = |test: Test| test.env(MODE, "android");
    let screen = [Need::Kms];
    run([
        and_on_sockets(test!(a_thousand_frames_pass_with_none_torn_or_stale)),
        and_on_sockets(test!(the_check_fails_with_the_waits_off)),
        and_on_sockets(test!(the_consumer_goes_on_when_the_producer_is_killed)),
        and_on_sockets(test!(the_producer_goes_on_when_the_consumer_is_killed)),
        in_each_mode(test!(kms_shows_each_frame_with_syncs_that_were_made_up_front)).needs(&screen),
        android(test!(messages_without_their_fences_do_not_keep_frames_whole))
            .needs(&[Need::SwSync, Need::On(&[Machine::Vkms])])
            .builds(HELD_PRODUCER),
        android(test!(shared_memory_serves_android_mode_too)).needs(&[Need::On(&[Machine::Virtio])]),
        android(test!(socket_fences_are_kept_from_kms))
            .env(SOCKETS.0, SOCKETS.1)
            .needs(&[Need::On(&[Machine::Vkms]), Need::Kms]),
        test!(a_producer_that_stops_is_timed_out_and_replaced).env(MODE, "timeline").needs(&[Need::Host]),
        test!(a_mode_that_the_machine_lacks_is_never_passed_in_silence).needs(&[Need::Host]),
    ])
}

fn demo(arguments: &[&str]) -> Command {
    let mut command = Command::new(paths::library().with_file_name("fenceline"));
    command.arg("demo").args(std::env::var(MODE).map(|mode| format!("--mode={mode}"))).args(arguments);
    command
}

/// A demo of small frames that nothing shows.
fn small(frames: &str) -> Command {
    let mut command = demo(&["--no-kms", "--size", "16x16", "--frames", frames]);
    // One tile needs one thread, and an emulated guest pays dearly for waking another.
    command.env("LP_NUM_THREADS", "1");
    command
}

/// What both processes print, given the consumer's exit code.
#[track_caller]
fn printed(command: &mut Command, code: Option<i32>) -> String {
    let output = command.output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert_eq!(output.status.code(), code, "{}\n{text}", output.status);
    text
}

/// The frames that were checked, torn and stale.
#[track_caller]
fn tally(text: &str) -> [u64; 3] {
    let line = text.lines().find(|line| line.contains(" checked, ")).unwrap_or_else(|| panic!("no tally in:\n{text}"));
    let mut numbers = line.split(' ').filter_map(|word| word.parse().ok());
    [(); 3].map(|()| numbers.next().unwrap())
}

fn a_thousand_frames_pass_with_none_torn_or_stale() {
    // A leak of one fd in ten frames would not last.
    setrlimit(Resource::RLIMIT_NOFILE, 96, 96).unwrap();
    let text = printed(&mut small("1000"), Some(0));
    assert_eq!(tally(&text), [1000, 0, 0]);
    if Need::Gpu.is_expected() || Need::Guest.is_expected() && Need::Root.is_expected() {
        assert!(text.contains("dma-bufs"), "{text}");
    }
}

fn the_check_fails_with_the_waits_off() {
    let [checked, torn, stale] = tally(&printed(small("50").arg("--no-waits"), Some(1)));
    assert!(checked == 50 && torn + stale > 0);
}

/// There is a buffer for each frame, so the producer announces them all while its drawing is held back.
fn messages_without_their_fences_do_not_keep_frames_whole() {
    let held = || {
        let mut command = small("3");
        command.env("LD_PRELOAD", HELD_PRODUCER.path());
        command
    };
    let [checked, torn, stale] = tally(&printed(held().arg("--no-waits=fences"), Some(1)));
    assert_eq!((checked, torn + stale), (3, 3));
    assert_eq!(tally(&printed(held().env("HOLD_MS", "3000"), Some(0))), [3, 0, 0]);
}

fn shared_memory_serves_android_mode_too() {
    let text = printed(small("30").arg("--shared-memory"), Some(0));
    assert!(text.contains("shared memory") && tally(&text) == [30, 0, 0], "{text}");
}

fn socket_fences_are_kept_from_kms() {
    let text = printed(&mut demo(&["--size", "16x16", "--frames", "5"]), Some(0));
    assert!(text.contains("dma-bufs") && !text.contains("shown") && tally(&text) == [5, 0, 0], "{text}");
}

fn the_consumer_goes_on_when_the_producer_is_killed() {
    let text = printed(small("20").args(["--kill", "producer"]), Some(0));
    assert_eq!(text.matches("lost the producer").count(), 1, "{text}");
    assert_eq!(tally(&text), [20, 0, 0]);
}

fn the_producer_goes_on_when_the_consumer_is_killed() {
    let text = printed(small("20").args(["--kill", "consumer"]), None);
    assert!(text.contains("lost the consumer") && text.contains("drew a frame alone"), "{text}");
}

/// The driver's own records show what the demo did with its syncs.
fn kms_shows_each_frame_with_syncs_that_were_made_up_front() {
    let records = paths::scratch().join("records");
    let text = printed(demo(&["--frames", "5"]).env("FENCELINE_TRACE", &records), Some(0));
    assert!(text.contains("shown through KMS") && text.contains("5 shown") && tally(&text) == [5, 0, 0], "{text}");

    let records: Vec<Value> = fs::read_to_string(records).unwrap().lines().map(|it| it.parse().unwrap()).collect();
    let events = |kind: &'static str| records.iter().filter(move |record| record["ev"] == kind);
    for created in events("create") {
        assert!(
            events("arm").all(|armed| armed["pid"] != created["pid"] || armed["t"].as_u64() > created["t"].as_u64())
        );
    }
    // For each frame: acquire, release, and the in-fence and out-fence of its commit.
    assert!(events("arm").count() >= 4 * 5 && events("create").count() <= 10);
    assert_eq!(events("destroy").count(), events("create").count());
}

fn a_producer_that_stops_is_timed_out_and_replaced() {
    // The demo cannot run far ahead of whoever reads its records from a FIFO.
    let fifo = paths::scratch().join("records");
    nix::unistd::mkfifo(&fifo, nix::sys::stat::Mode::S_IRWXU).unwrap();
    let mut records = BufReader::new(File::options().read(true).write(true).open(&fifo).unwrap());
    let mut command = small("1000");
    command.args(["--timeout", "3"]).env("FENCELINE_TRACE", &fifo).stdout(Stdio::piped());
    let mut consumer = command.spawn().unwrap();
    let mut out = BufReader::new(consumer.stdout.take().unwrap());
    let line = out.by_ref().lines().nth(1).unwrap().unwrap();
    let producer = Pid::from_raw(line.split([' ', ',']).nth(2).unwrap().parse().unwrap());
    records.by_ref().lines().filter(|line| line.as_ref().unwrap().contains("\"arm\"")).nth(20);
    kill(producer, Signal::SIGSTOP).unwrap();
    std::thread::spawn(move || std::io::copy(&mut records, &mut std::io::sink()));

    let text = std::io::read_to_string(out).unwrap();
    assert!(text.contains("timed out, and it is silent"), "{text}");
    assert_eq!(tally(&text), [1000, 0, 0]);
    assert_eq!(consumer.wait().unwrap().code(), Some(1), "a loss that nobody asked for is a failure");
    assert!(kill(producer, None).is_err(), "the stopped producer is gone");
}

fn a_mode_that_the_machine_lacks_is_never_passed_in_silence() {
    // A software renderer has no fences of its own.
    let without_fds = || {
        let mut command = small("5");
        command.arg("--shared-memory").env("FENCELINE_FENCES", "host");
        command
    };
    let both = printed(&mut without_fds(), Some(0));
    assert!(both.contains("android: skipped") && both.contains("timeline: 5 frames checked"), "{both}");
    let only = printed(without_fds().args(["--mode", "android"]), Some(1));
    assert!(only.contains("lacks EGL_ANDROID_native_fence_sync"), "{only}");
    assert!(printed(small("5").env("FENCELINE_DISABLE", "1"), Some(1)).contains("doctor"));
}
