//! Polling fds, and passing them between processes.

use std::io::{self, IoSlice, IoSliceMut, Read};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{ControlMessage, ControlMessageOwned, MsgFlags, recvmsg, sendmsg};

/// The most fds in one message.
pub const MAX_FDS: usize = 16;

/// Whether `fd` becomes readable in time. For a sync_file, that is whether it signals.
pub fn is_readable_within(fd: impl AsFd, timeout: Duration) -> io::Result<bool> {
    let start = Instant::now();
    let mut fds = [PollFd::new(fd.as_fd(), PollFlags::POLLIN)];
    restarting(|| {
        poll(&mut fds, PollTimeout::try_from(timeout.saturating_sub(start.elapsed())).unwrap_or(PollTimeout::NONE))
    })?;
    Ok(fds[0].revents().is_some_and(|events| events.contains(PollFlags::POLLIN)))
}

/// Sends a number, with copies of `fds`.
pub fn send(socket: &UnixStream, number: u64, fds: &[BorrowedFd<'_>]) -> io::Result<()> {
    let (bytes, fds) = (number.to_ne_bytes(), fds.iter().map(AsRawFd::as_raw_fd).collect::<Vec<_>>());
    let (data, rights) = ([IoSlice::new(&bytes)], [ControlMessage::ScmRights(&fds)]);
    // A Unix socket takes so short a message whole or not at all.
    restarting(|| sendmsg::<()>(socket.as_raw_fd(), &data, &rights, MsgFlags::MSG_NOSIGNAL, None)).map(drop)
}

/// Receives what [`send`] sent. A peer that is gone gives `UnexpectedEof`.
pub fn receive(mut socket: &UnixStream) -> io::Result<(u64, Vec<OwnedFd>)> {
    let (mut bytes, mut space, mut fds) = ([0; 8], nix::cmsg_space!([RawFd; MAX_FDS]), Vec::new());
    let length = restarting(|| {
        let mut data = [IoSliceMut::new(&mut bytes)];
        let message = recvmsg::<()>(socket.as_raw_fd(), &mut data, Some(&mut space), MsgFlags::MSG_CMSG_CLOEXEC)?;
        for control in message.cmsgs()? {
            if let ControlMessageOwned::ScmRights(received) = control {
                // SAFETY: the kernel has just made these fds for us.
                fds.extend(received.into_iter().map(|fd| unsafe { OwnedFd::from_raw_fd(fd) }));
            }
        }
        Ok(message.bytes)
    })?;
    socket.read_exact(&mut bytes[length..])?;
    Ok((u64::from_ne_bytes(bytes), fds))
}

fn restarting<T>(mut call: impl FnMut() -> nix::Result<T>) -> io::Result<T> {
    loop {
        match call() {
            Err(Errno::EINTR) => {}
            result => return Ok(result?),
        }
    }
}
