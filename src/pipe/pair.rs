//! A fence that signals once two others have, as a `dma_fence_array` does.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use super::callback::{Callback, Callbacks, Signal};
use super::event_loop::EventLoop;
use super::fence::{Fence, FenceRef, Waited};
use super::interrupt::Interrupt;
use crate::util::fault::Result;
use crate::util::lock::Mutex;
use crate::util::pool::{self, Pooled, Ref};
use crate::util::time::Deadline;

/// Its callbacks are added and removed by one thread at a time, which the lock of its sync sees to.
pub struct Pair {
    parts: [FenceRef; 2],
    /// Apart from the parts, which a callback may not own.
    state: Ref<Pooled<Mutex<State>>>,
}

/// Locked under a part's lock.
#[derive(Default)]
struct State {
    signalled: [bool; 2],
    callbacks: Callbacks,
}

impl Signal for Pooled<Mutex<State>> {
    fn signal(&self, part: u64) {
        let mut state = self.lock();
        state.signalled[part as usize] = true;
        if state.signalled == [true; 2] {
            state.callbacks.signal(true);
        }
    }
}

impl Pair {
    pub fn of(parts: [FenceRef; 2]) -> FenceRef {
        FenceRef::new(Self { parts, state: Ref(pool::allocate(Mutex::default())) })
    }

    /// Each part, with the callback by which it tells the pair.
    fn links(&self) -> impl Iterator<Item = (&FenceRef, Callback)> {
        self.parts.iter().zip([0, 1].map(|part| Callback::new(self.state.0.clone(), part)))
    }

    fn merge(&self, sync_file: impl Fn(&FenceRef) -> Result<Option<OwnedFd>>) -> Result<Option<OwnedFd>> {
        let Some(second) = sync_file(&self.parts[1])? else { return Ok(None) };
        let Some(first) = sync_file(&self.parts[0])? else { return Ok(None) };
        Ok(Some(kernel_uapi::sync_file::merge(first.as_fd(), second.as_fd())?))
    }
}

impl Fence for Pooled<Pair> {
    fn is_signalled(&self) -> Result<bool> {
        Ok(self.parts[0].is_signalled()? && self.parts[1].is_signalled()?)
    }

    fn wait(self: Arc<Self>, deadline: Deadline, interrupt: Option<&Interrupt>) -> Result<Waited> {
        match self.parts[0].wait(deadline, interrupt)? {
            Waited::Signalled => self.parts[1].wait(deadline, interrupt),
            Waited::TimedOut => Ok(Waited::TimedOut),
        }
    }

    fn add_callback(self: Arc<Self>, callback: &Callback, event_loop: Option<&EventLoop>) -> Result<()> {
        let linked = self.links().try_for_each(|(part, link)| part.add_callback(&link, event_loop));
        linked.inspect_err(|_| _ = self.remove_callback(callback))?;
        self.state.lock().callbacks.add(true, callback);
        Ok(())
    }

    fn remove_callback(&self, callback: &Callback) -> bool {
        let mut state = self.state.lock();
        let (removed, was_last) = (state.callbacks.remove(true, callback), state.callbacks.is_empty());
        drop(state);
        if was_last {
            self.links().for_each(|(part, link)| _ = part.remove_callback(&link));
        }
        removed
    }

    fn commit(&self) -> Result<()> {
        self.parts.iter().try_for_each(|part| part.commit())
    }

    fn sync_file(&self) -> Result<Option<OwnedFd>> {
        self.merge(|part| part.sync_file())
    }

    fn sync_file_for_syncobj(&self) -> Result<Option<OwnedFd>> {
        self.merge(|part| part.sync_file_for_syncobj())
    }

    fn take_warning(&self) -> Option<&'static str> {
        self.parts.iter().find_map(|part| part.take_warning())
    }

    fn parts(&self) -> Option<&[FenceRef]> {
        Some(&self.parts)
    }
}
