//! The ways to wake a waiter: Fenceline's, and the bare primitives.

use std::ffi::c_void;
use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::ptr::{null, null_mut};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex};

use drm::control::{Device as _, syncobj};
use fenceline_client::tokens::*;
use fenceline_client::{Display, FOREVER, SharedEvent, SyncObject, check, egl, opencl};
use memmap2::MmapRaw;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::eventfd::EventFd;
use nix::sys::memfd::{MFdFlags, memfd_create};

use crate::{Result, calls};

/// Rounds count from 1.
pub trait Channel: Sync {
    /// Gets ready for the next round, outside the time.
    fn arm(&self) -> Result<()> {
        Ok(())
    }

    fn signal(&self, round: u64) -> Result<()>;
    fn wait(&self, round: u64) -> Result<()>;

    fn signals_through_egl(&self) -> bool {
        true
    }

    fn calls_egl_once_woken(&self) -> bool {
        false
    }
}

pub struct Reusable(SyncObject);

impl Reusable {
    pub fn new(display: Display) -> Result<Self> {
        Ok(Self(display.reusable_sync()?))
    }
}

impl Channel for Reusable {
    fn arm(&self) -> Result<()> {
        Ok(self.0.set_status(EGL_UNSIGNALED)?)
    }

    fn signal(&self, _: u64) -> Result<()> {
        Ok(self.0.set_status(EGL_SIGNALED)?)
    }

    fn wait(&self, _: u64) -> Result<()> {
        calls::wait(self.0);
        Ok(())
    }
}

fn futex(word: &AtomicU32, operation: i32, value: u32) {
    // SAFETY: the word is alive, and neither operation reads further arguments but the null timeout.
    unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), operation, value, null::<c_void>()) };
}

fn futex_signal(word: &AtomicU32, flags: i32, round: u64) {
    word.store(round as u32, Ordering::Release);
    futex(word, libc::FUTEX_WAKE | flags, 1);
}

fn futex_wait(word: &AtomicU32, flags: i32, round: u64) {
    while word.load(Ordering::Acquire) != round as u32 {
        futex(word, libc::FUTEX_WAIT | flags, round as u32 - 1);
    }
}

#[derive(Default)]
pub struct Futex(AtomicU32);

impl Channel for Futex {
    fn signal(&self, round: u64) -> Result<()> {
        futex_signal(&self.0, libc::FUTEX_PRIVATE_FLAG, round);
        Ok(())
    }

    fn wait(&self, round: u64) -> Result<()> {
        futex_wait(&self.0, libc::FUTEX_PRIVATE_FLAG, round);
        Ok(())
    }
}

impl Channel for SharedEvent {
    fn signal(&self, round: u64) -> Result<()> {
        Ok(SharedEvent::signal(*self, round)?)
    }

    fn wait(&self, round: u64) -> Result<()> {
        Ok(SharedEvent::wait(*self, round, FOREVER).map(drop)?)
    }
}

pub struct Node(File);

impl AsFd for Node {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl drm::Device for Node {}
impl drm::control::Device for Node {}

impl Node {
    /// The first render node, if it has syncobjs.
    fn find() -> Option<(Self, syncobj::Handle)> {
        let node = Self(File::options().read(true).write(true).open("/dev/dri/renderD128").ok()?);
        let syncobj = node.create_syncobj(false).ok()?;
        Some((node, syncobj))
    }
}

/// What a shared event is made of on this machine.
pub enum BareTimeline {
    Syncobj(Node, syncobj::Handle),
    Page(MmapRaw),
}

impl BareTimeline {
    pub fn create() -> Result<OwnedFd> {
        if let Some((node, syncobj)) = Node::find() {
            return Ok(node.syncobj_to_fd(syncobj, false)?);
        }
        let page = File::from(memfd_create(c"futex", MFdFlags::MFD_CLOEXEC)?);
        page.set_len(4096)?;
        Ok(page.into())
    }

    pub fn open(fd: OwnedFd) -> Result<Self> {
        let Some((node, _)) = Node::find() else { return Ok(Self::Page(MmapRaw::map_raw(&fd)?)) };
        let syncobj = node.fd_to_syncobj(fd.as_fd(), false)?;
        Ok(Self::Syncobj(node, syncobj))
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Syncobj(..) => "a timeline syncobj",
            Self::Page(_) => "a shared futex",
        }
    }
}

fn first_word(page: &MmapRaw) -> &AtomicU32 {
    // SAFETY: the mapping is a whole page, and both processes use the word only as an atomic.
    unsafe { AtomicU32::from_ptr(page.as_mut_ptr().cast()) }
}

