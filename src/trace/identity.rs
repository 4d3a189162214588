//! A name for an open file, which is the same in every process that has an fd of it.
//!
//! A socket or a memfd has an inode of its own. All sync_files and syncobjs share one, and nothing else tells two
//! syncobjs apart. So the first traced process to meet such a file marks it with a read lock on one byte, whose offset
//! is the name. The lock belongs to the open file: it travels with the fd, and goes at the last close.

use std::os::fd::{BorrowedFd, RawFd};

use crate::util::time::now;

const ANON_INODE_FS_MAGIC: u64 = 0x0904_1934;

/// Two processors may read the same time, but not for one thread. The result fits a file offset.
pub fn unique() -> u64 {
    let thread = u64::from(rustix::thread::gettid().as_raw_pid().cast_unsigned());
    ((now() << 16) ^ thread) & (u64::MAX >> 2)
}

/// The caller keeps the fd open.
#[cold]
#[allow(unsafe_code)]
pub fn of(number: RawFd) -> Option<String> {
    // SAFETY: the fd is open through this call.
    let fd = unsafe { BorrowedFd::borrow_raw(number) };
    if u64::try_from(rustix::fs::fstatfs(fd).ok()?.f_type) != Ok(ANON_INODE_FS_MAGIC) {
        return rustix::fs::fstat(fd).ok().map(|file| format!("inode {}:{}", file.st_dev, file.st_ino));
    }
    if locks(number)?.is_empty() {
        let (l_type, l_whence) = (libc::F_RDLCK as _, libc::SEEK_SET as _);
        let lock = libc::flock { l_type, l_whence, l_start: unique().cast_signed(), l_len: 1, l_pid: 0 };
        // SAFETY: the command reads one `flock`. If it fails, the file has no name.
        unsafe { libc::fcntl(number, libc::F_OFD_SETLK, &raw const lock) };
    }
    // Two processes may both have marked it.
    locks(number)?.into_iter().min().map(|offset| format!("lock {offset}"))
}

/// Where the file's own locks start, which `F_OFD_GETLK` does not tell. Their lines end in the first and last byte.
fn locks(number: RawFd) -> Option<Vec<u64>> {
    let info = std::fs::read_to_string(format!("/proc/thread-self/fdinfo/{number}")).ok()?;
    let lines = info.lines().filter(|line| line.starts_with("lock:") && line.contains("OFDLCK"));
    Some(lines.filter_map(|line| line.split_whitespace().nth_back(1)?.parse().ok()).collect())
}
