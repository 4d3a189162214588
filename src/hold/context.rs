//! The contexts that have been held, and the one that this thread has current but not bound.

use std::cell::RefCell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock, Once};

use super::binding::{Binding, Surfaces};
use super::destroyed::Destroyed;
use super::dispatch::GLAPI;
use super::groups;
use super::names::{Kind, Name};
use super::queue::{Bind, Loan, Queue, Step};
use super::shadow::Shadow;
use crate::host::{catch, glvnd, guard};
use crate::pipe::usage::Flag;
use crate::pipe::{self, Waited};
use crate::trace;
use crate::util::fork::{Birth, PerProcess};
use crate::util::lock::{Global, Mutex};

/// It lasts from a context's first hold until that is destroyed, so that a hold in each frame starts no thread.
pub struct Hold {
    pub queue: Arc<Queue<Binding>>,
    pub driver: Arc<dyn pipe::Context>,
    /// The display has had an EGLImage.
    pub has_images: Arc<Flag>,
    birth: Birth,
    /// Held through the recording of a call, and taken before `life` and the queue's lock.
    pub shadow: Mutex<Shadow>,
    /// A leaf lock, but for the list of destroyed handles.
    pub life: Mutex<Life>,
}

#[derive(Default)]
pub struct Life {
    /// The surfaces with which some thread has it current but not bound.
    pub surfaces: Option<Surfaces>,
    /// Those of them that the application has destroyed. Like the context, they must last while they are current.
    pub destroyed_surfaces: Vec<Destroyed>,
    pub is_destroyed: bool,
    is_terminated: bool,
    /// The dispatch table of this hold, and the sync and arming of its last wait.
    pub table: usize,
    pub awaited: (usize, u32),
}

/// Spares a program that never holds everything else here.
pub static HAS_HELD: Flag = Flag::new();

/// A leaf lock.
static HOLDS: LazyLock<Global<PerProcess<Vec<Arc<Hold>>>>> = LazyLock::new(Global::default);

struct Current(RefCell<Option<Arc<Hold>>>);

thread_local!(static CURRENT: Current = const { Current(RefCell::new(None)) });

/// The thread is ending. A recording goes on without it.
impl Drop for Current {
    fn drop(&mut self) {
        let Some(hold) = self.0.take() else { return };
        guard((), || {
            set_table(0);
            if !hold.birth.is_inherited() && hold.queue.is_held() { hold.let_go(false) } else { hold.resume() }
        });
    }
}

pub fn all() -> Vec<Arc<Hold>> {
    if HAS_HELD.get() { HOLDS.lock().get().clone() } else { Vec::new() }
}

pub fn find(context: usize) -> Option<Arc<Hold>> {
    all().into_iter().find(|hold| hold.queue.context.context == context && hold.queue.context.stays_bound.is_none())
}

pub fn take_current() -> Option<Arc<Hold>> {
    HAS_HELD.get().then(|| CURRENT.try_with(|current| current.0.take()).ok()?)?
}

/// The hold whose table this thread has, though it may have ended. A forked child has no worker for it, so drops it.
pub fn current() -> Option<Arc<Hold>> {
    let hold = HAS_HELD.get().then(|| CURRENT.try_with(|current| current.0.borrow().clone()).ok()?)??;
    if hold.birth.is_inherited() {
        take_current()?.resume()
    };
    Some(hold).filter(|hold| !hold.birth.is_inherited())
}

/// Whether this thread can have a hold: not once its destructors have run.
pub fn can_hold() -> bool {
    CURRENT.try_with(|_| ()).is_ok()
}

pub fn is_held() -> bool {
    current().is_some_and(|hold| hold.queue.is_held())
}

/// Blocks until this thread's hold, if it has one, has ended, and binds the context again. `call` is for the trace.
pub fn finish(call: &'static str) {
    finish_for(&|| call);
}

fn finish_for(call: &dyn Fn() -> &'static str) -> bool {
    let Some(hold) = current() else { return false };
    guard((), || {
        hold.block(call, None);
        take_current().inspect(|hold| hold.resume());
    });
    true
}

/// As `finish`, for a call that came through our table. Afterwards the thread has one of Mesa's, whatever happened.
pub fn leave_table(call: &dyn Fn() -> &'static str) {
    guard((), glvnd::keep_error);
    if !finish_for(call) {
        set_table(0);
    }
}

/// `table` is 0, one of ours, or the one that the bound context had.
pub fn set_table(table: usize) {
    // SAFETY: ours are never freed, and a context's lasts while that is bound.
    GLAPI.as_ref().inspect(|glapi| unsafe { glapi.set_table(table) });
}

/// Drops the recordings of a display's contexts. This thread's stays usable, as a current context does on Mesa.
pub fn terminate(display: usize) {
    let is_displays = |hold: &Arc<Hold>| hold.queue.context.display == display;
    let holds: Vec<_> = all().into_iter().filter(is_displays).collect();
    holds.iter().for_each(|hold| hold.queue.cancel());
    if current().as_ref().is_some_and(is_displays) {
        finish("eglTerminate");
    }
    for hold in holds {
        let mut life = hold.life.lock();
        (life.is_terminated, life.destroyed_surfaces) = (true, Vec::new());
        drop(life);
        hold.unregister();
    }
}

/// Mesa's exit handlers, which are older and so run later, free what a worker would be using.
extern "C" fn at_exit() {
    guard((), || all().iter().for_each(|hold| hold.queue.cancel()));
}