impl Channel for BareTimeline {
    fn signal(&self, round: u64) -> Result<()> {
        match self {
            Self::Syncobj(node, syncobj) => node.syncobj_timeline_signal(&[*syncobj], &[round])?,
            Self::Page(page) => futex_signal(first_word(page), 0, round),
        }
        Ok(())
    }

    fn wait(&self, round: u64) -> Result<()> {
        match self {
            Self::Syncobj(node, syncobj) => {
                _ = node.syncobj_timeline_wait(&[*syncobj], &[round], i64::MAX, true, true, false)?
            }
            Self::Page(page) => futex_wait(first_word(page), 0, round),
        }
        Ok(())
    }
}

/// An OpenCL user event, waited for through `sync` if there is one.
pub struct UserEvent {
    context: opencl::Context,
    event: Mutex<Option<Arc<opencl::Event>>>,
    sync: Option<SyncObject>,
}

impl UserEvent {
    pub fn new(device: opencl::Device, display: Option<Display>) -> Result<Self> {
        let sync = display.map(|display| display.create_sync(EGL_SYNC_CL_EVENT, &[])).transpose()?;
        Ok(Self { context: device.context()?, event: Mutex::default(), sync })
    }

    fn event(&self) -> Result<Arc<opencl::Event>> {
        Ok(self.event.lock().ok().and_then(|event| event.clone()).ok_or("not armed")?)
    }
}

impl Channel for UserEvent {
    fn arm(&self) -> Result<()> {
        let event = Arc::new(self.context.user_event()?);
        self.sync.map(|sync| sync.rearm(&[event.attrib()])).transpose()?;
        *self.event.lock().or(Err("poisoned"))? = Some(event);
        Ok(())
    }

    fn signal(&self, _: u64) -> Result<()> {
        Ok(self.event()?.complete()?)
    }

    fn wait(&self, _: u64) -> Result<()> {
        match self.sync {
            Some(sync) => calls::wait(sync),
            None => self.event()?.wait()?,
        }
        Ok(())
    }

    fn signals_through_egl(&self) -> bool {
        false
    }
}

fn sleep_in_poll(fd: BorrowedFd<'_>) -> Result<()> {
    Ok(poll(&mut [PollFd::new(fd, PollFlags::POLLIN)], PollTimeout::NONE).map(drop)?)
}

pub struct EventLoop(Reusable);

static CALLBACKS: AtomicU32 = AtomicU32::new(0);

impl EventLoop {
    pub fn new(display: Display) -> Result<Self> {
        extern "C" fn count(_: *mut c_void, _: *mut c_void, _: *mut c_void) {
            CALLBACKS.fetch_add(1, Ordering::Relaxed);
        }
        let sync = display.reusable_sync()?;
        // SAFETY: the callback uses none of its arguments.
        let set = unsafe { egl().eglSetSyncCallbackFENCELINE(display.raw(), sync.raw(), Some(count), null_mut()) };
        check(set == EGL_TRUE)?;
        Ok(Self(Reusable(sync)))
    }
}

impl Channel for EventLoop {
    fn arm(&self) -> Result<()> {
        self.0.arm()
    }

    fn signal(&self, round: u64) -> Result<()> {
        self.0.signal(round)
    }

    fn wait(&self, round: u64) -> Result<()> {
        let (display, mut fd) = (self.0.0.display().raw(), -1);
        while u64::from(CALLBACKS.load(Ordering::Relaxed)) < round {
            // SAFETY: the outputs are locals, and the display keeps its fd open.
            unsafe {
                check(egl().eglPrepareForEventsWaitINTEL(display, &mut fd, 1, &mut 0, &mut 0) == EGL_TRUE)?;
                sleep_in_poll(BorrowedFd::borrow_raw(fd))?;
                check(egl().eglDispatchEventsINTEL(display) == EGL_TRUE)?;
            }
        }
        Ok(())
    }

    fn calls_egl_once_woken(&self) -> bool {
        true
    }
}

pub struct BareLoop(EventFd);

impl BareLoop {
    pub fn new() -> Result<Self> {
        Ok(Self(EventFd::new()?))
    }
}

impl Channel for BareLoop {
    fn signal(&self, _: u64) -> Result<()> {
        Ok(self.0.write(1).map(drop)?)
    }

    fn wait(&self, _: u64) -> Result<()> {
        sleep_in_poll(self.0.as_fd())?;
        Ok(self.0.read().map(drop)?)
    }
}
