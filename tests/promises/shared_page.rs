//! The shared-memory timeline, which processes of different versions share.

use std::fs::File;
use std::os::unix::fs::FileExt;

use fenceline_tests::prelude::*;
use fenceline_tests::shared_page::{self, SEALS, SIZE};
use nix::fcntl::{FcntlArg, SealFlag, fcntl};

/// Version 1 on a little-endian machine, with a futex word of 7, the value below, and two wraps. Never change it.
const SAMPLE: &[u8] = include_bytes!("shared_page_v1.bin");
const SAMPLE_VALUE: u64 = 0x0123_4567_89ab_cdef;

pub fn tests() -> Vec<Test> {
    tests![
        the_stored_sample_opens_and_changes_as_documented,
        a_new_page_is_sealed_and_of_version_1.needs(&[Need::NoSyncobjs]),
    ]
}

/// The futex word, and the page with that word cleared.
fn read(page: &File) -> (u32, Vec<u8>) {
    let mut bytes = vec![0; SIZE];
    page.read_exact_at(&mut bytes, 0).unwrap();
    let futex: Vec<u8> = bytes.splice(shared_page::FUTEX..shared_page::VALUE, [0; 4]).collect();
    (u32::from_ne_bytes(futex.try_into().unwrap()), bytes)
}

fn page_with(value: u64, wraps: u8) -> Vec<u8> {
    let mut bytes = shared_page::bytes(value);
    bytes[shared_page::WRAPS] = wraps;
    bytes
}

fn the_stored_sample_opens_and_changes_as_documented() {
    let display = display();
    let _context = Context::new(display).unwrap();
    let page = shared_page::memfd(SAMPLE, SEALS | SealFlag::F_SEAL_SEAL);
    let event = display.import_event(&page).unwrap();
    assert_eq!(event.value(), Ok(SAMPLE_VALUE));
    assert_eq!(read(&page), (7, page_with(SAMPLE_VALUE, 2)));

    event.signal(u64::MAX).unwrap();
    assert_eq!(read(&page), (8, page_with(u64::MAX, 2)));
    assert_signals(display.create_sync(EGL_SYNC_METAL_SHARED_EVENT_ANGLE, &[event.attrib()]).unwrap());
    eventually("the wrap is announced", || read(&page) == (9, page_with(0, 3)));
}

fn a_new_page_is_sealed_and_of_version_1() {
    let event = display().create_event().unwrap();
    event.signal(SAMPLE_VALUE).unwrap();
    let page = File::from(event.dup_fd().unwrap());
    assert_eq!((page.metadata().unwrap().len(), read(&page).1), (SIZE as u64, page_with(SAMPLE_VALUE, 0)));
    let seals = SealFlag::from_bits_truncate(fcntl(&page, FcntlArg::F_GET_SEALS).unwrap());
    assert_eq!(seals, SEALS | SealFlag::F_SEAL_SEAL);
}
