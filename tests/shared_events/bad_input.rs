//! Fds that are no timeline, handles that are no event, and a peer that writes what it likes to the shared page.

use std::fs::File;
use std::io::Write;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::thread;

use fenceline_client::debug::capture;
use fenceline_tests::prelude::*;
use fenceline_tests::shared_page::{self, FUTEX, SEALS, SIZE, VALUE, VERSION, WRAPS};
use memmap2::MmapRaw;
use nix::fcntl::SealFlag;
use nix::time::ClockId;

pub fn tests() -> Vec<Test> {
    tests![
        an_fd_that_is_no_timeline_is_refused_with_its_cause,
        a_fence_fd_is_no_timeline.needs(&[Need::SwSync]).shares_process(),
        a_made_up_handle_is_refused,
        a_query_needs_an_output.shares_process(),
        a_page_that_keeps_changing_neither_spins_a_waiter_nor_extends_its_timeout.shares_process(),
        nonsense_in_the_page_fails_no_call_and_hangs_none.shares_process(),
    ]
}

#[track_caller]
pub fn assert_dead(event: SharedEvent) {
    let calls = || {
        let (value, waited, fd) = (event.value().map(drop), event.wait(1, FOREVER).map(drop), event.dup_fd().map(drop));
        [value, waited, fd, event.signal(1), event.retain(), event.release()]
    };
    let (results, messages) = capture(calls);
    assert_eq!(results, [Err(Error::BAD_PARAMETER); 6], "{event:x?}");
    assert_eq!(messages.iter().filter(|message| message.text.contains("event")).count(), 6, "{messages:?}");
}

/// The text of the one message that comes with the refusal.
#[track_caller]
fn refusal(display: Display, fd: RawFd) -> String {
    let (result, messages) = capture(|| display.event_from_raw_fd(fd));
    assert_eq!(result, Err(Error::BAD_PARAMETER));
    let [message] = messages.try_into().expect("one message");
    assert_eq!(message.command, "eglCreateSharedEventFENCELINE");
    message.text
}

fn an_fd_that_is_no_timeline_is_refused_with_its_cause() {
    let display = display();
    let good = shared_page::bytes(0);
    let changed = |offset: usize, word: u32| [&good[..offset], &word.to_ne_bytes(), &good[offset + 4..]].concat();
    let memfd = |bytes: &[u8], seals| OwnedFd::from(shared_page::memfd(bytes, seals));
    let mut plain = tempfile::tempfile().unwrap();
    plain.write_all(&good).unwrap();
    let writable = memfd(&good, SEALS);
    let read_only = File::open(format!("/proc/self/fd/{}", writable.as_raw_fd()));

    let cases = [
        (std::io::pipe().unwrap().0.into(), &["neither", "not a", "no timeline"][..]),
        (File::open("/dev/zero").unwrap().into(), &["neither", "not a", "no timeline"]),
        (plain.into(), &["neither", "not a", "no timeline", "seal"]),
        (memfd(&good, SealFlag::empty()), &["seal"]),
        (memfd(&good, SealFlag::F_SEAL_GROW), &["seal"]),
        (memfd(&good, SealFlag::F_SEAL_SHRINK), &["seal"]),
        (memfd(&[], SEALS), &["short"]),
        (memfd(&good[..SIZE - 1], SEALS), &["short"]),
        (memfd(&changed(VERSION, 0), SEALS), &["version"]),
        (memfd(&changed(VERSION, 2), SEALS), &["version"]),
        (memfd(&changed(0, 0), SEALS), &["magic", "not a", "no timeline"]),
        (memfd(&good, SEALS | SealFlag::F_SEAL_WRITE), &["writ"]),
        (read_only.unwrap().into(), &["writ"]),
    ];
    let before = resources::fds();
    for (index, (fd, causes)) in cases.iter().enumerate() {
        let text = refusal(display, fd.as_raw_fd());
        assert!(causes.iter().any(|cause| text.contains(cause)), "case {index}: {text:?} names none of {causes:?}");
    }
    for closed in [900, -2, RawFd::MAX] {
        let text = refusal(display, closed);
        assert!(text.contains("open") || text.contains("negative"), "{text:?}");
    }
    assert_eq!(resources::fds(), before);
}

fn a_fence_fd_is_no_timeline() {
    let (fence, display) = (HeldFence::pending(), display());
    assert!(!refusal(display, fence.fd().as_raw_fd()).is_empty());
}

