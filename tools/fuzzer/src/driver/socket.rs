//! A socket of any type and name, whose maker ends it in any way.

use std::os::fd::{AsRawFd, OwnedFd};
use std::time::Duration;

use fenceline_client::Error;
use fenceline_client::debug::capture;
use fenceline_client::fd::is_readable_within;
use nix::errno::Errno;
use nix::sys::socket::{self, AddressFamily, MsgFlags, Shutdown, SockFlag, SockType, UnixAddr};

use super::{DISPLAY, leaking_no_fd};
use crate::Target;
use crate::input::Input;

pub const TARGET: Target = Target { name: "socket", start: super::start, seeds, run };

pub const VERSION_1: &[u8] = b"fenceline-fence/1/";

fn seeds() -> Vec<Vec<u8>> {
    let record = |status: i32| [&[0, 16][..], &status.to_ne_bytes(), &[0; 12], &[1]].concat();
    let fence = [&[0, 1, VERSION_1.len() as u8], VERSION_1].concat();
    [record(1), record(-5), vec![2]].map(|ending| [&fence[..], &ending].concat()).into()
}

/// A connected pair, of which the first has an abstract name that starts with `name`, as far as that fits.
pub fn named_pair(kind: SockType, name: &[u8]) -> (OwnedFd, OwnedFd) {
    let pair = socket::socketpair(AddressFamily::Unix, kind, None, SockFlag::empty()).unwrap();
    bind(&pair.0, name);
    pair
}

fn bind(socket: &OwnedFd, name: &[u8]) {
    let unique = format!("#{}-{}", std::process::id(), nix::sys::stat::fstat(socket).unwrap().st_ino);
    let name = [&name[..name.len().min(107 - unique.len())], unique.as_bytes()].concat();
    socket::bind(socket.as_raw_fd(), &UnixAddr::new_abstract(&name).unwrap()).unwrap();
}

fn run(bytes: &[u8]) {
    leaking_no_fd(|| {
        let mut input = Input(bytes);
        let kind = input.pick(&[SockType::SeqPacket, SockType::Stream, SockType::Datagram]);
        let (is_connected, name) = (input.flag(), input.counted());
        let (fence, maker) = if is_connected {
            let (fence, maker) = named_pair(kind, name);
            (fence, Some(maker))
        } else {
            let fence = socket::socket(AddressFamily::Unix, kind, SockFlag::empty(), None).unwrap();
            bind(&fence, name);
            (fence, None)
        };
        let is_fence = kind == SockType::SeqPacket && is_connected && name.starts_with(VERSION_1);
        let sync = DISPLAY.import_fence(fence.try_clone().unwrap());
        assert_eq!(sync.err(), (!is_fence).then_some(Error::BAD_ATTRIBUTE));
        let (Ok(sync), Some(maker)) = (sync, maker) else { return };

        assert_eq!(sync.is_signaled(), Ok(false));
        let (status, _maker) = end(maker, input);
        let (is_signalled, messages) = capture(|| sync.is_signaled());
        assert_eq!(is_signalled, Ok(status.is_some()));
        let reported: Vec<_> =
            messages.iter().map(|message| message.text.rsplit(' ').next().unwrap().parse()).collect();
        assert_eq!(reported, Vec::from_iter(status.filter(|&status| status != 1).map(Ok)));
        assert_eq!(is_readable_within(sync.dup_fence().unwrap(), Duration::ZERO).unwrap(), status.is_some());
        sync.destroy().unwrap();
    });
}

/// Takes the maker's steps. Returns the status that the format gives them, and the maker's end if that is still open.
fn end(maker: OwnedFd, mut input: Input<'_>) -> (Option<i32>, Option<OwnedFd>) {
    let [no_record, bad_record] = [Errno::EOWNERDEAD, Errno::EPROTO].map(|errno| -(errno as i32));
    let mut status = None;
    while !input.is_empty() {
        match input.byte() % 4 {
            0 => {
                let record = input.counted();
                // It fails after a shutdown, or once the socket is full, and then the first record counts anyway.
                let _ = socket::send(maker.as_raw_fd(), record, MsgFlags::MSG_NOSIGNAL | MsgFlags::MSG_DONTWAIT);
                let stated = record.first_chunk::<16>().map(|it| i32::from_ne_bytes([it[0], it[1], it[2], it[3]]));
                let otherwise = if record.is_empty() { no_record } else { bad_record };
                status.get_or_insert(stated.filter(|&stated| stated == 1 || stated < 0).unwrap_or(otherwise));
            }
            1 => {
                socket::shutdown(maker.as_raw_fd(), Shutdown::Write).unwrap();
                status.get_or_insert(no_record);
            }
            2 => return (status.or(Some(no_record)), None),
            _ => socket::shutdown(maker.as_raw_fd(), Shutdown::Read).unwrap(),
        }
    }
    (status, Some(maker))
}
