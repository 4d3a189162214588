//! `FENCELINE_FENCES=socket`: fence fds with no device.

#![allow(unsafe_code, reason = "forks and signals")]

mod exports;
mod imports;
mod processes;

use std::os::fd::{AsFd, OwnedFd};
use std::process::ExitCode;

use fenceline_client::fd::is_readable_within;
use fenceline_tests::prelude::*;
use fenceline_tests::socket_fence::status;
use fenceline_tests::{Machine, run};

const FENCES: &str = "FENCELINE_FENCES";

fn main() -> ExitCode {
    let on_host = [exports::tests(), imports::tests(), processes::tests()].concat();
    let on_host = on_host.into_iter().map(|test| test.needs(&[Need::Host]));
    let beside_devices = imports::beside_devices().into_iter().map(|test| test.needs(&[Need::On(&[Machine::Virtio])]));
    run(on_host.chain(beside_devices).map(|test| test.env(FENCES, "socket")))
}

/// Draws a frame, and exports a fence whose sync is gone at once.
fn export_frame(context: &Context) -> OwnedFd {
    context.clear(DRAWN);
    let sync = context.display().native_fence().unwrap();
    let fd = sync.dup_fence().unwrap();
    sync.destroy().unwrap();
    fd
}

fn is_readable(fd: impl AsFd) -> bool {
    is_readable_within(fd, Duration::ZERO).unwrap()
}

#[track_caller]
fn assert_fd_signals(fd: &OwnedFd) {
    assert!(is_readable_within(fd, PATIENCE).unwrap(), "the fd never signals");
    assert_eq!(status(fd), Some(1));
}
