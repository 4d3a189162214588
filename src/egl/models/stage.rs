//! A real display, over a renderer whose work ends when the model says so.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use rustix::event::{PollFd, PollFlags, poll};

use crate::egl::attribs::Attribs;
use crate::egl::session::Session;
use crate::egl::sync::Arming;
use crate::egl::types::Plan;
use crate::egl::{Display, Door, Handle, Result, SyncRef};
use crate::khronos::tokens;
use crate::pipe::{self, Point};
use crate::util::fault::{self, Fault};
use crate::util::lock::{Condvar, Mutex};
use crate::util::settings::Fences;
use crate::util::time::{Deadline, Waited, timespec};
use crate::winsys::device::Device;
use crate::winsys::poller::Route;
use crate::winsys::scope::Scope;
use crate::winsys::watch::{Watcher, Watchers};

#[derive(Default)]
pub struct Renderer {
    state: Mutex<(u64, Watchers<u64>)>,
    changed: Condvar,
}

impl Renderer {
    pub fn finish_up_to(&self, point: u64) {
        let mut state = self.state.lock();
        state.1.fire_up_to(point);
        state.0 = point;
        self.changed.notify_all();
    }
}

const NO_KERNEL: Fault = Fault::Refused("a model has no kernel fences");

impl pipe::Context for Renderer {
    fn flush(&self) -> fault::Result<(u64, bool)> {
        Err(NO_KERNEL)
    }

    fn fence_server_sync(&self, _: &dyn pipe::Fence) -> bool {
        false
    }

    fn fence_poll(&self, point: u64) -> fault::Result<bool> {
        Ok(self.state.lock().0 >= point)
    }

    fn fence_finish(&self, point: u64, deadline: Deadline, scope: &Scope) -> fault::Result<Waited> {
        let mut state = self.state.lock();
        while state.0 < point {
            scope.check()?;
            state = self.changed.wait(state, deadline);
        }
        Ok(Waited::Signalled)
    }

    fn fence_watch(&self, point: u64, watcher: &Watcher, _: &dyn Route) -> fault::Result<()> {
        let mut state = self.state.lock();
        if state.0 >= point {
            watcher.fire()
        } else {
            state.1.insert(point, watcher)
        }
        Ok(())
    }

    fn fence_unwatch(&self, point: u64, watcher: &Watcher) {
        self.state.lock().1.remove(point, watcher);
    }

    fn fence_kernel_fd(&self, _: u64) -> fault::Result<Option<OwnedFd>> {
        Ok(None)
    }

    fn is_in_kernel(&self) -> bool {
        false
    }

    fn fence_get_fd(&self, _: u64, _: &Scope) -> fault::Result<OwnedFd> {
        Err(NO_KERNEL)
    }

    fn timeline_get_fd(&self) -> fault::Result<OwnedFd> {
        Err(NO_KERNEL)
    }
}

impl pipe::Screen for Arc<Renderer> {
    fn name(&self) -> &'static str {
        "model"
    }

    fn device(&self) -> Option<&Arc<Device>> {
        None
    }

    fn fence_source(&self) -> Option<Fences> {
        None
    }

    fn context_create(&self) -> fault::Result<Arc<dyn pipe::Context>> {
        Ok(self.clone())
    }

    /// Stands for the end of a stay in Mesa's wait, after which a waiter looks at its scope.
    fn destroy(&self) {
        let _state = self.state.lock();
        self.changed.notify_all();
    }
}

pub struct Stage {
    pub display: Display,
    pub renderer: Arc<Renderer>,
}

impl Stage {
    pub fn new() -> Arc<Self> {
        let stage = Self { display: Display::new(1, 0, None), renderer: Arc::default() };
        stage.display.adopt(Session::new(1, Box::new(Arc::clone(&stage.renderer))).unwrap());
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
        self.display.create_sync(Door::CreateSync, tokens::SYNC_REUSABLE, &Attribs::default())
    }

    fn plan(&self, value: u64) -> Plan {
        Plan::waiting(Arming::Command(Point { context: self.renderer.clone(), value }), None)
    }

    pub fn fence(&self, point: u64) -> Handle {
        self.fence_in(&self.display.session().unwrap(), point).unwrap()
    }

    pub fn fence_in(&self, session: &Session, point: u64) -> Result<Handle> {
        self.display.insert(session, 0, self.plan(point))
    }

    pub fn rearm_fence(&self, handle: Handle, point: u64) -> Result<()> {
        self.sync(handle)?.rearm(|_| Ok(self.plan(point)))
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

    pub fn is_fd_readable(&self) -> bool {
        let poller = self.display.session().unwrap().events.poller().unwrap();
        poll(&mut [PollFd::from_borrowed_fd(poller.as_fd(), PollFlags::IN)], Some(&timespec(0))).unwrap() == 1
    }
}
