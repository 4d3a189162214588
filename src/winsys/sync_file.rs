//! A sync_file that the driver holds.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd, RawFd};
use std::sync::{Arc, Weak};

use kernel_uapi::sync_file::{self, Status};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::{Errno, retry_on_intr};

use super::poller::{Poller, Route, Source};
use super::watch::Watcher;
use crate::util::fault::{Fault, Result, insist};
use crate::util::lock::Mutex;
use crate::util::pool::{Pool, Pooled, Recycle};
use crate::util::time::timespec;

/// Another fd for the same file. It keeps clear of the standard streams, which a daemon may have closed.
pub fn duplicate(fd: impl AsFd) -> Result<OwnedFd> {
    Ok(retry_on_intr(|| rustix::io::fcntl_dupfd_cloexec(&fd, 3))?)
}

/// An fd number that the application passed in, and that stays the application's unless [`close`](Self::close)d.
pub struct Offered(RawFd);

#[allow(unsafe_code)]
impl Offered {
    pub fn new(number: RawFd) -> Result<Self> {
        let offered = (number >= 0).then_some(Self(number)).ok_or(Fault::Refused("the fd is negative"))?;
        match retry_on_intr(|| rustix::io::fcntl_getfd(&offered)) {
            Ok(_) => Ok(offered),
            Err(errno) => Err(Fault::from(errno).or_refused("the fd is not open")),
        }
    }

    /// Completes the hand-over, for a call that takes the fd and has succeeded.
    pub fn close(self) {
        // SAFETY: by the call's contract the fd is ours now, and this consumes the only record of it.
        unsafe { rustix::io::close(self.0) };
    }
}

#[allow(unsafe_code)]
impl AsFd for Offered {
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: the number is not -1, and the application keeps the fd open through its call. If it never was open,
        // the only use is the `fcntl` in `new`, which says so.
        unsafe { BorrowedFd::borrow_raw(self.0) }
    }
}

#[derive(Clone)]
pub struct SyncFile(Pooled<File>);

#[derive(Default)]
struct File {
    fd: Option<OwnedFd>,
    /// Taken before a poller's lock. The fd is in just those pollers that are named here.
    watchers: Mutex<Vec<(Weak<Poller>, Watcher)>>,
}

impl Recycle for File {
    fn pool() -> &'static Pool<Self> {
        static POOL: Pool<File> = Pool::new();
        &POOL
    }

    fn clear(&mut self) {
        self.fd = None;
        self.watchers.lock().clear();
    }
}

impl File {
    fn fd(&self) -> BorrowedFd<'_> {
        self.fd.as_ref().expect("filled while in use").as_fd()
    }

    /// By `poll`, not by the info ioctl: a merged fence makes progress only once somebody has polled it.
    fn is_signalled(&self) -> Result<bool> {
        let mut fds = [PollFd::from_borrowed_fd(self.fd(), PollFlags::IN)];
        match retry_on_intr(|| poll(&mut fds, Some(&timespec(0))))? {
            0 => Ok(false),
            _ if fds[0].revents().contains(PollFlags::IN) => Ok(true),
            _ => Err(Errno::BADF.into()),
        }
    }

    /// Takes out the watchers that `chosen` picks, and leaves each poller that has none left.
    fn remove(&self, mut chosen: impl FnMut(&Watcher) -> bool) {
        let mut watchers = self.watchers.lock();
        while let Some(index) = watchers.iter().position(|(_, watcher)| chosen(watcher)) {
            let (poller, _) = watchers.swap_remove(index);
            if !watchers.iter().any(|(other, _)| other.ptr_eq(&poller))
                && let Some(poller) = poller.upgrade()
            {
                poller.remove(self.fd(), self);
            }
        }
    }
}

impl Source for File {
    fn service(&self, _: &Poller) {
        // The wake-up may have been meant for the file that had this allocation before.
        if insist("poll a sync_file", || self.is_signalled()) != Some(false) {
            self.remove(|watcher| {
                watcher.fire();
                true
            });
        }
    }

    fn is_watched(&self, poller: &Poller) -> bool {
        self.watchers.lock().iter().any(|(other, _)| std::ptr::eq(other.as_ptr(), poller))
    }
}

impl SyncFile {
    pub fn new(fd: OwnedFd) -> Self {
        Self(Pooled::new(|file: &mut File| file.fd = Some(fd)))
    }

    /// Holds a duplicate, so that a call which fails later leaves the application's fd as it was.
    pub fn import(offered: &Offered) -> Result<Self> {
        let refuse = |error| Fault::from(error).or_refused("the fd is not a sync_file");
        sync_file::status(offered.as_fd()).map_err(refuse)?;
        Ok(Self::new(duplicate(offered)?))
    }

    pub fn is_signalled(&self) -> Result<bool> {
        self.0.is_signalled()
    }

    /// The negative errno with which the fence ended, if it did.
    pub fn error(&self) -> Option<i32> {
        match sync_file::status(self.as_fd()) {
            Ok(Status::Failed(errno)) => Some(errno),
            _ => None,
        }
    }

    /// When it signalled.
    pub fn timestamp(&self) -> Option<u64> {
        sync_file::timestamp(self.as_fd()).ok().flatten()
    }

    pub fn add_watcher(&self, watcher: &Watcher, route: &dyn Route) -> Result<()> {
        let poller = route.poller()?;
        let mut watchers = self.0.watchers.lock();
        poller.add(self.as_fd(), self.0.shared().clone())?;
        watchers.push((Arc::downgrade(&poller), watcher.clone()));
        Ok(())
    }

    pub fn remove_watcher(&self, watcher: &Watcher) {
        self.0.remove(|other| other.identity() == watcher.identity());
    }
}

impl AsFd for SyncFile {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.fd()
    }
}
