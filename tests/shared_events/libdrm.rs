//! Drives `libdrm_peer.c`. Point 0 stands for a binary syncobj.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::process::Command;

use fenceline_client::fd::is_readable_within;
use fenceline_tests::{CProgram, PATIENCE, Peer, driver_info};

pub const LIBDRM: CProgram =
    CProgram { source: "tests/shared_events/libdrm_peer.c", flags: &[], packages: &["libdrm"] };

enum Request {
    Hold,
    Create,
    Signal,
    Wait,
    Poll,
    Value,
    LastSubmitted,
}

pub struct Libdrm(Peer);

impl Libdrm {
    fn start() -> Self {
        let mut command = Command::new(LIBDRM.path());
        command.arg(driver_info().node.expect("the driver uses a render node"));
        Self(Peer::spawn_program(command))
    }

    pub fn holding(syncobj: impl AsFd) -> Self {
        let libdrm = Self::start();
        libdrm.hold(syncobj);
        libdrm
    }

    /// A process with a timeline of its own, and that timeline's fd.
    pub fn with_own_timeline() -> (Self, OwnedFd) {
        let libdrm = Self::start();
        libdrm.request(Request::Create, 0, &[]);
        let (_, [fd]) = libdrm.0.receive();
        (libdrm, fd)
    }

    pub fn hold(&self, syncobj: impl AsFd) {
        self.request(Request::Hold, 0, &[syncobj.as_fd()]);
        self.0.receive_number();
    }

    pub fn signal(&self, point: u64) {
        self.ask(Request::Signal, point);
    }

    #[track_caller]
    pub fn wait(&self, point: u64) {
        assert_eq!(self.ask(Request::Wait, point), 1);
    }

    /// Has the process block in the kernel on `point`, runs `cause`, and checks that the process wakes.
    #[track_caller]
    pub fn wakes_after(&self, point: u64, cause: impl FnOnce()) {
        self.request(Request::Wait, point, &[]);
        assert!(fenceline_tests::wait_until_asleep(self.0.pid()));
        assert!(!is_readable_within(self.0.socket(), std::time::Duration::ZERO).unwrap(), "it did not block");
        cause();
        assert_eq!(self.answer(), 1);
    }

    pub fn has_reached(&self, point: u64) -> bool {
        self.ask(Request::Poll, point) == 1
    }

    pub fn value(&self) -> u64 {
        self.ask(Request::Value, 0)
    }

    pub fn last_submitted(&self) -> u64 {
        self.ask(Request::LastSubmitted, 0)
    }

    fn request(&self, request: Request, point: u64, fds: &[BorrowedFd<'_>]) {
        self.0.send(request as u64, fds);
        self.0.send(point, &[]);
    }

    #[track_caller]
    fn answer(&self) -> u64 {
        assert!(is_readable_within(self.0.socket(), PATIENCE).unwrap(), "libdrm is still waiting");
        self.0.receive_number()
    }

    #[track_caller]
    fn ask(&self, request: Request, point: u64) -> u64 {
        self.request(request, point, &[]);
        self.answer()
    }
}
