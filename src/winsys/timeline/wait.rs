//! Sleeping until a timeline reaches a position.

use std::sync::Arc;
use std::time::Duration;

use rustix::io::Errno;

use super::backing::Backing;
use super::throttle::Throttle;
use super::{Core, Position, Timeline};
use crate::util::bell::Bell;
use crate::util::fault::{Fault, Result};
use crate::util::time::{Deadline, Waited};
use crate::winsys::device::{Device, Syncobj};
use crate::winsys::scope::{Scope, Sleeper};
use crate::winsys::watch::{Notify, Watcher};

/// The longest stay in the kernel for a wait that `eglTerminate` must be able to end. Unplugging the device wakes
/// nobody, and after that the alarm cannot be signalled either.
const STAY: Duration = Duration::from_millis(250);

impl Sleeper for Core {
    fn wake(&self) {
        self.bell.ring();
        self.backing.page().inspect(|page| page.wake());
    }
}

#[derive(Default)]
struct Parked {
    bell: Bell,
    /// Rung once, when the position is reached.
    reached: Bell,
}

impl Notify for Parked {
    fn notify(&self, _: u64) {
        self.reached.ring();
        self.bell.ring();
    }
}

impl Sleeper for Parked {
    fn wake(&self) {
        self.bell.ring();
    }
}

impl Timeline {
    /// With no `scope`, only the position or the deadline ends the wait.
    pub fn wait(&self, at: Position, deadline: Deadline, scope: Option<&Scope>) -> Result<Waited> {
        match &self.0.backing {
            Backing::Drm(device, syncobj) => self.wait_in_kernel(device, syncobj, at, deadline, scope),
            Backing::Memory(_) => self.wait_in_memory(at, deadline, scope),
        }
    }

    fn wait_in_memory(&self, at: Position, deadline: Deadline, scope: Option<&Scope>) -> Result<Waited> {
        let _enrolment = scope.map(|scope| scope.enrol(self.0.clone()));
        let mut throttle = Throttle::default();
        loop {
            let heard = self.0.bell.listen();
            let page = self.0.backing.page().map(|page| (page, page.listen()));
            if self.position()? >= at {
                return Ok(Waited::Signalled);
            }
            scope.map_or(Ok(()), Scope::check)?;
            if deadline.has_passed() {
                return Ok(Waited::TimedOut);
            }
            match page {
                Some((page, heard)) => {
                    throttle.woken_in_vain(deadline);
                    page.sleep(heard, deadline);
                }
                None => self.0.bell.sleep(heard, deadline),
            }
        }
    }

    fn wait_in_kernel(
        &self,
        device: &Device,
        syncobj: &Syncobj,
        at: Position,
        deadline: Deadline,
        scope: Option<&Scope>,
    ) -> Result<Waited> {
        let alarm = scope.map(|scope| scope.alarm(device)).transpose()?;
        let mut stays = 0u32;
        loop {
            let mut state = self.0.state.lock();
            let (lap, promised) = (state.reading.position.lap, state.local.get().promises.highest());
            drop(state);
            if at <= (Position { lap, value: 0 }) {
                return Ok(Waited::Signalled);
            }
            // Coming back from the kernel now and then is fine while work is running, but an idle process must stay
            // asleep. And a wrap is no point that the kernel could wait for.
            if let Some(scope) = scope
                && (at.lap != lap || (stays > 0 && at > promised))
            {
                match self.park(at, deadline, scope) {
                    Err(Fault::Os(_)) if at.lap == lap => {}
                    result => return result,
                }
            }
            scope.map_or(Ok(()), Scope::check)?;
            let until = if scope.is_some() { deadline.min(Deadline::within(STAY)) } else { deadline };
            match (syncobj.wait(at.value, until, alarm.as_deref()), scope) {
                (Ok(true), _) => return Ok(Waited::Signalled),
                (Ok(false), _) if deadline.has_passed() => return Ok(Waited::TimedOut),
                (Ok(false), _) => stays = stays.saturating_add(1),
                // Unplugged in mid-wait. The fence will never signal, as if the wait had stayed in the kernel.
                (Err(Fault::Os(Errno::NODEV)), Some(scope)) if stays > 0 => return scope.poll(None, deadline),
                (Err(fault), _) => return Err(fault),
            }
        }
    }

    /// Sleeps on a futex, and leaves the kernel's side to the scope's thread.
    fn park(&self, at: Position, deadline: Deadline, scope: &Scope) -> Result<Waited> {
        let parked = Arc::new(Parked::default());
        let watcher = Watcher::new(parked.clone(), 0);
        self.watch(at, &watcher, &scope.background)?;
        let _enrolment = scope.enrol(parked.clone());
        parked.bell.sleep_until(deadline, || parked.reached.listen() != 0 || scope.check().is_err());
        self.unwatch(at, &watcher);
        if parked.reached.listen() != 0 { Ok(Waited::Signalled) } else { scope.check().map(|()| Waited::TimedOut) }
    }
}
