use std::os::fd::AsFd;
use std::sync::atomic::{AtomicU64, Ordering};

use proptest::prelude::*;
use rustix::fs::{MemfdFlags, SealFlags};

use super::*;
use crate::pipe::{Callback, EventLoop, Fence, Interrupt, SwFence, Timeline as _, Waited};
use crate::util::pool::Pooled;
use crate::util::time::Deadline;

fn finish(work: &FenceRef) {
    work.downcast::<SwFence>().unwrap().signal_and_unlock(|| ());
}

fn raise_after(timeline: &Timeline, at: Position) -> FenceRef {
    let work = FenceRef::new(SwFence::default());
    timeline.point(at, Some(work.clone())).commit().unwrap();
    work
}

/// Work on a display that has been terminated.
struct Abandoned;

impl Fence for Pooled<Abandoned> {
    fn is_signalled(&self) -> Result<bool> {
        Err(Fault::Terminated)
    }

    fn wait(self: Arc<Self>, _: Deadline, _: Option<&Interrupt>) -> Result<Waited> {
        Err(Fault::Terminated)
    }

    fn add_callback(self: Arc<Self>, _: &Callback, _: Option<&EventLoop>) -> Result<()> {
        Err(Fault::Terminated)
    }

    fn remove_callback(&self, _: &Callback) -> bool {
        false
    }
}

#[test]
fn a_peer_that_slept_through_a_wrap_still_finds_its_position_reached() {
    let ours = Timeline::new(None).unwrap();
    let peer = Timeline::import(None, ours.export().unwrap().as_fd()).unwrap();
    let wanted = peer.query().unwrap().with_value(7);
    ours.signal(u64::MAX).unwrap();
    finish(&raise_after(&ours, ours.query().unwrap().next()));
    assert_eq!(peer.point(wanted, None).wait(Deadline::after(0), None), Ok(Waited::Signalled));
    assert_eq!(peer.query().unwrap().value, 0);
}

#[test]
fn a_second_raise_that_wraps_does_not_lower_the_value_again() {
    let timeline = Timeline::new(None).unwrap();
    timeline.signal(u64::MAX).unwrap();
    let wrap = timeline.query().unwrap().next();
    finish(&raise_after(&timeline, wrap));
    timeline.signal(5).unwrap();
    finish(&raise_after(&timeline, wrap));
    assert_eq!(timeline.query().unwrap().value, 5);
}

#[test]
fn work_that_takes_no_callback_raises_nothing() {
    let timeline = Timeline::new(None).unwrap();
    assert!(timeline.point(Position::first_lap(3), Some(FenceRef::new(Abandoned))).commit().is_err());
    assert_eq!(timeline.query().unwrap().value, 0);
}

#[test]
fn a_dropped_timeline_keeps_only_the_callbacks_of_what_was_submitted() {
    let (timeline, count) = (Timeline::new(None).unwrap(), Arc::new(AtomicU64::new(0)));
    let work = raise_after(&timeline, Position::first_lap(1));
    for value in [1, 2] {
        let count = Arc::clone(&count);
        let callback = Callback::new(Arc::new(move || _ = count.fetch_add(1, Ordering::SeqCst)), 0);
        timeline.point(Position::first_lap(value), None).add_callback(&callback, None).unwrap();
    }
    drop(timeline);
    assert_eq!(Arc::strong_count(&count), 2);
    finish(&work);
    assert_eq!(count.load(Ordering::SeqCst), 1);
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
        let value = Timeline::import(None, fd.as_fd()).map(|timeline| timeline.query().unwrap().value);
        if magic && version && sealed && size >= 4096 {
            prop_assert_eq!(value, Ok(u64::from_ne_bytes(bytes[16..24].try_into().unwrap())));
        } else {
            prop_assert!(matches!(value, Err(Fault::Refused(_))));
        }
    }
}
