//! Socket fences as `docs/socket-fences.md` describes them, made and read without the driver.

use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::sync::atomic::{AtomicU32, Ordering};

use nix::errno::Errno;
use nix::sys::socket::{self, AddressFamily, MsgFlags, Shutdown, SockFlag, SockType, UnixAddr};

pub const VERSION_1: &str = "fenceline-fence/1/";

/// Gives the socket an abstract name that starts with `prefix`.
pub fn bind(socket: &OwnedFd, prefix: &str) {
    // Relaxed: it only has to give each number once.
    static COUNT: AtomicU32 = AtomicU32::new(0);
    let name = format!("{prefix}test-{}-{}", std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed));
    socket::bind(socket.as_raw_fd(), &UnixAddr::new_abstract(name.as_bytes()).unwrap()).unwrap();
}

/// A connected pair, of which the first has such a name.
pub fn named_pair(kind: SockType, prefix: &str) -> (OwnedFd, OwnedFd) {
    let pair = socket::socketpair(AddressFamily::Unix, kind, None, SockFlag::SOCK_CLOEXEC).unwrap();
    bind(&pair.0, prefix);
    pair
}

/// The record, left where it is: `None` while the fence is pending, and empty if its maker left none.
pub fn peek(fence: impl AsFd) -> Option<Vec<u8>> {
    let mut record = [0; 64];
    match socket::recv(fence.as_fd().as_raw_fd(), &mut record, MsgFlags::MSG_PEEK | MsgFlags::MSG_DONTWAIT) {
        Err(Errno::EAGAIN) => None,
        length => Some(record[..length.unwrap()].to_vec()),
    }
}

/// The status in the record, if there is one.
pub fn status(fence: impl AsFd) -> Option<i32> {
    Some(i32::from_ne_bytes(*peek(fence)?.first_chunk()?))
}

/// A fence that stays pending until the test ends it. Dropping it is what its maker's death would be.
pub struct HeldSocket {
    fence: OwnedFd,
    maker: OwnedFd,
}

impl HeldSocket {
    pub fn pending() -> Self {
        let (fence, maker) = named_pair(SockType::SeqPacket, VERSION_1);
        socket::shutdown(maker.as_raw_fd(), Shutdown::Read).unwrap();
        Self { fence, maker }
    }

    pub fn fd(&self) -> OwnedFd {
        self.fence.try_clone().unwrap()
    }

    pub fn signal(&self) {
        self.end_with(&[&1i32.to_ne_bytes()[..], &[0; 12]].concat());
    }

    pub fn end_with(&self, record: &[u8]) {
        socket::send(self.maker.as_raw_fd(), record, MsgFlags::empty()).unwrap();
        socket::shutdown(self.maker.as_raw_fd(), Shutdown::Write).unwrap();
    }
}
