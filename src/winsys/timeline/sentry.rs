//! A thread that watches a timeline which no fd can stand for: a shared page, or a syncobj before Linux 6.6.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use super::backing::Backing;
use super::throttle::Throttle;
use super::{Core, Local};
use crate::util::bell::Bell;
use crate::util::fault::{Result, insist};
use crate::util::thread;
use crate::util::time::Deadline;
use crate::winsys::device::Syncobj;
use crate::winsys::scope::wake_until;

pub struct Sentry {
    /// Ends a wait on a syncobj. Signalled and reset under the timeline's lock.
    alarm: Option<Arc<Syncobj>>,
    /// Rung once, as the thread leaves.
    left: Arc<Bell>,
    thread: JoinHandle<()>,
}

impl Sentry {
    /// Starts the timeline's sentry, unless it has one.
    pub fn post(core: &Arc<Core>, local: &mut Local) -> Result<()> {
        if local.sentry.is_none() {
            let alarm = match &core.backing {
                Backing::Drm(device, _) => Some(Arc::new(device.create_syncobj()?)),
                Backing::Memory(_) => None,
            };
            let left = Arc::new(Bell::new());
            let theirs = (Arc::clone(core), alarm.clone(), Arc::clone(&left));
            let thread = thread::spawn("fenceline-event", move || {
                run(&theirs.0, theirs.1.as_deref());
                theirs.2.ring();
            })?;
            local.sentry = Some(Self { alarm, left, thread });
        }
        Ok(())
    }

    /// Has it look at the watchers again. On a page it does so anyway, whenever the value changes.
    pub fn rouse(&self, core: &Core) {
        core.bell.ring();
        if let Some(alarm) = &self.alarm {
            insist("wake a timeline's thread", || alarm.signal());
        }
    }

    /// Waits for the sentry of an orphaned timeline to leave, so that the timeline's fd closes now and not later.
    pub fn dismiss(self, core: &Core) {
        let wake = || {
            self.rouse(core);
            core.backing.page().inspect(|page| page.wake());
        };
        if wake_until(&self.left, wake, || self.left.listen() != 0) {
            let _ = self.thread.join();
        }
    }
}

fn run(core: &Core, alarm: Option<&Syncobj>) {
    let mut throttle = Throttle::default();
    let mut watched = None;
    loop {
        let mut state = core.state.lock();
        let heard = core.bell.listen();
        let page = core.backing.page().map(|page| (page, page.listen()));
        let position = insist("read a timeline", || {
            alarm.map(Syncobj::reset).transpose()?;
            core.observe(&mut state)
        });
        let local = state.local.get();
        let lowest = local.watchers.lowest();
        if local.orphaned && lowest.is_none() {
            return;
        }
        drop(state);
        if lowest.is_some() && lowest == watched {
            throttle.woken_in_vain(Deadline::NEVER);
        }
        watched = lowest;
        let reachable = lowest.filter(|lowest| position.is_some_and(|position| position.lap == lowest.lap));
        match (reachable, &core.backing, page) {
            (Some(at), Backing::Drm(_, syncobj), _) => {
                if syncobj.wait(at.value, Deadline::NEVER, alarm).is_err() {
                    core.bell.sleep(heard, Deadline::within(Duration::from_millis(100)));
                }
            }
            (Some(_), _, Some((page, heard))) => page.sleep(heard, Deadline::NEVER),
            _ => core.bell.sleep(heard, Deadline::NEVER),
        }
    }
}
