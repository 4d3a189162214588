//! Pending sync_files from sw_sync.

use std::os::fd::OwnedFd;
use std::sync::{Arc, OnceLock};

use kernel_uapi::sw_sync::Timeline;
use rustix::process::{Resource, getrlimit};

use crate::util::fault::{Result, insist};
use crate::util::lock::Mutex;
use crate::winsys::sync_file::duplicate;
use crate::winsys::watch::{Notify, Watcher};

/// A timeline that stays at 0, so that each fence for 0 is born signalled.
pub struct SwSync(Timeline);

impl SwSync {
    pub fn open() -> Result<Self> {
        Ok(Self(Timeline::open()?))
    }

    pub fn signalled(&self) -> Result<OwnedFd> {
        Ok(self.0.create_fence(0)?)
    }
}

/// One context's sw_sync timeline, opened by its first export. Contexts finish in no common order, so cannot share one.
#[derive(Default)]
pub struct Lane(OnceLock<Arc<Counter>>);

struct Counter {
    timeline: Timeline,
    /// A leaf lock.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The kernel's counter holds the low half of this.
    point: u64,
    /// Each pending fence, by its point. Linux 6.12 panics if a fence's last fd closes just as it is signalled, so
    /// ours stays open until after that.
    pending: Vec<(u64, OwnedFd)>,
}

impl Counter {
    fn advance_to(&self, state: &mut State, point: u64) -> Result<()> {
        if point > state.point {
            self.timeline.advance((point - state.point) as u32)?;
            state.point = point;
            state.pending.retain(|(pending, _)| *pending > point);
        }
        Ok(())
    }
}

impl Notify for Counter {
    fn notify(&self, point: u64) {
        insist("signal an sw_sync fence", || self.advance_to(&mut self.state.lock(), point));
    }
}

/// How many fds a lane may hold: far more than a pipeline has frames in flight, and a small share of the process's.
fn most_pending() -> u64 {
    (getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX) / 4).min(256)
}

impl Lane {
    /// `None` if the lane holds as many pending fences as it may.
    pub(super) fn pending(&self, done: u64, point: u64) -> Result<Option<(OwnedFd, Watcher)>> {
        let counter = match self.0.get() {
            Some(counter) => counter,
            None => {
                let timeline = Timeline::open()?;
                self.0.get_or_init(|| Arc::new(Counter { timeline, state: Mutex::default() }))
            }
        };
        let mut state = counter.state.lock();
        // Catching up first keeps `point` within the 2^31 that the kernel takes as the future.
        counter.advance_to(&mut state, done)?;
        let sync_file = match state.pending.iter().find(|(pending, _)| *pending == point) {
            Some((_, ours)) => duplicate(ours)?,
            None if state.pending.len() as u64 >= most_pending() => return Ok(None),
            None => {
                let ours = counter.timeline.create_fence(point as u32)?;
                let theirs = duplicate(&ours)?;
                if point > state.point {
                    state.pending.push((point, ours));
                }
                theirs
            }
        };
        Ok(Some((sync_file, Watcher::new(counter.clone(), point))))
    }
}
