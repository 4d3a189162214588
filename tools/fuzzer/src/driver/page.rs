//! A shared page, which its peer makes as it likes and then writes between the application's calls.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use fenceline_client::tokens::*;
use fenceline_client::{Error, SharedEvent, SyncObject, Waited};
use nix::fcntl::{FcntlArg, SealFlag, fcntl};
use nix::sys::memfd::{MFdFlags, memfd_create};

use super::{DISPLAY, leaking_no_fd};
use crate::Target;
use crate::input::Input;

pub const TARGET: Target = Target { name: "page", start: super::start, seeds, run };

const VERSION_1: &[u8] = b"FENCELN\0\x01\0\0\0";
const HEADER: usize = 32;
const VALUE: u64 = 16;
const NEEDED_SEALS: SealFlag = SealFlag::F_SEAL_SHRINK.union(SealFlag::F_SEAL_GROW);

fn seeds() -> Vec<Vec<u8>> {
    let steps: [&[u8]; 3] = [&[], &[2, 5, 3, 5, 4, 9, 0, 9, 6, 0], &[0, 0xFF, 5, 0, 1, 24, 1, 7, 6, 0, 7, 0, 8]];
    steps
        .map(|steps| [&[0, NEEDED_SEALS.bits() as u8], VERSION_1, &[0; HEADER - VERSION_1.len()], steps].concat())
        .into()
}

fn run(bytes: &[u8]) {
    leaking_no_fd(|| {
        let mut input = Input(bytes);
        let size = input.pick(&[4096, 4095, 4097, 0, HEADER as u64, 1 << 20]);
        let seals = SealFlag::from_bits_truncate(input.byte().into());
        let header = input.bytes(HEADER);
        let page = File::from(memfd_create("page", MFdFlags::MFD_ALLOW_SEALING).unwrap());
        page.write_all_at(header, 0).and_then(|()| page.set_len(size)).unwrap();
        fcntl(&page, FcntlArg::F_ADD_SEALS(seals)).unwrap();

        let mut start = [0; VERSION_1.len()];
        let is_version_1 = page.read_exact_at(&mut start, 0).is_ok() && start == VERSION_1;
        let is_sound = is_version_1 && size >= 4096 && seals - SealFlag::F_SEAL_SEAL == NEEDED_SEALS;
        let event = DISPLAY.import_event(&page);
        assert_eq!(event.err(), (!is_sound).then_some(Error::BAD_PARAMETER));
        if let Ok(event) = event {
            Play { page, event, syncs: Vec::new() }.through(input);
        }
    });
}

struct Play {
    page: File,
    event: SharedEvent,
    /// Each with whether it has been seen signalled.
    syncs: Vec<(SyncObject, bool)>,
}

impl Play {
    fn through(mut self, mut input: Input<'_>) {
        while !input.is_empty() {
            self.step(&mut input);
            for (sync, was_signalled) in &mut self.syncs {
                let is_signalled = sync.is_signaled().unwrap();
                assert!(is_signalled >= *was_signalled, "a sync went back to unsignalled");
                *was_signalled = is_signalled;
            }
        }
        self.syncs.into_iter().for_each(|(sync, _)| sync.destroy().unwrap());
        self.event.release().unwrap();
    }

    fn value(&self) -> u64 {
        let mut bytes = [0; 8];
        self.page.read_exact_at(&mut bytes, VALUE).unwrap();
        u64::from_ne_bytes(bytes)
    }

    fn step(&mut self, input: &mut Input<'_>) {
        let (event, before) = (self.event, self.value());
        match input.byte() % 9 {
            0 => self.page.write_all_at(&input.number().to_ne_bytes(), VALUE).unwrap(),
            1 => {
                let offset = u64::from(input.byte()) % HEADER as u64;
                self.page.write_all_at(input.counted(), offset).unwrap();
            }
            2 => {
                let value = input.number();
                event.signal(value).unwrap();
                assert_eq!(self.value(), before.max(value));
            }
            3 => {
                let value = input.number();
                assert_eq!(event.wait(value, Duration::ZERO).unwrap() == Waited::Satisfied, before >= value);
            }
            4 => {
                let value = input.number();
                let sync = DISPLAY.watch_event(event, value).unwrap();
                assert_eq!(sync.is_signaled(), Ok(before >= value));
                self.syncs.push((sync, false));
            }
            5 => {
                let value = input.flag().then(|| input.number());
                let attributes = &event.target(value.unwrap_or(0))[..if value.is_some() { 3 } else { 1 }];
                let sync = DISPLAY.create_sync(EGL_SYNC_METAL_SHARED_EVENT_ANGLE, attributes).unwrap();
                // The renderer has no threads, so its commands are done.
                assert_eq!(self.value(), value.map_or(before.wrapping_add(1), |value| before.max(value)));
                self.syncs.push((sync, true));
            }
            6 if !self.syncs.is_empty() => {
                let index = usize::from(input.byte()) % self.syncs.len();
                let (sync, was_signalled) = &mut self.syncs[index];
                assert_eq!(sync.rearm(&[]).err(), (!*was_signalled).then_some(Error::BAD_ACCESS));
                *was_signalled = false;
            }
            7 if !self.syncs.is_empty() => {
                let index = usize::from(input.byte()) % self.syncs.len();
                self.syncs.swap_remove(index).0.destroy().unwrap();
            }
            _ => assert_eq!(event.value(), Ok(before)),
        }
    }
}
