//! `fenceline trace` shows each hold of a context, and the calls that blocked on it.

use fenceline_client::Context;
use fenceline_tests::{Blocked, Channel, Test, display, test};
use serde_json::json;

use crate::records::{convert, plain, record, spans};
use crate::support::*;
use crate::trace::traced;

pub fn tests() -> Vec<Test> {
    on_host([
        test!(a_hold_lasts_until_it_resumes_and_names_the_call_that_blocked),
        test!(a_blocked_call_belongs_to_the_hold_of_its_own_thread),
        test!(a_hold_that_never_ended_names_the_last_raise),
        test!(a_running_programs_holds_are_shown_with_their_causes_and_blocked_calls),
    ])
}

/// An `eglWaitSync` that holds its context records no wait of its own.
fn hold(time: u64, tid: u64, sync: u64) -> String {
    plain(time, tid, "hold", sync)
}

fn blocked([start, end]: [u64; 2], tid: u64, sync: u64, call: &str) -> String {
    record(start, tid, "wait", sync, json!({"call": call})) + &plain(end, tid, "woke", sync)
}

fn a_hold_lasts_until_it_resumes_and_names_the_call_that_blocked() {
    let records = [
        plain(0, 10, "arm", 1),
        hold(2, 10, 1),
        blocked([5, 12], 10, 1, "glReadPixels"),
        plain(9, 11, "signal", 1),
        plain(10, 12, "resume", 1),
        plain(20, 10, "arm", 2),
        hold(22, 10, 2),
        plain(23, 11, "wait", 2),
        plain(25, 11, "woke", 2),
        plain(26, 12, "resume", 2),
    ];
    let (trace, summary, picture) = convert(&records, &[]);
    assert_eq!(spans(&trace, "hold"), [(2, 10, "signalled".to_owned()), (22, 26, "signalled".to_owned())]);
    let holds = trace.slices("hold");
    assert_eq!([&holds[0].args["blocked"], &holds[1].args["blocked"]], [&json!(["glReadPixels"]), &json!([])]);
    assert_eq!(trace.thread_name(holds[0].thread), "holds");
    // The fences end the two holds, the blocked call and the client's wait.
    let woken: Vec<u64> = trace.slices("wake").iter().map(|wake| wake.start / 1_000_000).collect();
    assert_eq!(woken, [12, 25, 10, 26]);
    let line = "8.00 ms  hold on sync 0x1 by thread [10] at 2.00 ms: signalled; glReadPixels blocked for 7.00 ms\n";
    mentions(&summary, &["Longest holds:", line]);
    mentions(&picture, &["<title>hold that blocked glReadPixels on sync 0x1: 8.00 ms"]);
}

fn a_blocked_call_belongs_to_the_hold_of_its_own_thread() {
    let records = [
        plain(0, 10, "arm", 1),
        hold(2, 10, 1),
        hold(3, 11, 1),
        blocked([5, 9], 10, 1, "glFinish"),
        blocked([6, 9], 11, 1, "glGetError"),
        plain(7, 12, "resume", 1),
        plain(8, 13, "resume", 1),
    ];
    let (trace, ..) = convert(&records, &[]);
    let holds = trace.slices("hold");
    assert_eq!([&holds[0].args["blocked"], &holds[1].args["blocked"]], [&json!(["glFinish"]), &json!(["glGetError"])]);
    assert!(holds.iter().all(|hold| hold.args["result"] == "signalled") && holds[0].thread != holds[1].thread);
    // A GPU may have taken over the wait.
    assert_eq!(trace.slices("fence")[0].args["result"], "no signal seen");
}

fn a_hold_that_never_ended_names_the_last_raise() {
    let records = [
        record(0, 20, "raise", 9, json!({"pid": 20, "event": "a", "raises": 4})),
        record(1, 10, "arm", 1, json!({"event": "a", "awaits": 5})),
        hold(3, 10, 1),
        record(8, 10, "wait", 1, json!({"call": "eglSwapBuffers"})),
        plain(10, 11, "create", 2),
    ];
    let (trace, summary, _) = convert(&records, &[]);
    assert_eq!(spans(&trace, "hold"), [(3, 10, "never ended".to_owned())]);
    let line =
        "at 3.00 ms: never ended; awaits 5, last raised to 4 by process [20] at 0 ns; eglSwapBuffers blocked for";
    mentions(&summary, &[line]);
}

fn a_running_programs_holds_are_shown_with_their_causes_and_blocked_calls() {
    fn program(_: Channel) {
        let (gate, event) = (display().reusable_sync().unwrap(), display().create_event().unwrap());
        let reader = Blocked::after(
            move || {
                let context = Context::new(display()).unwrap();
                gate.server_wait().unwrap();
                context.clear(1);
                display().watch_event(event, 1).unwrap().server_wait().unwrap();
                context.clear(2);
                context
            },
            |context| context.finish(),
        );
        gate.signal().unwrap();
        event.signal(1).unwrap();
        reader.join();
    }
    let (trace, summary) = traced(program, 0);
    let holds = trace.slices("hold");
    assert!(holds.len() == 2 && holds.iter().all(|hold| hold.args["result"] == "signalled"), "{summary}");
    assert_eq!([&holds[0].args["blocked"], &holds[1].args["blocked"]], [&json!([]), &json!(["glFinish"])]);
    // The raise ends the second hold and the blocked call, and the reusable sync the first hold.
    let causes: Vec<_> = trace.arrows().into_iter().filter(|(_, to)| *to == "wake").map(|(from, _)| from).collect();
    assert_eq!(causes, ["raise", "fence", "raise"]);
    mentions(&summary, &["Longest holds:", "; glFinish blocked for ", "Waits that never ended: none"]);
}