fn a_made_up_handle_is_refused() {
    let display = display();
    let live = display.create_event().unwrap();
    let sync = display.watch_event(live, 0).unwrap();
    let near = (0..usize::BITS).map(|bit| live.raw() as usize ^ 1 << bit);
    for handle in near.chain([0, 0xdead_beef, usize::MAX, display.raw() as usize, sync.raw() as usize]) {
        let made_up = SharedEvent::from_raw(handle as _);
        assert_dead(made_up);
        // In an attribute list, null asks for a new event.
        if handle != 0 {
            assert_eq!(display.watch_event(made_up, 1), Err(Error::BAD_ATTRIBUTE));
            assert_eq!(sync.rearm(&[made_up.attrib()]), Err(Error::BAD_ATTRIBUTE));
        }
    }
    assert_eq!(live.value(), Ok(0));
    assert_eq!(Display::from_raw(null_mut()).create_event(), Err(Error::BAD_DISPLAY));
}

fn a_query_needs_an_output() {
    let event = display().create_event().unwrap();
    // SAFETY: the driver checks the output for null.
    assert_eq!(unsafe { egl().eglQuerySharedEventFENCELINE(event.raw(), null_mut()) }, EGL_FALSE);
    assert_eq!(last_error(), Some(Error::BAD_PARAMETER));
    event.release().unwrap();
    let mut value = 77;
    // SAFETY: the output is live.
    assert_eq!((unsafe { egl().eglQuerySharedEventFENCELINE(event.raw(), &mut value) }, value), (EGL_FALSE, 77));
}

/// Runs `victim` while another thread writes a new number to the given words of the page as fast as it can.
fn under_scribbling<T>(page: &File, offsets: &[usize], victim: impl FnOnce() -> T) -> T {
    // Relaxed: a flag, and words whose values are meant to be nonsense.
    let (mapping, done) = (MmapRaw::map_raw(page).unwrap(), AtomicBool::new(false));
    thread::scope(|scope| {
        scope.spawn(|| {
            let start = Instant::now();
            for number in (1_u32..).take_while(|number| number % 4096 != 0 || start.elapsed() < PATIENCE) {
                for &offset in offsets {
                    // SAFETY: the word is aligned and inside the mapping, which outlives this thread.
                    unsafe { AtomicU32::from_ptr(mapping.as_mut_ptr().add(offset).cast()) }
                        .store(number, Ordering::Relaxed);
                }
                if done.load(Ordering::Relaxed) {
                    return;
                }
            }
            panic!("the call did not return while the page kept changing");
        });
        let result = victim();
        done.store(true, Ordering::Relaxed);
        result
    })
}

fn a_page_that_keeps_changing_neither_spins_a_waiter_nor_extends_its_timeout() {
    let display = display();
    let page = shared_page::timeline(0);
    let event = display.import_event(&page).unwrap();
    let sync = display.watch_event(event, u64::MAX).unwrap();
    let timeout = Duration::from_millis(400);
    let cpu_time = || Duration::from(ClockId::CLOCK_THREAD_CPUTIME_ID.now().unwrap());
    for wait in [&(|| event.wait(u64::MAX, timeout)) as &dyn Fn() -> _, &|| sync.wait(timeout)] {
        let (start, cpu_start) = (Instant::now(), cpu_time());
        assert_eq!(under_scribbling(&page, &[0, VERSION, FUTEX, VALUE], wait), Ok(TimedOut));
        let busy = cpu_time() - cpu_start;
        assert!(start.elapsed() >= timeout && busy < timeout / 4, "busy for {busy:?} of {:?}", start.elapsed());
    }
}

fn nonsense_in_the_page_fails_no_call_and_hangs_none() {
    let display = display();
    let _context = Context::new(display).unwrap();
    let page = shared_page::timeline(0);
    let event = display.import_event(&page).unwrap();
    under_scribbling(&page, &[0, 4, VERSION, FUTEX, VALUE, VALUE + 4, WRAPS, SIZE - 4], || {
        for value in (1..=20).map(|step| u64::MAX - step) {
            event.signal(value).unwrap();
            event.value().unwrap();
            for sync in [display.signal_after_commands(event, value), display.watch_event(event, value)] {
                let sync = sync.unwrap();
                sync.wait(Duration::from_millis(1)).unwrap();
                sync.destroy().unwrap();
            }
        }
    });
    event.signal(u64::MAX).unwrap();
    assert_eq!((event.value(), event.release()), (Ok(u64::MAX), Ok(())));
}
