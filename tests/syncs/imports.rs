//! Syncs that follow a sync_file, and who owns its fd.

use std::fs::File;
use std::os::fd::{AsFd, AsRawFd, IntoRawFd, OwnedFd, RawFd};

use fenceline_tests::prelude::*;
use fenceline_tests::resources::FdLimit;
use kernel_uapi::sync_file::{self, Status};

use crate::exports::{assert_fd_signals, status};

pub fn tests() -> Vec<Test> {
    let held = tests![
        an_import_reflects_its_fence_and_needs_no_context.shares_process(),
        an_import_exports_its_fence_again.shares_process(),
        a_merged_fence_waits_for_both_parts.shares_process(),
        the_condition_follows_the_current_arming.shares_process(),
        a_refused_fd_stays_the_callers.shares_process(),
        an_imported_fd_is_closed_exactly_once,
        an_import_with_a_full_fd_table_succeeds_or_leaves_the_fd,
    ];
    let others = tests![
        an_exported_fd_can_be_imported.on_all_sources().shares_process(),
        an_fd_that_is_no_sync_file_is_a_bad_attribute.needs(&[Need::NativeFences]),
    ];
    held.into_iter().map(|test| test.needs(&[Need::SwSync])).chain(others).collect()
}

const NATIVE: EGLenum = EGL_SYNC_NATIVE_FENCE_ANDROID;

fn fd_attrib(fd: RawFd) -> (EGLenum, EGLAttrib) {
    (EGL_SYNC_NATIVE_FENCE_FD_ANDROID, fd as EGLAttrib)
}

fn an_import_reflects_its_fence_and_needs_no_context() {
    let display = display();
    for create in [Display::create_sync, Display::create_sync_khr, Display::create_sync_64] {
        let fence = HeldFence::pending();
        let import = || create(display, NATIVE, &[fd_attrib(fence.fd().into_raw_fd())]).unwrap();
        let early = import();
        assert_eq!(early.attrib(EGL_SYNC_TYPE), Ok(NATIVE));
        assert_eq!(early.attrib(EGL_SYNC_CONDITION), Ok(EGL_SYNC_NATIVE_FENCE_SIGNALED_ANDROID));
        assert_pending(early);
        fence.signal();
        assert_signaled(early);
        assert_signaled(import());
    }
}

fn an_import_exports_its_fence_again() {
    let fence = HeldFence::pending();
    let sync = display().import_fence(fence.fd()).unwrap();
    let early = sync.dup_fence().unwrap();
    assert_eq!(status(&early), Status::Pending);
    assert!(resources::is_close_on_exec(early.as_raw_fd()));
    fence.signal();
    assert_eq!(status(&early), Status::Signalled);
    assert_signaled(sync);
    // Android's clients read the time of the signal from the fd.
    let time = |fd: &OwnedFd| sync_file::timestamp(fd.as_fd()).unwrap();
    assert_eq!(time(&sync.dup_fence().unwrap()), time(&early));
}

fn a_merged_fence_waits_for_both_parts() {
    let (first, second) = (HeldFence::pending(), HeldFence::pending());
    let sync = display().import_fence(sync_file::merge(first.fd().as_fd(), second.fd().as_fd()).unwrap()).unwrap();
    second.signal();
    assert_pending(sync);
    first.signal();
    assert_signals(sync);
}

fn the_condition_follows_the_current_arming() {
    let display = display();
    let _context = Context::new(display).unwrap();
    let sync = display.signaled_sync(NATIVE).unwrap();
    for no_fd in [&[][..], &[fd_attrib(-1)]] {
        let fence = HeldFence::pending();
        sync.rearm_with_fence(fence.fd()).unwrap();
        assert_pending(sync);
        assert_eq!(status(&sync.dup_fence().unwrap()), Status::Pending);
        fence.signal();
        assert_signaled(sync);
        assert_eq!(sync.attrib(EGL_SYNC_CONDITION), Ok(EGL_SYNC_NATIVE_FENCE_SIGNALED_ANDROID));

        sync.rearm(no_fd).unwrap();
        assert_eq!(sync.attrib(EGL_SYNC_CONDITION), Ok(EGL_SYNC_PRIOR_COMMANDS_COMPLETE));
        assert_signals(sync);
    }
}

