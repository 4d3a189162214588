//! A sync_file as a fence, or a socket that stands in for one. Both are readable from their signal on.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, IntoRawFd, OwnedFd, RawFd};
use std::sync::Arc;

use kernel_uapi::sync_file::{self, Status};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::{Errno, FdFlags, retry_on_intr};

use super::fd::{borrow, duplicate};
use super::socket;
use crate::pipe::event_loop::{EventFd, Loops, Source};
use crate::pipe::{Callback, Callbacks, EventLoop, Fence, FenceRef, Interrupt, SLICE, Waited};
use crate::util::fault::{Fault, Result, retry};
use crate::util::kept::is_anonymous;
use crate::util::lock::Mutex;
use crate::util::pool::Pooled;
use crate::util::time::{Deadline, timespec};

pub struct SyncFile {
    fd: BorrowedFd<'static>,
    is_socket: bool,
    /// The fence's lock.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    is_ours: bool,
    callbacks: Callbacks,
    loops: Loops,
}

impl SyncFile {
    /// The fd stays the application's until the fence is committed, so a call that fails leaves it as it was.
    pub fn import(number: RawFd, takes_sockets: bool) -> Result<FenceRef> {
        let fd = borrow(number)?;
        let is_socket = match sync_file::status(fd).map_err(Fault::from) {
            Ok(_) => false,
            Err(Fault::Os(Errno::BADF)) => return Err(Fault::Refused("the fd is not open")),
            // A sandbox forbids the question. Mesa takes the fd unasked, and polling it needs no ioctl.
            Err(Fault::Os(Errno::PERM | Errno::ACCESS | Errno::NOSYS))
                if rustix::fs::fstat(fd).is_ok_and(|file| is_anonymous(&file)) =>
            {
                false
            }
            Err(fault) if !socket::is_fence(fd)? => return Err(fault.or_refused("the fd is not a sync_file")),
            Err(_) if takes_sockets => true,
            Err(_) => return Err(Fault::Refused("the fd is a socket fence, and FENCELINE_FENCES is not socket")),
        };
        Ok(FenceRef::new(Self { fd, is_socket, state: Mutex::default() }))
    }

    pub fn adopt(fd: OwnedFd) -> Result<FenceRef> {
        let state = Mutex::new(State { is_ours: true, ..State::default() });
        Ok(FenceRef::new(Self { fd: borrow(fd.into_raw_fd())?, is_socket: false, state }))
    }

    pub fn fd(&self) -> BorrowedFd<'_> {
        self.fd
    }

    fn signal(&self) {
        let mut state = self.state.lock();
        state.callbacks.signal(true);
        state.loops.leave(self.fd);
    }

    /// Whether it signals before the deadline, a signal to the thread, or `wakeup`.
    ///
    /// By `poll`, not by the info ioctl: a merged fence makes progress only once somebody has polled it.
    fn poll(&self, timeout: Option<u64>, wakeup: Option<&EventFd>) -> Result<bool> {
        let wakeup = wakeup.map_or(self.fd, |wakeup| wakeup.0.as_fd());
        let mut fds = [self.fd, wakeup].map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN));
        match poll(&mut fds, timeout.map(timespec).as_ref()) {
            Err(Errno::INTR) if timeout == Some(0) => return self.poll(timeout, None),
            Err(Errno::INTR) => return Ok(false),
            result => result?,
        };
        if fds[0].revents().contains(PollFlags::IN) {
            self.signal();
            Ok(true)
        } else if fds.iter().any(|fd| fd.revents().contains(PollFlags::NVAL)) {
            Err(Errno::BADF.into())
        } else {
            Ok(false)
        }
    }
}

impl Drop for SyncFile {
    #[allow(unsafe_code)]
    fn drop(&mut self) {
        if self.state.lock().is_ours {
            // SAFETY: the fd was handed over to us, and this is the only record of it.
            unsafe { rustix::io::close(self.fd.as_raw_fd()) };
        }
    }
}

impl Source for Pooled<SyncFile> {
    fn dispatch(&self) {
        // A loop would spin on an fd that cannot be polled.
        if retry("poll a sync_file", || self.is_signalled()).is_none() {
            self.signal();
        }
    }
}

impl Fence for Pooled<SyncFile> {
    fn is_signalled(&self) -> Result<bool> {
        self.poll(Some(0), None)
    }

    /// Only a wait that outlasts a slice takes an fd to be woken by. With none to be had, it goes on in slices.
    fn wait(self: Arc<Self>, deadline: Deadline, interrupt: Option<&Interrupt>) -> Result<Waited> {
        let mut signalled = self.poll(Some(deadline.slice(SLICE)), None)?;
        while !signalled {
            Interrupt::check(interrupt)?;
            if deadline.has_passed() {
                return Ok(Waited::TimedOut);
            }
            signalled = match EventFd::new().map(Arc::new) {
                Ok(wakeup) => Interrupt::during(interrupt, Arc::clone(&wakeup).into(), || {
                    Interrupt::check(interrupt).and_then(|()| self.poll(deadline.remaining(), Some(&wakeup)))
                })?,
                Err(_) => self.poll(Some(deadline.slice(SLICE)), None)?,
            };
        }
        Ok(Waited::Signalled)
    }

    fn add_callback(self: Arc<Self>, callback: &Callback, event_loop: Option<&EventLoop>) -> Result<()> {
        let mut state = self.state.lock();
        if !state.callbacks.reached() {
            state.loops.join(event_loop, self.fd, self.clone())?;
        }
        state.callbacks.add(true, callback);
        Ok(())
    }

    fn remove_callback(&self, callback: &Callback) -> bool {
        let mut state = self.state.lock();
        let removed = state.callbacks.remove(true, callback);
        if state.callbacks.is_empty() {
            state.loops.leave(self.fd);
        }
        removed
    }

    fn commit(&self) -> Result<()> {
        self.state.lock().is_ours = true;
        // This fails only for an fd that is not open.
        let _ = retry_on_intr(|| rustix::io::fcntl_setfd(self.fd, FdFlags::CLOEXEC));
        Ok(())
    }

    fn sync_file(&self) -> Result<Option<OwnedFd>> {
        (!self.is_socket).then(|| duplicate(self.fd)).transpose()
    }

    fn error(&self) -> Option<i32> {
        if self.is_socket {
            return socket::error(self.fd);
        }
        if let Ok(Status::Failed(errno)) = sync_file::status(self.fd) { Some(errno) } else { None }
    }

    fn timestamp(&self) -> Option<u64> {
        sync_file::timestamp(self.fd).ok().flatten()
    }
}