impl Hold {
    pub fn register(binding: Binding, driver: Arc<dyn pipe::Context>, has_images: Arc<Flag>) -> Arc<Self> {
        static AT_EXIT: Once = Once::new();
        // SAFETY: the library is never unloaded.
        AT_EXIT.call_once(|| _ = unsafe { libc::atexit(at_exit) });
        let (birth, shadow, life) = Default::default();
        let hold = Arc::new(Self { queue: Queue::new(binding), driver, has_images, birth, shadow, life });
        HAS_HELD.set();
        HOLDS.lock().get().push(Arc::clone(&hold));
        hold
    }

    pub fn unregister(&self) {
        let mut holds = HOLDS.lock();
        let index = holds.get().iter().position(|hold| std::ptr::eq(&**hold, self));
        let removed = index.map(|index| holds.get().swap_remove(index));
        drop((holds, removed));
    }

    /// The context, which this thread has bound with these surfaces, becomes current but not bound.
    pub fn park(self: &Arc<Self>, _: Loan<'_, Binding>, surfaces: Surfaces) {
        self.queue.context.unbind();
        self.shadow.lock().has_surfaces = false;
        let mut life = self.life.lock();
        life.surfaces = Some(surfaces);
        set_table(life.table);
        let _ = CURRENT.try_with(|current| current.0.replace(Some(Arc::clone(self))));
    }

    /// Runs `work` with this thread's parked context bound. `None` means that the hold has ended instead.
    pub fn with_context<T>(&self, work: impl FnOnce() -> Option<T>) -> Option<T> {
        guard(None, || {
            glvnd::keep_error();
            let _loan = self.queue.borrow()?;
            self.queue.context.bind();
            let result = catch(None, work);
            self.queue.context.unbind();
            set_table(self.life.lock().table);
            result
        })
    }

    /// Waits until no step refers to `name`, or with no name, until the hold has ended.
    pub fn block(&self, call: &dyn Fn() -> &'static str, name: Option<Name>) {
        let wait = || {
            self.queue.wait(name);
            Ok::<_, ()>(Waited::Signalled)
        };
        let (sync, arming) = self.life.lock().awaited;
        let _ = if trace::is_on() && self.queue.is_held() { trace::wait(call(), sync, arming, wait) } else { wait() };
    }

    /// Adds one step for the context's own thread. Returns false if it must block, and then do that itself.
    pub fn record(&self, step: Step, bytes: usize) -> bool {
        self.queue.record(&mut std::iter::once(step), bytes, &[])
    }

    /// The hold has ended, and this thread binds the context again.
    fn resume(self: &Arc<Self>) {
        let binding = self.queue.context;
        set_table(binding.stays_bound.unwrap_or(0));
        if self.birth.is_inherited() {
            return;
        }
        let mut life = self.life.lock();
        let (surfaces, destroyed) =
            (life.surfaces.take().unwrap_or_default(), std::mem::take(&mut life.destroyed_surfaces));
        let (is_destroyed, is_terminated) = (life.is_destroyed, life.is_terminated);
        drop(life);
        if binding.stays_bound.is_some() {
            self.unregister();
        } else if !is_terminated {
            // A window may have gone meanwhile.
            let _ = binding.make_current(surfaces) || binding.make_current([0; 2]);
            destroyed.into_iter().for_each(|surface| binding.destroy_surface(surface.into_handle()));
            is_destroyed.then(|| self.destroy());
        }
    }

    /// The context has left its surfaces, and may have new ones. Destroys what was kept only for being current.
    pub fn let_go(self: &Arc<Self>, is_current_again: bool) {
        let mut life = self.life.lock();
        life.surfaces.take_if(|_| !is_current_again);
        let (destroyed, is_destroyed) = (std::mem::take(&mut life.destroyed_surfaces), life.is_destroyed);
        if !life.is_terminated {
            drop(life);
            destroyed.into_iter().for_each(|surface| self.destroy_surface(surface.into_handle()));
            is_destroyed.then(|| self.destroy());
        }
    }

    /// Destroys a surface that is not current: after the recording has used it, if it is a pbuffer. A window may go
    /// with its surface, so the recording does without that.
    pub fn destroy_surface(&self, surface: usize) {
        let (binding, name) = (self.queue.context, (Kind::Surface, surface));
        let mut is_put_off = false;
        if binding.is_pbuffer(surface) {
            self.queue.record_if_named(name, || {
                is_put_off = true;
                let surface = Destroyed::new(surface);
                Step::Call(Box::new(move || binding.destroy_surface(surface.into_handle())))
            });
        } else if self.queue.names(name) {
            let recorded = self.shadow.lock().surfaces.clone();
            let _loan = self.queue.borrow();
            recorded
                .iter()
                .flat_map(|pair| &**pair)
                .for_each(|it| _ = it.compare_exchange(surface, 0, Relaxed, Relaxed));
        }
        if !is_put_off {
            binding.destroy_surface(surface);
        }
    }

    /// Destroys the context, after its recording. It is out of the list first, since Mesa reuses the address.
    pub fn destroy(self: &Arc<Self>) {
        let destroy = |hold: &Self| {
            hold.unregister();
            groups::forget(hold.queue.context.context);
            hold.queue.context.destroy();
        };
        let theirs = Arc::clone(self);
        if !self.record(Step::Call(Box::new(move || destroy(&theirs))), 0) {
            destroy(self);
        }
    }
}
