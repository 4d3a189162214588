//! Raising a timeline: now, or when some work ends.
//!
//! The kernel signals a syncobj's points in the order in which they were added. Without sw_sync, software rendering
//! has no fence to add, so its raises queue here and keep that order, and a signal from the CPU queues behind them. In
//! memory there is no such order: each raise takes effect as it comes.

use std::os::fd::AsFd;
use std::sync::Arc;

use super::value::{Local, Pending, Run, Shared};
use crate::pipe::{Callback, FenceRef, Position, Signal};
use crate::util::fault::{Result, retry};

impl Local {
    fn push(&mut self, at: Position, context: Option<usize>) -> u64 {
        self.last_id += 1;
        self.pending.push_back(Pending { id: self.last_id, at, context });
        self.submitted = self.submitted.max(at);
        self.last_id
    }

    fn find(&self, id: u64) -> Option<usize> {
        self.pending.binary_search_by_key(&id, |pending| pending.id).ok()
    }

    /// The highest point of the syncobj that may wait for other work than `context`'s, given its `last`.
    fn others_end(&self, context: usize, last: Position) -> u64 {
        self.run.filter(|run| run.context == context && run.last == last).map_or(last.value, |run| run.after)
    }

    fn waits_only_for(&self, context: Option<usize>) -> bool {
        self.pending.iter().all(|pending| pending.context.is_none() || pending.context == context)
    }
}

/// The work behind a pending raise has ended.
impl Signal for Shared {
    fn signal(&self, id: u64) {
        let mut state = self.state.lock();
        let Some(index) = state.local.get().find(id) else { return };
        state.local.get().pending[index].context = None;
        let next = if self.syncobj().is_some() { 0 } else { index };
        while let Some(&Pending { at, context: None, .. }) = state.local.get().pending.get(next) {
            state.local.get().pending.remove(next);
            retry("raise a shared event", || self.read(&mut state).and_then(|_| self.advance(&mut state, at)));
        }
        drop(state);
        self.changed.notify_all();
    }
}

impl Shared {
    pub fn signal_now(&self, value: u64) -> Result<()> {
        let mut state = self.state.lock();
        let at = self.read(&mut state)?.with_value(value);
        let local = state.local.get();
        match local.pending.back_mut().filter(|_| self.syncobj().is_some()) {
            None => self.advance(&mut state, at)?,
            // Merged, so that the queue is never much longer than the work that is pending.
            Some(last @ Pending { context: None, .. }) if last.at.lap == at.lap => {
                (last.at, local.submitted) = (last.at.max(at), local.submitted.max(at));
            }
            Some(_) => _ = local.push(at, None),
        }
        drop(state);
        self.changed.notify_all();
        Ok(())
    }

    /// Has the end of `work` bring the timeline to `at`. Nothing takes that back.
    pub fn signal_after(self: &Arc<Self>, at: Position, work: &FenceRef) -> Result<()> {
        // With no fd to be had, the raise is left to a callback.
        let sync_file = self.syncobj().and_then(|_| work.sync_file_for_syncobj().ok().flatten());
        let (context, mut state) = (work.context(), self.state.lock());
        let position = self.read(&mut state)?;
        if at <= position {
            return Ok(());
        }
        // The wrap to 0 is a reset, and no point. Pending raises by the same context are sure to come first.
        if let (Some(syncobj), Some(sync_file)) = (self.syncobj(), sync_file)
            && at.lap == position.lap
            && state.local.get().waits_only_for(context)
        {
            let last = at.with_value(syncobj.last_submitted()?);
            if at > last {
                self.add_point(&mut state, at, sync_file.as_fd())?;
                let local = state.local.get();
                local.run = context.map(|context| Run { context, after: local.others_end(context, last), last: at });
            }
            return Ok(());
        }
        let id = state.local.get().push(at, Some(context.unwrap_or(0)));
        drop(state);
        let callback = Callback::new(self.clone(), id);
        work.add_callback(&callback, None).inspect_err(|_| {
            // Keep it as a raise to nothing, which lets through the signals that queued behind it.
            let mut state = self.state.lock();
            if let Some(index) = state.local.get().find(id) {
                state.local.get().pending[index].at = Position::default();
            }
            drop(state);
            callback.run();
        })
    }

    /// Whether a raise by `context` waits for nobody else's work.
    pub fn waits_only_for(&self, context: usize) -> bool {
        let Some(syncobj) = self.syncobj() else { return true };
        let mut state = self.state.lock();
        let (position, local) = (state.position, state.local.get());
        local.waits_only_for(Some(context))
            && matches!((syncobj.value(), syncobj.last_submitted()), (Ok(value), Ok(last))
                if value >= local.others_end(context, position.with_value(last)))
    }
}
