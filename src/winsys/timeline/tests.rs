use std::os::fd::AsFd;
use std::sync::atomic::{AtomicU64, Ordering};

use proptest::prelude::*;
use rustix::fs::{MemfdFlags, SealFlags};

use super::*;
use crate::util::time::{Deadline, Waited};
use crate::winsys::background::Background;
use crate::winsys::watch::Notify;

#[derive(Default)]
struct Count(AtomicU64);

impl Notify for Count {
    fn notify(&self, _: u64) {
        self.0.fetch_add(1, Ordering::SeqCst);
    }
}

fn keep_promise(timeline: &Timeline, at: Position) {
    let fire = |watcher: &Watcher| {
        watcher.fire();
        Ok(())
    };
    timeline.promise(at, 1, fire).unwrap();
}

#[test]
fn a_peer_that_slept_through_a_wrap_still_finds_its_position_reached() {
    let ours = Timeline::new(None).unwrap();
    let peer = Timeline::import(None, ours.export().unwrap().as_fd()).unwrap();
    let wanted = peer.position().unwrap().with_value(7);
    ours.signal(u64::MAX).unwrap();
    keep_promise(&ours, ours.position().unwrap().next());
    assert_eq!(peer.wait(wanted, Deadline::after(0), None), Ok(Waited::Signalled));
    assert_eq!(peer.position().unwrap().value, 0);
}

#[test]
fn a_second_promise_to_wrap_does_not_lower_the_value_again() {
    let timeline = Timeline::new(None).unwrap();
    timeline.signal(u64::MAX).unwrap();
    let wrap = timeline.position().unwrap().next();
    keep_promise(&timeline, wrap);
    timeline.signal(5).unwrap();
    keep_promise(&timeline, wrap);
    assert_eq!(timeline.position().unwrap().value, 5);
}

#[test]
fn a_promise_that_could_not_be_handed_over_raises_nothing() {
    let timeline = Timeline::new(None).unwrap();
    assert!(timeline.promise(Position::first_lap(3), 1, |_| Err(Fault::Terminated)).is_err());
    assert_eq!(timeline.position().unwrap().value, 0);
}

#[test]
fn a_dropped_timeline_keeps_only_the_watchers_of_what_was_promised() {
    let (timeline, count) = (Timeline::new(None).unwrap(), Arc::new(Count::default()));
    let mut promise = None;
    let keep = |watcher: &Watcher| {
        promise = Some(watcher.clone());
        Ok(())
    };
    timeline.promise(Position::first_lap(1), 1, keep).unwrap();
    for value in [1, 2] {
        timeline
            .watch(Position::first_lap(value), &Watcher::new(count.clone(), value), &Background::default())
            .unwrap();
    }
    drop(timeline);
    assert_eq!(Arc::strong_count(&count), 2);
    promise.unwrap().fire();
    assert_eq!(count.0.load(Ordering::SeqCst), 1);
}

proptest! {
    #[test]
    fn a_page_opens_only_with_the_magic_the_version_the_size_and_the_seals(
        mut bytes in prop::collection::vec(any::<u8>(), 32),
        (magic, version, sealed) in any::<(bool, bool, bool)>(),
        size in prop_oneof![0..4096u64, 4096..9000u64],
    ) {
        if magic {
            bytes[..8].copy_from_slice(b"FENCELN\0");
        }
        if version {
            bytes[8..12].copy_from_slice(&1u32.to_ne_bytes());
        }
        let fd = rustix::fs::memfd_create(c"page", MemfdFlags::ALLOW_SEALING).unwrap();
        rustix::io::write(&fd, &bytes).unwrap();
        rustix::fs::ftruncate(&fd, size).unwrap();
        rustix::fs::fcntl_add_seals(&fd, if sealed { SealFlags::SHRINK | SealFlags::GROW } else { SealFlags::GROW }).unwrap();
        let value = Timeline::import(None, fd.as_fd()).map(|timeline| timeline.position().unwrap().value);
        if magic && version && sealed && size >= 4096 {
            prop_assert_eq!(value, Ok(u64::from_ne_bytes(bytes[16..24].try_into().unwrap())));
        } else {
            prop_assert!(matches!(value, Err(Fault::Refused(_))));
        }
    }
}