fn a_refused_fd_stays_the_callers() {
    let display = display();
    let fence = HeldFence::pending();
    let fd = fence.fd();
    let given = fd_attrib(fd.as_raw_fd());
    let (pending, signaled) = (display.import_fence(fence.fd()).unwrap(), display.signaled_sync(NATIVE).unwrap());
    for other in [(EGL_WIDTH, 1), (EGL_SYNC_STATUS, EGL_SIGNALED as _), (EGL_SYNC_STATUS, EGL_UNSIGNALED as _)] {
        for list in [[given, other], [other, given]] {
            assert_eq!(display.create_sync(NATIVE, &list), Err(Error::BAD_ATTRIBUTE));
            assert_eq!(signaled.rearm(&list), Err(Error::BAD_ATTRIBUTE));
        }
    }
    assert_eq!(display.create_sync(NATIVE, &[(given.0, given.1 | EGLAttrib::MIN)]), Err(Error::BAD_ATTRIBUTE));
    assert_eq!(display.create_sync(EGL_SYNC_FENCE, &[given]), Err(Error::BAD_ATTRIBUTE));
    assert_eq!(display.create_sync(0, &[given]), Err(Error::BAD_PARAMETER));
    assert_eq!(pending.rearm(&[given]), Err(Error::BAD_ACCESS));
    assert_signaled(signaled);
    signaled.destroy().unwrap();
    assert_eq!(signaled.rearm(&[given]), Err(Error::BAD_PARAMETER));
    assert_eq!(status(&fd), Status::Pending);
}

fn an_imported_fd_is_closed_exactly_once() {
    let display = display();
    drop(Gated::new(display, Kind::Imported));
    let before = resources::fds();
    let give = |fence: &HeldFence, call: &dyn Fn(OwnedFd) -> SyncObject| {
        let fd = fence.fd();
        let number = fd.as_raw_fd();
        (call(fd), number)
    };
    // A file takes each number that the driver has just closed, so a second close would hit it.
    let mut files = Vec::new();
    let mut take = |number| {
        assert!(!resources::is_open(number));
        while !resources::is_open(number) {
            files.push(File::open("/dev/null").unwrap());
        }
    };
    let (first, second) = (HeldFence::pending(), HeldFence::pending());
    let (sync, first_number) = give(&first, &|fd| display.import_fence(fd).unwrap());
    first.signal();
    let (_, second_number) = give(&second, &|fd| sync.rearm_with_fence(fd).map(|()| sync).unwrap());
    take(first_number);
    let held = resources::fds().into_iter().filter(|fd| !before.contains(fd));
    assert!(held.into_iter().all(resources::is_close_on_exec));
    sync.destroy().unwrap();
    take(second_number);
    assert!(files.iter().all(|file| resources::is_open(file.as_raw_fd())));
    drop((files, first, second));
    assert_eq!(resources::fds(), before);
}

fn an_import_with_a_full_fd_table_succeeds_or_leaves_the_fd() {
    let display = display();
    let fence = HeldFence::pending();
    let number = fence.fd().into_raw_fd();
    let import = || display.create_sync(NATIVE, &[fd_attrib(number)]);
    let full = FdLimit::full();
    let sync = import().unwrap_or_else(|error| {
        assert_eq!(error, Error::BAD_ALLOC);
        drop(full);
        import().unwrap()
    });
    let _full = FdLimit::full();
    assert_eq!(sync.wait(Duration::from_millis(5)), Ok(TimedOut));
    fence.signal();
    assert_signals(sync);
}

pub fn an_exported_fd_can_be_imported() {
    let display = display();
    let context = Context::new(display).unwrap();
    let drawing = context.watched_draw(Duration::from_millis(60), DRAWN);
    let imported = display.import_fence(display.native_fence().unwrap().dup_fence().unwrap()).unwrap();
    let again = imported.dup_fence().unwrap();
    assert_signals(imported);
    assert!(drawing.is_finished());
    assert_fd_signals(&again);
}

fn an_fd_that_is_no_sync_file_is_a_bad_attribute() {
    let display = display();
    let (reader, _writer) = std::io::pipe().unwrap();
    let event = display.create_event().unwrap().dup_fd().unwrap();
    let open: [OwnedFd; 4] =
        [reader.into(), File::open("/dev/null").unwrap().into(), tempfile::tempfile().unwrap().into(), event];
    let sync = display.signaled_sync(NATIVE).unwrap();
    let before = resources::fds();
    for fd in open.iter().map(AsRawFd::as_raw_fd).chain([900, -2, RawFd::MAX, RawFd::MIN]) {
        assert_eq!(display.create_sync(NATIVE, &[fd_attrib(fd)]), Err(Error::BAD_ATTRIBUTE), "fd {fd}");
        assert_eq!(sync.rearm(&[fd_attrib(fd)]), Err(Error::BAD_ATTRIBUTE), "fd {fd}");
    }
    assert_signaled(sync);
    assert_eq!(resources::fds(), before);
}
