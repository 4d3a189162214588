//! Programs and shared pages of version 0.1.0.

#![allow(unsafe_code, reason = "a mapped page and its futex")]

use std::fs::File;
use std::os::fd::AsFd;
use std::process::Command;
use std::ptr::null;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU32, AtomicU64};

use fenceline_tests::prelude::*;
use fenceline_tests::{CProgram, Machine, output_of, shared_page, wait_until_asleep};
use memmap2::MmapRaw;

const PROGRAM: CProgram =
    CProgram { source: "tests/promises/0.1.0/program.c", flags: &["-lEGL", "-lGLESv2"], packages: &["libdrm"] };

pub fn tests() -> Vec<Test> {
    tests![
        a_program_with_the_first_header_can_call_every_function
            .builds(PROGRAM)
            .needs(&[Need::On(&[Machine::Host, Machine::Virgl])]),
        a_version_1_peer_takes_turns_on_the_drivers_page.needs(&[Need::Host, Need::NoSyncobjs]),
        the_driver_takes_turns_on_a_version_1_peers_page.needs(&[Need::On(&[Machine::Host, Machine::Virtio])]),
    ]
}

fn a_program_with_the_first_header_can_call_every_function() {
    let used = output_of(&mut Command::new(PROGRAM.path()));
    for (need, line) in [(Need::NativeFences, "native fences"), (Need::Syncobjs, "syncobjs")] {
        assert!(!need.is_expected() || used.contains(line), "{used}");
    }
}

/// Version 1 of `docs/shared-memory.md`, step by step, with none of the driver's code. Never change it.
#[repr(C)]
struct Version1 {
    magic: [u8; 8],
    version: u32,
    changes: AtomicU32,
    value: AtomicU64,
    wraps: AtomicU32,
}

impl Version1 {
    fn open(file: File) -> &'static Self {
        // SAFETY: the mapping is a whole page and is never unmapped, and only atomics in it are written.
        let page = unsafe { &*Box::leak(Box::new(MmapRaw::map_raw(&file).unwrap())).as_ptr().cast::<Self>() };
        assert_eq!((&page.magic, page.version), (b"FENCELN\0", 1));
        page
    }

    fn futex(&self, operation: i32, value: u32) {
        // SAFETY: the word is live, and neither operation needs a timeout.
        unsafe { libc::syscall(libc::SYS_futex, self.changes.as_ptr(), operation, value, null::<libc::timespec>()) };
    }

    fn announce(&self) {
        self.changes.fetch_add(1, SeqCst);
        self.futex(libc::FUTEX_WAKE, i32::MAX as u32);
    }

    fn signal(&self, value: u64) {
        if self.value.fetch_max(value, SeqCst) < value {
            self.announce();
        }
    }

    fn wrap(&self) {
        self.wraps.fetch_add(1, SeqCst);
        self.value.compare_exchange(u64::MAX, 0, SeqCst, SeqCst).unwrap();
        self.announce();
    }

    /// Sleeps until the value and the count of wraps are these. There is no timeout, so a lost wake-up hangs.
    fn wait(&self, value: u64, wraps: u32) {
        loop {
            let changes = self.changes.load(SeqCst);
            if (self.value.load(SeqCst), self.wraps.load(SeqCst)) == (value, wraps) {
                return;
            }
            self.futex(libc::FUTEX_WAIT, changes);
        }
    }
}

/// Each side moves only once the other is asleep, so that every move needs its wake-up.
fn peers_turns(page: &Version1) {
    let driver = nix::unistd::getppid();
    let after = |value, wraps| {
        page.wait(value, wraps);
        wait_until_asleep(driver);
    };
    after(1, 0);
    page.signal(2);
    after(1 << 40, 0);
    page.signal(u64::MAX);
    after(0, 1);
    page.signal(5);
    after(u64::MAX, 1);
    page.wrap();
    page.signal(9);
    page.wait(10, 2);
}

fn drivers_turns(display: Display, event: SharedEvent, peer: Peer) {
    let (context, pid) = (Context::new(display).unwrap(), peer.pid());
    let raise = |attributes: &[_]| {
        wait_until_asleep(pid);
        context.clear(DRAWN);
        display.create_sync(EGL_SYNC_METAL_SHARED_EVENT_ANGLE, attributes).unwrap()
    };
    let signal = |value| {
        wait_until_asleep(pid);
        event.signal(value).unwrap();
    };
    peer.receive_number();
    signal(1);
    assert_eq!(event.wait(2, FOREVER), Ok(Satisfied));

    raise(&event.target(1 << 40));
    assert_eq!(display.watch_event(event, u64::MAX).unwrap().wait(FOREVER), Ok(Satisfied));

    // With no value, the raise after the highest is the wrap.
    assert_signals(raise(&[event.attrib()]));
    assert_eq!(event.wait(5, FOREVER), Ok(Satisfied));
    assert_eq!(event.value(), Ok(5));

    let highest = display.watch_event(event, u64::MAX).unwrap();
    signal(u64::MAX);
    eventually("the peer has wrapped", || event.value() == Ok(9));
    assert_signaled(highest);
    let next = display.watch_event(event, 10).unwrap();
    assert_pending(next);
    signal(10);
    assert_signaled(next);
    peer.join();
}

fn a_version_1_peer_takes_turns_on_the_drivers_page() {
    let display = display();
    let event = display.create_event().unwrap();
    let peer = Peer::spawn(|driver| {
        let (_, [fd]) = driver.receive();
        let page = Version1::open(fd.into());
        driver.send(0, &[]);
        peers_turns(page);
    });
    peer.send(0, &[event.dup_fd().unwrap().as_fd()]);
    drivers_turns(display, event, peer);
}

fn the_driver_takes_turns_on_a_version_1_peers_page() {
    let display = display();
    let peer = Peer::spawn(|driver| {
        let file = shared_page::timeline(0);
        driver.send(0, &[file.as_fd()]);
        driver.send(0, &[]);
        peers_turns(Version1::open(file));
    });
    let (_, [fd]) = peer.receive();
    drivers_turns(display, display.import_event(fd).unwrap(), peer);
}
