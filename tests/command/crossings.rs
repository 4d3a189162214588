//! `fenceline trace` on running programs that pass fence fds and shared events to each other.

use std::fs;
use std::os::fd::{AsFd, AsRawFd};

use fenceline_client::tokens::EGL_SYNC_NATIVE_FENCE_ANDROID;
use fenceline_client::{Context, FOREVER};
use fenceline_tests::{Blocked, Channel, HeldFrames, Machine, Need, Peer, Test, display, test};
use nix::sys::prctl::set_name;
use nix::sys::signal::{Signal, raise};

use crate::records::Trace;
use crate::support::*;
use crate::trace::traced;

pub fn tests() -> Vec<Test> {
    let page_and_syncobj = |test: Test| test.needs(&[Need::On(&[Machine::Host, Machine::Virtio])]);
    vec![
        test!(an_arrow_leads_from_each_fence_to_the_wait_on_its_fd)
            .holds_frames()
            .variant("socket", &[("FENCELINE_FENCES", "socket")], &[Need::Host])
            .variant("sw_sync", &[], &[Need::On(&[Machine::Virtio]), Need::SwSync]),
        Test::new(
            "an_arrow_leads_from_each_gpu_fence_to_the_wait_on_its_fd",
            an_arrow_leads_from_each_fence_to_the_wait_on_its_fd,
        )
        .needs(&[Need::Gpu]),
        page_and_syncobj(test!(an_arrow_leads_from_each_raise_to_the_wait_on_its_event)),
        page_and_syncobj(test!(an_endless_wait_names_the_process_that_last_raised_its_event)),
        test!(without_tracing_no_fd_is_marked).needs(&[Need::On(&[Machine::Virtio])]),
    ]
}

/// For each arrow between processes, the kind of slice that it starts from, and that slice's `key`.
fn sources<'a>(trace: &'a Trace, key: &str) -> Vec<(&'a str, Option<&'a str>)> {
    let crossings = trace.crossings();
    assert!(crossings.iter().all(|(_, to)| to.kind == "wake" && trace.thread_name(to.thread) == "consumer"));
    crossings.into_iter().map(|(from, _)| (from.kind.as_str(), from.args[key].as_str())).collect()
}

fn an_arrow_leads_from_each_fence_to_the_wait_on_its_fd() {
    fn consumer(producer: Channel) {
        set_name(c"consumer").unwrap();
        let (_, fds) = producer.receive::<3>();
        // Not in the order of the exports, and with one sync for all.
        let sync = display().signaled_sync(EGL_SYNC_NATIVE_FENCE_ANDROID).unwrap();
        for index in [1, 2, 0] {
            sync.rearm_with_fence(fds[index].try_clone().unwrap()).unwrap();
            sync.wait(FOREVER).unwrap();
        }
    }
    fn producer(_: Channel) {
        let (consumer, context) = (Peer::spawn(consumer), Context::new(display()).unwrap());
        // On llvmpipe, a fence that has signalled by its export may share its file with others.
        let held = Need::Llvmpipe.is_expected().then(HeldFrames::start);
        let fds = [1, 2, 3].map(|label| {
            context.clear(label);
            let sync = display().native_fence().unwrap();
            sync.label(label as usize).unwrap();
            sync.dup_fence().unwrap()
        });
        drop(held);
        consumer.send(0, &fds.each_ref().map(AsFd::as_fd));
        consumer.join();
    }
    let (trace, _) = traced(producer, 0);
    assert_eq!(sources(&trace, "label"), ["0x2", "0x3", "0x1"].map(|label| ("fence", Some(label))));
}

fn an_arrow_leads_from_each_raise_to_the_wait_on_its_event() {
    fn consumer(producer: Channel) {
        set_name(c"consumer").unwrap();
        // The other way round, so that the two processes have different handles for them.
        let (_, [first, second]) = producer.receive();
        let [second, first] = [second, first].map(|fd| display().import_event(fd).unwrap());
        display().watch_event(second, 1).unwrap().wait(FOREVER).unwrap();
        first.wait(1, FOREVER).unwrap();
        producer.send(0, &[]);
        first.wait(2, FOREVER).unwrap();
    }
    fn producer(_: Channel) {
        let (consumer, context) = (Peer::spawn(consumer), Context::new(display()).unwrap());
        let events = [(); 2].map(|()| display().create_event().unwrap());
        consumer.send(0, &events.map(|event| event.dup_fd().unwrap()).each_ref().map(AsFd::as_fd));
        for (event, label) in events.into_iter().zip(1..) {
            context.clear(0);
            display().signal_after_commands(event, 1).unwrap().label(label).unwrap();
        }
        consumer.receive_number();
        events[0].signal(5).unwrap();
        consumer.join();
    }
    let (trace, _) = traced(producer, 0);
    assert_eq!(sources(&trace, "label"), [("fence", Some("0x2")), ("fence", Some("0x1")), ("raise", None)]);
}

fn an_endless_wait_names_the_process_that_last_raised_its_event() {
    fn raiser(waiter: Channel) {
        let (value, [fd]) = waiter.receive();
        set_name(c"raiser").unwrap();
        // The main thread, whose name the process has, makes no record.
        let raise = move || {
            set_name(c"worker").unwrap();
            display().import_event(fd).unwrap().signal(value).unwrap();
        };
        std::thread::spawn(raise).join().unwrap();
    }
    fn waiter(_: Channel) {
        let raiser = Peer::spawn(raiser);
        let [event, another] = [(); 2].map(|()| display().create_event().unwrap());
        event.signal(1).unwrap();
        raiser.send(2, &[event.dup_fd().unwrap().as_fd()]);
        raiser.join();
        another.signal(3).unwrap();
        // A first record on this thread, so that its next sleep is the wait's.
        let _waiter = Blocked::after(move || event.wait(2, FOREVER), move |_| event.wait(3, FOREVER));
        raise(Signal::SIGKILL).unwrap();
    }
    let (_, summary) = traced(waiter, 128 + Signal::SIGKILL as i32);
    mentions(&summary, &["never ended; awaits 3, last raised to 2 by raiser ["]);
}

fn without_tracing_no_fd_is_marked() {
    let _context = Context::new(display()).unwrap();
    let (fence, event) = (display().native_fence().unwrap(), display().create_event().unwrap());
    let (fence, event) = (fence.dup_fence().unwrap(), event.dup_fd().unwrap());
    display().import_fence(fence.try_clone().unwrap()).unwrap();
    display().import_event(&event).unwrap();
    for fd in [fence, event] {
        let info = fs::read_to_string(format!("/proc/self/fdinfo/{}", fd.as_raw_fd())).unwrap();
        assert!(!info.contains("lock:"), "{info}");
    }
}
