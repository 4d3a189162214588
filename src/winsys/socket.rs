//! A Unix socket that stands in for a sync_file. `docs/socket-fences.md` gives the format, which every later version
//! must import.

use std::hash::{BuildHasher, RandomState};
use std::os::fd::{BorrowedFd, OwnedFd};

use rustix::io::{Errno, retry_on_intr};
use rustix::net::{
    self, AddressFamily, RecvFlags, SendFlags, Shutdown, SocketAddrUnix, SocketFlags, SocketType, sockopt,
};

use crate::util::fault::{Fault, Result, retry};
use crate::util::kept::Kept;
use crate::util::time::now;

const MAGIC: &str = "fenceline-fence/";
const VERSION: &str = "1/";
const SIGNALLED: i32 = 1;

/// The end that signals. If it closes first, the fence ends in error.
pub struct Maker(Kept);

/// A pending fence, and its maker's end.
pub fn create() -> Result<(OwnedFd, Maker)> {
    let (fence, maker) = net::socketpair(AddressFamily::UNIX, SocketType::SEQPACKET, SocketFlags::CLOEXEC, None)?;
    // Nobody can take a name first that they cannot guess. The time sets a forked child's names apart.
    let name = format!("{MAGIC}{VERSION}{:016x}", RandomState::new().hash_one(now()));
    let address = SocketAddrUnix::new_abstract_name(name.as_bytes())?;
    retry_on_intr(|| net::bind(&fence, &address))?;
    // Closing with unread data would give every holder `POLLERR`, which `sync_wait` takes for a bad fd.
    retry_on_intr(|| net::shutdown(&maker, Shutdown::Read))?;
    Ok((fence, Maker(Kept::by_inode(maker))))
}

impl Maker {
    pub fn signal(self) {
        // Closing it has ended the fence.
        let Ok(socket) = self.0.get() else { return };
        let mut record = [0; 16];
        record[..4].copy_from_slice(&SIGNALLED.to_ne_bytes());
        record[8..].copy_from_slice(&now().to_ne_bytes());
        retry("signal a socket fence", || {
            match retry_on_intr(|| net::send(socket, &record, SendFlags::NOSIGNAL | SendFlags::DONTWAIT)) {
                // Every holder has closed it.
                Ok(_) | Err(Errno::PIPE) => Ok(()),
                Err(Errno::NOBUFS) => Err(Errno::NOMEM.into()),
                Err(errno) => Err(errno.into()),
            }
        });
        // Keeps it readable if a holder takes the record. Closing would not, while a forked child has this end too.
        retry("shut a socket fence down", || Ok(retry_on_intr(|| net::shutdown(socket, Shutdown::Write))?));
    }
}

/// Whether `fd` is a socket fence. Fails for one that only has the name of one.
pub fn is_fence(fd: BorrowedFd<'_>) -> Result<bool> {
    let address = match retry_on_intr(|| net::getsockname(fd)).and_then(SocketAddrUnix::try_from) {
        Err(errno) if Fault::from(errno).is_shortage() => return Err(errno.into()),
        address => address.ok(),
    };
    let Some(name) = address.as_ref().and_then(|address| address.abstract_name()?.strip_prefix(MAGIC.as_bytes()))
    else {
        return Ok(false);
    };
    if !name.starts_with(VERSION.as_bytes()) {
        return Err(Fault::Refused("the socket fence's format is of an unknown version"));
    }
    // One that is not connected would wake `poll` for ever, and never be readable.
    let refusal = "the socket is named as a fence, but is not a connected SOCK_SEQPACKET";
    retry_on_intr(|| net::getpeername(fd)).map_err(|errno| Fault::from(errno).or_refused(refusal))?;
    let kind = retry_on_intr(|| sockopt::socket_type(fd))?;
    if kind == SocketType::SEQPACKET { Ok(true) } else { Err(Fault::Refused(refusal)) }
}

/// The negative code with which the fence ended, if it has ended so.
pub fn error(fd: BorrowedFd<'_>) -> Option<i32> {
    let mut record = [0; 16];
    let status = match retry_on_intr(|| net::recv(fd, &mut record, RecvFlags::PEEK | RecvFlags::DONTWAIT)) {
        Ok((0, _)) | Err(Errno::CONNRESET) => return Some(-Errno::OWNERDEAD.raw_os_error()),
        Ok((16, _)) => i32::from_ne_bytes(*record.first_chunk()?),
        Ok(_) => 0,
        Err(_) => return None,
    };
    (status != SIGNALLED).then_some(if status < 0 { status } else { -Errno::PROTO.raw_os_error() })
}
