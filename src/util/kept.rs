//! An fd that the driver keeps between calls, and that the program does not know of.
//!
//! A daemon may close all such fds, and its own files then get their numbers. So a kept one is recognised before it is
//! read, written, duplicated or closed. That takes only `fstat`, `F_GETFL` and `F_SETFL`, which sandboxes allow.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use rustix::fs::{FileType, OFlags, Stat, fcntl_getfl, fcntl_setfl, fstat};
use rustix::io::Errno;

use super::fault::Result;

/// How often each number has been kept, which tells two of the driver's own files apart. Only low numbers come round
/// again. The kernel orders a number's uses, so the counts need no ordering.
static TURNS: [AtomicU32; 1024] = [const { AtomicU32::new(0) }; 1024];

pub struct Kept<T: AsFd = OwnedFd> {
    /// `None` only while it is dropped.
    file: Option<T>,
    turn: Option<(&'static AtomicU32, u32)>,
    inode: Option<(u64, u64)>,
    flags: Option<OFlags>,
}

/// All sync_files, syncobjs, eventfds and epoll sets share one inode, which is of no type.
pub fn is_anonymous(file: &Stat) -> bool {
    FileType::from_raw_mode(file.st_mode) == FileType::Unknown
}

fn flags_of(fd: impl AsFd) -> rustix::io::Result<OFlags> {
    // An event loop may set this on whatever it polls.
    fcntl_getfl(fd).map(|flags| flags - OFlags::NONBLOCK)
}

/// A sandbox may refuse the question, and then the file is taken to be the same.
fn agrees<T: PartialEq>(known: Option<T>, ask: impl FnOnce() -> rustix::io::Result<T>) -> bool {
    known.is_none_or(|known| ask().map_or_else(|errno| errno != Errno::BADF, |found| found == known))
}

impl<T: AsFd> Kept<T> {
    /// For a file that the driver has opened. It is marked with `O_APPEND`, which no program sets on such a file.
    pub fn new(file: T) -> Self {
        let marked = fcntl_getfl(&file).map(|flags| flags | OFlags::APPEND);
        let marked = marked.and_then(|flags| fcntl_setfl(&file, flags).map(|()| flags - OFlags::NONBLOCK));
        let mut kept = Self::by_inode(file);
        kept.flags = marked.ok();
        kept
    }

    /// For a memfd or a socket. Its inode is enough, and its flags may be another process's too.
    pub fn by_inode(file: T) -> Self {
        let turns = TURNS.get(file.as_fd().as_raw_fd() as usize);
        let turn = turns.map(|turns| (turns, turns.fetch_add(1, Relaxed).wrapping_add(1)));
        let inode = fstat(&file).ok().filter(|file| !is_anonymous(file)).map(|file| (file.st_dev, file.st_ino));
        Self { file: Some(file), turn, inode, flags: None }
    }

    fn unless_superseded(&self) -> Option<&T> {
        self.file.as_ref().filter(|_| self.turn.is_none_or(|(turns, turn)| turns.load(Relaxed) == turn))
    }

    /// Fails with `EBADF` if the program has closed it.
    pub fn get(&self) -> Result<&T> {
        let is_same = |file: &&T| {
            agrees(self.flags, || flags_of(file))
                && agrees(self.inode, || fstat(file).map(|file| (file.st_dev, file.st_ino)))
        };
        self.unless_superseded().filter(is_same).ok_or(Errno::BADF.into())
    }
}

/// Costs no system call, and so is for what does a stranger's file no harm: polling, and the ioctls of one device.
impl<T: AsFd> AsFd for Kept<T> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        // That is a number which is never open.
        self.unless_superseded().map_or(rustix::fs::ABS, AsFd::as_fd)
    }
}

impl<T: AsFd> Drop for Kept<T> {
    fn drop(&mut self) {
        if self.get().is_err() {
            std::mem::forget(self.file.take());
        }
    }
}
