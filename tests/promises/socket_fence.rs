//! The socket fence, which processes of different versions trade. Never change what these expect.

use std::os::fd::AsRawFd;

use fenceline_client::debug::capture;
use fenceline_client::fd::is_readable_within;
use fenceline_tests::HeldFrames;
use fenceline_tests::prelude::*;
use fenceline_tests::socket_fence::{HeldSocket, peek};
use nix::sys::socket::{SockType, UnixAddr, getsockname, getsockopt, sockopt};
use nix::time::ClockId;

pub fn tests() -> Vec<Test> {
    let tests = tests![an_exported_socket_is_of_version_1.holds_frames(), a_socket_of_version_1_imports_as_documented];
    tests.into_iter().map(|test| test.env("FENCELINE_FENCES", "socket")).collect()
}

fn now() -> u64 {
    Duration::from(ClockId::CLOCK_MONOTONIC.now().unwrap()).as_nanos() as u64
}

fn an_exported_socket_is_of_version_1() {
    let context = Context::new(display()).unwrap();
    let held = HeldFrames::start();
    context.clear(DRAWN);
    let fd = context.display().native_fence().unwrap().dup_fence().unwrap();
    let address: UnixAddr = getsockname(fd.as_raw_fd()).unwrap();
    assert!(address.as_abstract().unwrap().starts_with(b"fenceline-fence/1/"), "{address}");
    assert_eq!((getsockopt(&fd, sockopt::SockType), peek(&fd)), (Ok(SockType::SeqPacket), None));

    let released = now();
    drop(held);
    assert!(is_readable_within(&fd, PATIENCE).unwrap());
    let record = peek(&fd).unwrap();
    assert_eq!(record[..8], [1i32.to_ne_bytes(), [0; 4]].concat());
    assert!((released..=now()).contains(&u64::from_ne_bytes(record[8..].try_into().unwrap())));
}

fn a_socket_of_version_1_imports_as_documented() {
    let context = Context::new(display()).unwrap();
    let record = |status: i32, length| [&status.to_ne_bytes()[..], &[0xa5; 60]].concat()[..length].to_vec();
    let endings = [
        (Some(record(1, 16)), None),
        (Some(record(1, 64)), None),
        (Some(record(-libc::EIO, 16)), Some(libc::EIO)),
        (Some(record(0, 16)), Some(libc::EPROTO)),
        (Some(record(1, 15)), Some(libc::EPROTO)),
        (Some(record(1, 0)), Some(libc::EOWNERDEAD)),
        (None, Some(libc::EOWNERDEAD)),
    ];
    for (record, errno) in endings {
        let fence = HeldSocket::pending();
        let sync = context.display().import_fence(fence.fd()).unwrap();
        assert_pending(sync);
        record.iter().for_each(|record| fence.end_with(record));
        drop(fence);
        let ((), messages) = capture(|| assert_signaled(sync));
        let codes = messages.iter().map(|message| message.text.rsplit('-').next().unwrap().parse().unwrap());
        assert_eq!(codes.collect::<Vec<i32>>(), Vec::from_iter(errno), "{record:?}");
    }
}
