//! What lets `eglTerminate` end every wait on a display, whatever the waiter sleeps on.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::Errno;

use super::background::Background;
use super::device::{Device, Syncobj};
use super::poller::EventFd;
use crate::util::bell::Bell;
use crate::util::fault::{Fault, Result, insist};
use crate::util::lock::Mutex;
use crate::util::lock::atomic::{AtomicBool, Ordering};
use crate::util::time::{Deadline, Waited, timespec};

/// Somebody asleep on a futex.
pub trait Sleeper: Send + Sync {
    fn wake(&self);
}

/// Calls `wake` until `gone` holds, for at most a second. `changed` rings when `gone` may have come true.
///
/// Once is not enough for a futex in a shared page. Its word is a stranger's to write, so nothing can be stored there
/// to stop a thread that is just about to sleep.
pub fn wake_until(changed: &Bell, wake: impl Fn(), gone: impl Fn() -> bool) -> bool {
    (0..1000).any(|_| {
        wake();
        changed.sleep_until(Deadline::within(Duration::from_millis(1)), &gone)
    })
}

/// The span of one initialised display.
pub struct Scope {
    /// Released by `end` before it wakes anybody, and acquired by each waiter before it sleeps again.
    ended: AtomicBool,
    /// Readable once ended, for waits in `poll`.
    flag: EventFd,
    /// A leaf lock.
    waits: Mutex<Waits>,
    sleeper_left: Bell,
    pub background: Background,
}

#[derive(Default)]
struct Waits {
    /// Signalled once ended, for waits in the kernel. One for each device that was waited on.
    alarms: Vec<Arc<Syncobj>>,
    sleepers: Vec<Arc<dyn Sleeper>>,
}

/// Keeps a sleeper within reach of [`Scope::end`].
pub struct Enrolment<'a>(&'a Scope, Arc<dyn Sleeper>);

impl Drop for Enrolment<'_> {
    fn drop(&mut self) {
        let mut waits = self.0.waits.lock();
        if let Some(index) = waits.sleepers.iter().position(|sleeper| Arc::ptr_eq(sleeper, &self.1)) {
            waits.sleepers.swap_remove(index);
        }
        drop(waits);
        self.0.sleeper_left.ring();
    }
}

impl Scope {
    /// Makes now what a wait on `device` or on an fd needs, so that waiting works with a full fd table.
    pub fn new(device: Option<&Device>) -> Result<Self> {
        let scope = Self {
            ended: AtomicBool::new(false),
            flag: EventFd::new()?,
            waits: Mutex::default(),
            sleeper_left: Bell::new(),
            background: Background::default(),
        };
        device.map(|device| scope.alarm(device)).transpose()?;
        Ok(scope)
    }

    pub fn check(&self) -> Result<()> {
        if self.ended.load(Ordering::Acquire) { Err(Fault::Terminated) } else { Ok(()) }
    }

    /// Call [`check`](Self::check) after this and before each sleep.
    pub fn enrol(&self, sleeper: Arc<dyn Sleeper>) -> Enrolment<'_> {
        self.waits.lock().sleepers.push(Arc::clone(&sleeper));
        Enrolment(self, sleeper)
    }

    /// The syncobj to wait on beside one of `device`'s. Call [`check`](Self::check) after this.
    pub fn alarm(&self, device: &Device) -> Result<Arc<Syncobj>> {
        let mut waits = self.waits.lock();
        if let Some(alarm) = waits.alarms.iter().find(|alarm| device.owns(alarm)) {
            return Ok(Arc::clone(alarm));
        }
        let alarm = Arc::new(device.create_syncobj()?);
        waits.alarms.push(Arc::clone(&alarm));
        Ok(alarm)
    }

    /// Sleeps until `fd` is readable. With no fd, only the deadline or the end of the scope comes.
    pub fn poll(&self, fd: Option<BorrowedFd<'_>>, deadline: Deadline) -> Result<Waited> {
        let mut fds =
            [self.flag.as_fd(), fd.unwrap_or(self.flag.as_fd())].map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN));
        loop {
            match poll(&mut fds, deadline.remaining().map(timespec).as_ref()) {
                Ok(_) if fd.is_some() && fds[1].revents().contains(PollFlags::IN) => return Ok(Waited::Signalled),
                Ok(0) | Err(Errno::INTR) => self.check()?,
                Ok(_) => return self.check().and(Err(Errno::BADF.into())),
                Err(errno) => return Err(errno.into()),
            }
            if deadline.has_passed() {
                return Ok(Waited::TimedOut);
            }
        }
    }

    /// Fails every wait, now and from now on, with [`Fault::Terminated`].
    pub fn end(&self) {
        self.ended.store(true, Ordering::Release);
        self.flag.raise();
        let alarms = self.waits.lock().alarms.clone();
        for alarm in alarms {
            insist("wake the waiters in the kernel", || alarm.signal());
        }
        let wake = || self.waits.lock().sleepers.iter().for_each(|sleeper| sleeper.wake());
        wake_until(&self.sleeper_left, wake, || self.waits.lock().sleepers.is_empty());
    }
}
