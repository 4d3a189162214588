//! A driver. What touches the command stream belongs to the context, and the rest to the screen.

use std::os::fd::{OwnedFd, RawFd};
use std::path::PathBuf;
use std::sync::Arc;

use super::callback::Signal;
use super::fence::FenceRef;
use super::interrupt::Interrupt;
use super::timeline::Timeline;
use crate::util::fault::Result;
use crate::util::settings::Fences;

pub struct Caps {
    pub driver: &'static str,
    /// The render node whose syncobjs it uses, and whether those can be timelines.
    pub node: Option<PathBuf>,
    pub has_timelines: bool,
    /// Where its sync_files come from, if it has any.
    pub fences: Option<Fences>,
}

/// The driver of one initialised display.
pub trait Screen: Send + Sync {
    fn caps(&self) -> &Caps;

    /// `handle` is Mesa's name for the context.
    fn context_create(&self, handle: usize) -> Arc<dyn Context>;

    /// A new timeline at 0, or the one that the application's `fd` stands for. The fd stays the application's.
    fn timeline_create(&self, fd: Option<RawFd>) -> Result<Arc<dyn Timeline>>;

    /// A binary syncobj that starts out signalled. The screen must have a node.
    fn syncobj_create(&self) -> Result<Arc<dyn Syncobj>>;

    /// The application's sync_file as a fence. Committing that takes the fd over.
    fn fence_import(&self, fd: RawFd) -> Result<FenceRef>;

    /// A sync_file that signals with an imported fence or a fence command. Where it cannot be pending, this waits.
    fn fence_get_fd(&self, fence: &FenceRef, interrupt: &Interrupt) -> Result<OwnedFd>;

    /// The program needs a fence command in the kernel. Puts it and the context's later ones there, as far as can be.
    fn fence_move_to_timeline(&self, fence: &FenceRef);

    /// The timeline syncobj of a fence command's context, and its point there. The screen must have timelines.
    fn fence_get_point(&self, fence: &FenceRef) -> Result<Option<(OwnedFd, u64)>>;

    /// The display has an image that is a dma-buf, which others may read without looking at its fences.
    fn note_dma_buf(&self);

    /// Gives the signals that only Mesa's fences can give, waiting for their work, and then lets go of Mesa.
    fn destroy(&self);
}

/// What a fence command is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Flush {
    Plain,
    /// It may be exported as a sync_file.
    Native,
    /// It is to raise a timeline.
    Timeline,
    /// It is to tell when a frame finished.
    Timestamp,
}

/// The fences of one EGL context. `flush` and `fence_server_sync` need that to be current.
pub trait Context: Send + Sync {
    /// What its fences give as their context.
    fn id(&self) -> usize;

    /// Submits the commands so far. Returns the fence that signals when they have finished, and true if it is known to.
    fn flush(self: Arc<Self>, purpose: Flush) -> Result<(FenceRef, bool)>;

    /// Makes later commands wait for `fence`. Returns false if it cannot.
    fn fence_server_sync(&self, fence: &FenceRef) -> bool;

    /// The EGL context is gone. Its fences live on.
    fn destroy(&self);
}

/// A binary syncobj, which is only ever written. As a callback, it is signalled.
pub trait Syncobj: Signal {
    fn export(&self) -> Result<OwnedFd>;

    fn reset(&self) -> Result<()>;

    /// Gives it the pending fence, as far as can be. Returns true if the kernel then signals it with no callback.
    fn import(&self, fence: &FenceRef) -> bool;
}
