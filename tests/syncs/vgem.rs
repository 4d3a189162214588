//! vgem signals a fence by itself after 10 s. One test holds all the rules, so that it waits for that only once.

use std::fs::{self, File};

use fenceline_client::debug::capture;
use fenceline_client::fd::is_readable_within;
use fenceline_tests::prelude::*;
use fenceline_tests::{HeldFrames, paths};
use kernel_uapi::sync_file::Status;

use crate::exports::{assert_fd_signals, status};

pub fn tests() -> Vec<Test> {
    tests![
        a_frame_that_outlasts_vgem_is_reported_once_and_its_contexts_later_exports_wait
            .env("FENCELINE_FENCES", "vgem")
            .needs(&[Need::Vgem, Need::Root])
            .holds_frames()
    ]
}

fn a_frame_that_outlasts_vgem_is_reported_once_and_its_contexts_later_exports_wait() {
    let log = paths::scratch().join("log");
    let file = File::create(&log).unwrap();
    let mut peer = Peer::spawn_with(slow_frames, |command| _ = command.env("FENCELINE_LOG", "warn").stderr(file));
    // Unlike hanging up, this sets no limit on how long the peer takes.
    std::io::read_to_string(peer.socket()).unwrap();
    let status = peer.hang_up();
    let log = fs::read_to_string(log).unwrap();
    assert!(status.is_some_and(|status| status.success()), "{status:?}: {log}");
    assert_eq!(log.matches("exports wait from now on").count(), CALLS.len(), "{log}");
}

type Call = fn(SyncObject);

/// The calls that report it, each by its name.
const CALLS: [(&str, Call); 5] = [
    ("eglGetSyncAttrib", |sync| assert_eq!(sync.is_signaled(), Ok(false))),
    ("eglClientWaitSync", |sync| assert_eq!(sync.wait(Duration::from_millis(1)), Ok(TimedOut))),
    ("eglCreateSync", |sync| _ = sync.display().fence().unwrap()),
    // These come when the frame is done.
    ("eglDupNativeFenceFDANDROID", |sync| _ = sync.dup_fence().unwrap()),
    ("eglCreateSync", |sync| _ = sync.display().native_fence().unwrap()),
];

fn slow_frames(_parent: Channel) {
    let display = display();
    let (innocent, contexts) = (Context::new(display).unwrap(), CALLS.map(|_| Context::new(display).unwrap()));
    let export = |context: &Context| {
        context.make_current().unwrap();
        context.clear(DRAWN);
        let sync = display.native_fence().unwrap();
        (sync, sync.dup_fence().unwrap())
    };
    let (_, messages) = capture(|| assert_fd_signals(&export(&innocent).1));
    assert_eq!(messages, []);

    let mut held = Some(HeldFrames::start());
    let frames = contexts.each_ref().map(export);
    assert!(frames.iter().all(|(_, fd)| is_readable_within(fd, PATIENCE).unwrap()));
    for (index, ((name, call), (sync, _))) in CALLS.into_iter().zip(&frames).enumerate() {
        contexts[index].make_current().unwrap();
        if index == 3 {
            // The frame that is late is still pending, and an export waits already.
            let first = frames[0].0;
            let exporter = Blocked::on(move || first.dup_fence().unwrap());
            held.take();
            assert_eq!(status(&exporter.join()), Status::Signalled);
            contexts[index].finish();
        }
        sync.label(index + 1).unwrap();
        let ((), messages) = capture(|| (0..2).for_each(|_| call(*sync)));
        let [message] = &messages[..] else { panic!("{name}: {messages:?}") };
        assert_eq!((message.kind, message.error), (EGL_DEBUG_MSG_WARN_KHR, EGL_SUCCESS));
        assert!(message.command == name && message.text.contains("10 s"), "{message:?}");
        assert_eq!(message.object_label, if name == "eglCreateSync" { 0 } else { index + 1 });
    }

    let held = HeldFrames::start();
    let (_, pending) = export(&innocent);
    assert_eq!(status(&pending), Status::Pending);
    contexts[4].make_current().unwrap();
    contexts[4].clear(DRAWN);
    let sync = display.native_fence().unwrap();
    let exporter = Blocked::on(move || sync.dup_fence().unwrap());
    drop(held);
    assert_eq!(status(&exporter.join()), Status::Signalled);
}
