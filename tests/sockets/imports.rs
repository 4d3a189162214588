//! Syncs that follow a socket fence.

use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::atomic::{AtomicU32, Ordering};

use fenceline_client::debug::capture;
use fenceline_tests::event_loop::{dispatch, leak, on_signal, run_until};
use fenceline_tests::prelude::*;
use fenceline_tests::resources::FdLimit;
use fenceline_tests::socket_fence::{self, HeldSocket, VERSION_1, named_pair};
use fenceline_tests::{Syncobj, compute};
use nix::sys::socket::{AddressFamily, Backlog, SockFlag, SockType, listen, socket};
use opencl_sys::CL_COMPLETE;

use crate::{FENCES, assert_fd_signals, export_frame, is_readable};

pub fn tests() -> Vec<Test> {
    tests![
        an_import_follows_its_socket_and_owns_the_fd,
        a_rearm_takes_a_socket_even_with_no_free_fd,
        an_import_exports_the_same_fence,
        a_server_wait_keeps_later_drawing_behind_the_socket,
        a_callback_comes_once_for_each_socket,
        an_opencl_event_follows_a_socket.with_layer().with_pocl(),
        terminate_ends_a_wait_for_a_socket,
        any_other_socket_or_pipe_is_bad_attribute,
    ]
}

pub fn beside_devices() -> Vec<Test> {
    tests![
        a_sync_file_still_imports_and_a_syncobj_follows_a_socket.needs(&[Need::SwSync]),
        without_the_setting_a_socket_fence_is_bad_attribute,
    ]
}

fn an_import_follows_its_socket_and_owns_the_fd() {
    let display = display();
    let _context = Context::new(display).unwrap();
    let fence = HeldSocket::pending();
    let fd = fence.fd();
    let (number, sync) = (fd.as_raw_fd(), display.import_fence(fd).unwrap());
    assert_eq!(sync.attrib(EGL_SYNC_CONDITION), Ok(EGL_SYNC_NATIVE_FENCE_SIGNALED_ANDROID));
    assert_pending(sync);
    assert_eq!(sync.wait(Duration::from_millis(2)), Ok(TimedOut));
    let waiter = Blocked::on(move || sync.wait(FOREVER));
    fence.signal();
    assert_eq!(waiter.join(), Ok(Satisfied));
    assert_signaled(sync);
    sync.destroy().unwrap();
    assert!(!resources::is_open(number));
    assert_eq!(socket_fence::status(fence.fd()), Some(1), "the record is left for other holders");
}

fn a_rearm_takes_a_socket_even_with_no_free_fd() {
    let display = display();
    let _context = Context::new(display).unwrap();
    let sync = display.signaled_sync(EGL_SYNC_NATIVE_FENCE_ANDROID).unwrap();
    let before = resources::fd_count();
    for _ in 0..3 {
        let fence = HeldSocket::pending();
        let (fd, _full) = (fence.fd(), FdLimit::full());
        sync.rearm_with_fence(fd).unwrap();
        assert_pending(sync);
        fence.signal();
        assert_signaled(sync);
    }
    assert_eq!(resources::fd_count(), before + 1);
}

fn an_import_exports_the_same_fence() {
    let display = display();
    let _context = Context::new(display).unwrap();
    let fence = HeldSocket::pending();
    let first = display.import_fence(fence.fd()).unwrap();
    let fd = first.dup_fence().unwrap();
    first.destroy().unwrap();
    let second = display.import_fence(fd.try_clone().unwrap()).unwrap();
    assert!(!is_readable(&fd));
    assert_pending(second);
    fence.signal();
    assert_fd_signals(&fd);
    assert_signaled(second);
}

fn a_server_wait_keeps_later_drawing_behind_the_socket() {
    let (display, fence) = (display(), HeldSocket::pending());
    let fd = fence.fd();
    let prepare = move || (Context::new(display).unwrap(), display.import_fence(fd).unwrap());
    let drawer = Blocked::after(prepare, |(context, sync)| {
        sync.server_wait().unwrap();
        assert_fd_signals(&export_frame(&context));
        sync.is_signaled()
    });
    assert!(drawer.is_still_blocked());
    fence.signal();
    assert_eq!(drawer.join(), Ok(true));
}

fn a_callback_comes_once_for_each_socket() {
    let display = display();
    let _context = Context::new(display).unwrap();
    let (first, second) = (HeldSocket::pending(), HeldSocket::pending());
    let (sync, calls) = (display.import_fence(first.fd()).unwrap(), leak(AtomicU32::new(0)));
    // Relaxed: callbacks run on the dispatching thread.
    on_signal(sync, leak(|_| _ = calls.fetch_add(1, Ordering::Relaxed))).unwrap();
    let calls_after_dispatch = || dispatch(display).map(|()| calls.load(Ordering::Relaxed));
    assert_eq!(calls_after_dispatch(), Ok(0));
    first.signal();
    run_until(display, || calls.load(Ordering::Relaxed) == 1);

    sync.rearm_with_fence(second.fd()).unwrap();
    assert_eq!(calls_after_dispatch(), Ok(1));
    drop(second);
    run_until(display, || calls.load(Ordering::Relaxed) == 2);
    assert_eq!(calls_after_dispatch(), Ok(2));
    assert_eq!(resources::driver_threads(), []);
}

