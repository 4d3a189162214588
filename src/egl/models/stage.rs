//! A real display, over a renderer whose work ends when the model says so.

use std::os::fd::{OwnedFd, RawFd};
use std::sync::Arc;

use rustix::event::{PollFd, PollFlags, poll};

use crate::egl::arming::{Plan, Start};
use crate::egl::attribs::Attribs;
use crate::egl::session::Session;
use crate::egl::{Display, Function, Handle, Result, SyncRef};
use crate::khronos::tokens;
use crate::pipe::{self, Callback, Caps, EventLoop, Fence, FenceRef, Interrupt, SwFence, Waited};
use crate::util::fault::{self, Fault};
use crate::util::pool::Pooled;
use crate::util::time::{Deadline, timespec};

/// The work behind points 1 to 3.
pub struct Renderer([FenceRef; 3]);

impl Renderer {
    pub fn finish_up_to(&self, point: usize) {
        self.0[..point].iter().for_each(|work| work.downcast::<SwFence>().unwrap().signal_and_unlock(|| ()));
    }
}

/// A fence that is not the application's to signal.
struct Command {
    work: FenceRef,
}

impl Fence for Pooled<Command> {
    fn is_signalled(&self) -> fault::Result<bool> {
        self.work.is_signalled()
    }

    fn wait(self: Arc<Self>, deadline: Deadline, interrupt: Option<&Interrupt>) -> fault::Result<Waited> {
        self.work.wait(deadline, interrupt)
    }

    fn add_callback(self: Arc<Self>, callback: &Callback, event_loop: Option<&EventLoop>) -> fault::Result<()> {
        self.work.add_callback(callback, event_loop)
    }

    fn remove_callback(&self, callback: &Callback) -> bool {
        self.work.remove_callback(callback)
    }
}

const NO_KERNEL: Fault = Fault::Refused("a model has no kernel");

impl pipe::Screen for Caps {
    fn caps(&self) -> &Caps {
        self
    }

    fn context_create(&self, _: usize) -> Arc<dyn pipe::Context> {
        unreachable!("a model has no current context")
    }

    fn timeline_create(&self, _: Option<RawFd>) -> fault::Result<Arc<dyn pipe::Timeline>> {
        Err(NO_KERNEL)
    }

    fn syncobj_create(&self) -> fault::Result<Arc<dyn pipe::Syncobj>> {
        Err(NO_KERNEL)
    }

    fn fence_import(&self, _: RawFd) -> fault::Result<FenceRef> {
        Err(NO_KERNEL)
    }

    fn fence_get_fd(&self, _: &FenceRef, _: &Interrupt) -> fault::Result<OwnedFd> {
        Err(NO_KERNEL)
    }

    fn fence_move_to_timeline(&self, _: &FenceRef) {}

    fn fence_get_point(&self, _: &FenceRef) -> fault::Result<Option<(OwnedFd, u64)>> {
        Err(NO_KERNEL)
    }

    fn note_dma_buf(&self) {}

    fn destroy(&self) {}
}

pub struct Stage {
    pub display: Display,
    pub renderer: Renderer,
}

impl Stage {
    pub fn new() -> Arc<Self> {
        let renderer = Renderer([(); 3].map(|()| FenceRef::new(SwFence::default())));
        let stage = Self { display: Display::new(1, 0, None), renderer };
        stage
            .display
            .adopt(Session::new(1, Arc::new(Caps { driver: "model", node: None, has_timelines: false, fences: None })));
        // Makes the first slots here: loom cannot see how a `OnceLock` publishes them.
        let first = stage.reusable().unwrap();
        stage.sync(first).unwrap().destroy().unwrap();
        Arc::new(stage)
    }

    /// Runs `work` on another thread.
    pub fn spawn<T: 'static>(self: &Arc<Self>, work: impl FnOnce(&Self) -> T + 'static) -> loom::thread::JoinHandle<T> {
        let stage = Arc::clone(self);
        loom::thread::spawn(move || work(&stage))
    }

    pub fn sync(&self, handle: Handle) -> Result<SyncRef<'_>> {
        self.display.sync(handle)
    }

    pub fn reusable(&self) -> Result<Handle> {
        self.display.create_sync(Function::CreateSync, tokens::SYNC_REUSABLE, &Attribs::default())
    }

    fn plan(&self, point: usize) -> Plan {
        Plan::new(Start::Pending, Some(FenceRef::new(Command { work: self.renderer.0[point - 1].clone() })), None)
    }

    pub fn fence(&self, point: usize) -> Handle {
        self.fence_in(&self.display.session().unwrap(), point).unwrap()
    }

    pub fn fence_in(&self, session: &Session, point: usize) -> Result<Handle> {
        self.display.insert(session, 0, &mut self.plan(point))
    }

    pub fn rearm_fence(&self, handle: Handle, point: usize) -> Result<()> {
        self.sync(handle)?.rearm(|_, _| Ok(self.plan(point)))
    }

    pub fn set(&self, handle: Handle, mode: u32) -> Result<()> {
        self.sync(handle)?.signal_khr(mode)
    }

    pub fn is_signalled(&self, handle: Handle) -> Result<bool> {
        self.sync(handle)?.is_signalled()
    }

    pub fn wait(&self, handle: Handle) -> Result<Waited> {
        self.sync(handle)?.client_wait(0, u64::MAX)
    }

    pub fn has_sleepers(&self, handle: Handle) -> bool {
        let fence = self.sync(handle).unwrap().lock().unwrap().arming.fence.clone();
        fence.is_some_and(|fence| fence.downcast::<SwFence>().unwrap().has_sleepers())
    }

    /// The application has prepared before.
    pub fn is_fd_readable(&self) -> bool {
        let epoll = self.display.session().unwrap().events.event_loop.open().unwrap();
        poll(&mut [PollFd::new(&epoll.fd, PollFlags::IN)], Some(&timespec(0))).unwrap() == 1
    }
}
