//! Everything outside that a sync must tell of its signals. A plain sync has none of it.

use std::sync::Arc;

use super::arming::Arming;
use super::follower::Follower;
use super::goal::Goal;
use super::mirror::Mirror;
use crate::egl::events::{Callback, Payload, Queue, Recipient};
use crate::egl::session::Session;
use crate::util::fault::Result;

/// Queues an event for each signal.
pub struct Listener {
    queue: Arc<Queue>,
    recipient: Arc<Recipient>,
    pub follower: Arc<Follower>,
}

impl Listener {
    pub fn new(queue: &Arc<Queue>, callback: Callback) -> Self {
        let recipient = Recipient::new(callback);
        let theirs = (Arc::clone(queue), Arc::clone(&recipient));
        let follower = Follower::new(Box::new(move || theirs.0.push(&theirs.1, Payload::Signal)));
        Self { queue: Arc::clone(queue), recipient, follower }
    }

    /// Queues an event for a sync that is signalled already.
    pub fn announce(&self) {
        self.queue.push(&self.recipient, Payload::Signal);
    }

    /// Drops what was not yet delivered. Call [`await_callback`](Self::await_callback) once the sync is unlocked.
    pub fn stop(self, arming: &Arming) -> Self {
        self.follower.abandon(arming);
        self.queue.mute(&self.recipient);
        self
    }

    pub fn await_callback(self) {
        self.queue.await_callback(&self.recipient);
    }
}

#[derive(Default)]
pub struct Outlets {
    pub mirror: Option<Mirror>,
    pub listener: Option<Listener>,
    /// Those that follow only the current arming.
    pub followers: Vec<Arc<Follower>>,
}

impl Outlets {
    /// Moves over to a new arming, along with `commit`, which cannot be undone. On failure nothing has changed.
    ///
    /// `commit` returns a goal whose point is all of the arming. The syncobj takes that, since after the commit there
    /// must be nothing left that can run out of fds.
    pub fn rearm<'a>(
        &self,
        arming: &Arming,
        session: &Session,
        commit: impl FnOnce() -> Result<Option<&'a Goal>>,
    ) -> Result<()> {
        let listener = self.listener.as_ref().map(|listener| &listener.follower);
        listener.map_or(Ok(()), |listener| listener.prepare(arming, &*session.events))?;
        let route = &session.scope.background;
        let result = match &self.mirror {
            None => commit().map(drop),
            Some(mirror) => mirror.prepare(arming, route).and_then(|()| {
                let confirmed = commit().and_then(|goal| match goal {
                    Some(goal) if mirror.take_point_of(goal) => Ok(()),
                    _ => mirror.confirm(arming, route),
                });
                confirmed.inspect_err(|_| mirror.undo(arming))
            }),
        };
        listener.inspect(|listener| if result.is_ok() { listener.confirm() } else { listener.abandon(arming) });
        result
    }

    /// The arming has signalled. Tells all that have not heard yet, the syncobj before the event loop.
    pub fn settle(&mut self, arming: &Arming) {
        self.mirror.iter().for_each(|mirror| mirror.settle(arming));
        self.followers.drain(..).for_each(|follower| follower.settle(arming));
        self.listener.iter().for_each(|listener| listener.follower.settle(arming));
    }
}