fn an_opencl_event_follows_a_socket() {
    let display = display();
    let _context = Context::new(display).unwrap();
    let fence = HeldSocket::pending();
    let sync = display.import_fence(fence.fd()).unwrap();
    let event = compute().platform.egl_events().unwrap().create(&compute().context, sync).unwrap();
    sync.destroy().unwrap();
    assert!(event.status().unwrap() > CL_COMPLETE);
    fence.signal();
    eventually("the event completes", || event.status() == Ok(CL_COMPLETE));
}

fn terminate_ends_a_wait_for_a_socket() {
    let display = display();
    let _context = Context::new(display).unwrap();
    let fence = HeldSocket::pending();
    let sync = display.import_fence(fence.fd()).unwrap();
    let waiter = Blocked::on(move || sync.wait(FOREVER));
    display.terminate().unwrap();
    assert_eq!(waiter.join(), Err(Error::BAD_DISPLAY));
}

/// Neither a new sync nor a rearm takes the fd, and the message has the word `why`.
#[track_caller]
fn assert_refused(display: Display, fd: &OwnedFd, why: &str) {
    let list = [(EGL_SYNC_NATIVE_FENCE_FD_ANDROID, fd.as_raw_fd() as EGLAttrib)];
    let (result, messages) = capture(|| display.create_sync(EGL_SYNC_NATIVE_FENCE_ANDROID, &list));
    assert_eq!(result, Err(Error::BAD_ATTRIBUTE));
    assert!(matches!(&messages[..], [message] if message.text.contains(why)), "{messages:?}");
    let sync = display.signaled_sync(EGL_SYNC_NATIVE_FENCE_ANDROID).unwrap();
    assert_eq!(sync.rearm(&list), Err(Error::BAD_ATTRIBUTE));
    assert_signaled(sync);
    sync.destroy().unwrap();
    assert!(resources::is_open(fd.as_raw_fd()));
}

fn any_other_socket_or_pipe_is_bad_attribute() {
    let display = display();
    let _context = Context::new(display).unwrap();
    let lone = |family, kind| socket(family, kind, SockFlag::SOCK_CLOEXEC, None).unwrap();
    let (pipe, stranger) = (nix::unistd::pipe().unwrap(), named_pair(SockType::SeqPacket, "fenceline-test/1/"));
    let (_fence, makers_end) = named_pair(SockType::SeqPacket, VERSION_1);
    for fd in [pipe.0, pipe.1, stranger.0, stranger.1, makers_end, lone(AddressFamily::Inet, SockType::Stream)] {
        assert_refused(display, &fd, "not a sync_file");
    }

    let [unconnected, listening] = [(); 2].map(|()| lone(AddressFamily::Unix, SockType::SeqPacket));
    [&unconnected, &listening].into_iter().for_each(|fd| socket_fence::bind(fd, VERSION_1));
    listen(&listening, Backlog::MAXCONN).unwrap();
    let [stream, datagram] = [SockType::Stream, SockType::Datagram].map(|kind| named_pair(kind, VERSION_1));
    for fd in [&unconnected, &listening, &stream.0, &datagram.0] {
        assert_refused(display, fd, "not a connected SOCK_SEQPACKET");
    }
    for prefix in ["fenceline-fence/2/", "fenceline-fence/10/", "fenceline-fence/"] {
        assert_refused(display, &named_pair(SockType::SeqPacket, prefix).0, "unknown version");
    }
}

fn a_sync_file_still_imports_and_a_syncobj_follows_a_socket() {
    let display = display();
    let _context = Context::new(display).unwrap();
    let (real, socket) = (HeldFence::pending(), HeldSocket::pending());
    let sync = display.import_fence(real.fd()).unwrap();
    assert_pending(sync);
    real.signal();
    assert_signals(sync);

    let syncobj = Syncobj::open(sync.dup_syncobj().unwrap());
    sync.rearm_with_fence(socket.fd()).unwrap();
    assert!(!syncobj.signals_within(Duration::ZERO));
    socket.signal();
    assert!(syncobj.signals_within(PATIENCE));
}

fn without_the_setting_a_socket_fence_is_bad_attribute() {
    let by_default = |_| {
        let context = Context::new(display()).unwrap();
        assert_refused(context.display(), &HeldSocket::pending().fd(), FENCES);
    };
    Peer::spawn_with(by_default, |command| _ = command.env_remove(FENCES)).join();
}
