//! A socket fence between its maker, its holder and a bystander.

use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use fenceline_client::debug::capture;
use fenceline_client::fd::is_readable_within;
use fenceline_tests::HeldFrames;
use fenceline_tests::prelude::*;
use fenceline_tests::socket_fence::peek;
use nix::sys::socket::{MsgFlags, recv};
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, Pid, fork};

use crate::{assert_fd_signals, export_frame, is_readable};

pub fn tests() -> Vec<Test> {
    tests![
        another_process_imports_the_fence_and_wakes_at_its_signal.holds_frames(),
        the_fence_signals_with_an_error_if_its_maker_dies.holds_frames(),
        a_signal_stays_good_after_its_maker_has_died.holds_frames(),
        a_forked_bystander_neither_delays_the_signal_nor_gives_it.holds_frames(),
    ]
}

/// A process with a pending frame, which it draws when it is sent a number, and that frame's fence.
fn maker() -> (Peer, OwnedFd) {
    let peer = Peer::spawn(|parent| {
        let context = Context::new(display()).unwrap();
        let held = HeldFrames::start();
        parent.send(0, &[export_frame(&context).as_fd()]);
        parent.receive_number();
        drop(held);
        parent.receive_number();
    });
    let (_, [fd]) = peer.receive();
    (peer, fd)
}

/// Waits for the sync, and returns the warnings that this gave.
fn warnings_of_wait(sync: SyncObject) -> Vec<String> {
    let ((), messages) = capture(|| assert_signals(sync));
    assert!(messages.iter().all(|message| message.kind == EGL_DEBUG_MSG_WARN_KHR), "{messages:?}");
    messages.into_iter().map(|message| message.text).collect()
}

fn another_process_imports_the_fence_and_wakes_at_its_signal() {
    let ((maker, fd), context) = (maker(), Context::new(display()).unwrap());
    let sync = context.display().import_fence(fd).unwrap();
    let waiter = Blocked::on(move || sync.wait(FOREVER));
    maker.send(0, &[]);
    assert_eq!(waiter.join(), Ok(Satisfied));
}

fn the_fence_signals_with_an_error_if_its_maker_dies() {
    let ((maker, fd), context) = (maker(), Context::new(display()).unwrap());
    let sync = context.display().import_fence(fd.try_clone().unwrap()).unwrap();
    assert_pending(sync);
    maker.kill();
    let warnings = warnings_of_wait(sync);
    assert!(matches!(&warnings[..], [text] if text.ends_with(&format!("error -{}", libc::EOWNERDEAD))), "{warnings:?}");
    assert!(is_readable(&fd));
    assert_eq!(peek(&fd), Some(Vec::new()));
}

fn a_signal_stays_good_after_its_maker_has_died() {
    let ((maker, fd), context) = (maker(), Context::new(display()).unwrap());
    maker.send(0, &[]);
    assert_fd_signals(&fd);
    maker.kill();
    assert_eq!(warnings_of_wait(context.display().import_fence(fd).unwrap()), [""; 0]);
}

/// A child that has all of this process's fds, and exits once the returned one is closed.
fn bystander() -> (Pid, OwnedFd) {
    let (theirs, ours) = nix::unistd::pipe().unwrap();
    // SAFETY: the child makes only system calls.
    match unsafe { fork() }.unwrap() {
        ForkResult::Parent { child } => (child, ours),
        ForkResult::Child => {
            drop(ours);
            let _ = nix::unistd::read(&theirs, &mut [0]);
            // SAFETY: it takes no pointers.
            unsafe { libc::_exit(0) }
        }
    }
}

fn a_forked_bystander_neither_delays_the_signal_nor_gives_it() {
    let context = Context::new(display()).unwrap();
    let held = HeldFrames::start();
    let fd = export_frame(&context);
    let dismiss = |(child, pipe): (Pid, OwnedFd)| {
        drop(pipe);
        assert_eq!(waitpid(child, None), Ok(WaitStatus::Exited(child, 0)));
    };
    dismiss(bystander());
    assert!(!is_readable(&fd));

    let staying = bystander();
    drop(held);
    assert_fd_signals(&fd);
    recv(fd.as_raw_fd(), &mut [0; 16], MsgFlags::empty()).unwrap();
    assert!(is_readable_within(&fd, PATIENCE).unwrap(), "it does not stay readable");
    dismiss(staying);
}
