//! Everything that the driver could leak, measured at once.

use std::fs;
use std::num::NonZeroU32;
use std::os::fd::{BorrowedFd, RawFd};

use drm::control::Device;
use fenceline_client::{Context, Waited};

use crate::syncobj::Node;
use crate::waiting::{poll_for, wait_until_asleep};
use crate::{Kind, Need, PATIENCE, Subject, driver_info, during_draw, resources, shared_page};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Levels {
    pub fds: usize,
    pub driver_threads: usize,
    /// The syncobj handles on all of this process's DRM fds.
    pub syncobjs: usize,
    /// Mesa's fences show here, and on virgl among the fds too.
    pub heap: usize,
}

impl Levels {
    pub fn now() -> Self {
        let fds = resources::fds();
        let is_drm =
            |fd: &&RawFd| fs::read_link(format!("/proc/self/fd/{fd}")).is_ok_and(|to| to.starts_with("/dev/dri"));
        Self {
            fds: fds.len(),
            driver_threads: resources::driver_threads().len(),
            syncobjs: fds.iter().filter(is_drm).map(|&fd| syncobjs_on(fd)).sum(),
            heap: resources::heap_bytes(),
        }
    }

    /// The levels once the driver's threads have nothing left to do.
    pub fn settled() -> Self {
        resources::driver_threads().into_iter().for_each(|(thread, _)| _ = wait_until_asleep(thread));
        Self::now()
    }

    /// These levels, with room for the heap to grow.
    pub fn with_spare_heap(self, bytes: usize) -> Self {
        Self { heap: self.heap + bytes, ..self }
    }

    pub fn exceed(self, most: Self) -> bool {
        self.fds > most.fds
            || self.driver_threads > most.driver_threads
            || self.syncobjs > most.syncobjs
            || self.heap > most.heap
    }

    /// Waits until the process holds no more than this, since a thread may let go a moment after its work is seen.
    #[track_caller]
    pub fn expect_again(self) {
        let reached = poll_for(|| (!Self::now().exceed(self)).then_some(()));
        assert!(reached.is_some(), "{:?} is more than {self:?}", Self::now());
    }
}

/// Has the driver make the threads and fds that it makes only for drawing that is pending, and then keeps.
///
/// A short frame may or may not be pending when it is fenced, so any number of those is no warm-up.
pub fn warm_up(context: &Context) {
    let display = context.display();
    let (event, mut value) = (display.import_event(shared_page::timeline(0)).unwrap(), 0);
    during_draw(context, || {
        value += 1;
        display.signal_after_commands(event, value).unwrap().destroy().unwrap();
        if Need::PendingFences.is_expected() && driver_info().fences != "wait" {
            Subject::new(display, Kind::Native).unwrap().sync.dup_fence().unwrap();
        }
    });
    assert_eq!(event.wait(value, PATIENCE), Ok(Waited::Satisfied));
    event.release().unwrap();
}

/// The kernel hands out the lowest free handle, so a long gap is the end.
fn syncobjs_on(fd: RawFd) -> usize {
    // SAFETY: it was open a moment ago, and a query changes nothing if the number has been reused since.
    let node = Node(unsafe { BorrowedFd::borrow_raw(fd) });
    let (mut count, mut last) = (0, 0);
    for handle in (1..).map_while(NonZeroU32::new) {
        if node.syncobj_timeline_query(&[handle.into()], &mut [0], false).is_ok() {
            (count, last) = (count + 1, handle.get());
        } else if handle.get() > last + 64 {
            break;
        }
    }
    count
}
