//! What a program has made so far, as Mesa's answers tell it.
//!
//! It predicts no result. It only knows which calls are safe to make, and which results are races.

use std::collections::{BTreeMap, BTreeSet};

use fenceline_tests::prelude::*;

use crate::call::*;

/// A context's commands up to its `draws`th draw.
#[derive(Clone, Copy, Debug)]
pub struct Commands {
    pub context: Id,
    draws: u32,
}

/// What a sync or a sync_file waits for.
#[derive(Clone, Copy, Debug)]
pub enum Work {
    /// Those before the fence that was placed with this id.
    Fence(Commands, Id),
    /// The fence of this [`Call::HoldFence`].
    Held(Id),
    Application {
        signalled: bool,
    },
}

#[derive(Clone, Copy, Debug)]
pub enum Kind {
    Context,
    Surface,
    /// `storage` is the first image of this memory.
    Image {
        storage: Id,
    },
    Sync {
        kind: EGLenum,
        work: Work,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct Object {
    pub display: Id,
    pub kind: Kind,
    pub is_live: bool,
}

#[derive(Clone, Copy)]
pub struct Current {
    pub display: Id,
    pub surface: Id,
    pub context: Id,
}

#[derive(Default)]
pub struct State {
    pub initialized: BTreeSet<Id>,
    /// The displays on which Mesa lists an extension.
    pub with_native_fences: BTreeSet<Id>,
    pub with_dma_bufs: BTreeSet<Id>,
    pub objects: BTreeMap<Id, Object>,
    pub current: [Option<Current>; THREADS],
    pub fds: BTreeMap<Id, Work>,
    pub held: BTreeSet<Id>,
    /// The displays that have exported a fence, and those that have shared a dma-buf, since they were initialised.
    pub exporting: BTreeSet<Id>,
    pub sharing: BTreeSet<Id>,
    pub waited_by_contexts: BTreeSet<Id>,
    /// The contexts that have waited for an unsignalled reusable sync.
    pub held_contexts: BTreeSet<Id>,
    pub flushed_for_import: bool,
    /// Whether only one of the two has made a sync or an fd.
    pub went_beyond_mesa: bool,
    draws: BTreeMap<Id, u32>,
    /// The last draw into each surface or storage.
    writers: BTreeMap<Id, Commands>,
    /// For a waiter and a context, how many of that one's draws have been waited for. The CPU is the waiter `NULL`.
    waited: BTreeMap<(Id, Id), u32>,
    signalled: BTreeSet<Id>,
}

impl State {
    pub fn live(&self, display: Id, id: Id) -> Option<Kind> {
        self.objects.get(&id).filter(|object| object.is_live && object.display == display).map(|object| object.kind)
    }

    pub fn sync(&self, display: Id, id: Id) -> Option<(EGLenum, Work)> {
        match self.live(display, id)? {
            Kind::Sync { kind, work } => Some((kind, work)),
            _ => None,
        }
    }

    pub fn is_import(&self, display: Id, id: Id) -> bool {
        match self.sync(display, id) {
            Some((_, Work::Fence(_, placed))) => placed != id,
            other => matches!(other, Some((_, Work::Held(_)))),
        }
    }

    /// `None` while that is a race.
    pub fn is_signalled(&self, work: Work) -> Option<bool> {
        match work {
            Work::Fence(_, id) => self.signalled.contains(&id).then_some(true),
            Work::Held(id) => Some(!self.held.contains(&id)),
            Work::Application { signalled } => Some(signalled),
        }
    }

    /// The memory behind an image, or behind the thread's surface for `NULL`.
    pub fn storage(&self, thread: usize, image: Id) -> Option<Id> {
        let current = self.current[thread]?;
        match self.live(current.display, image) {
            Some(Kind::Image { storage }) => Some(storage),
            _ => (image == NULL && current.surface != NULL).then_some(current.surface),
        }
    }

    pub fn is_written(&self, storage: Id) -> bool {
        self.writers.contains_key(&storage)
    }

    /// Whether what `waiter` does next is sure to come after the last draw into `storage`.
    pub fn is_ordered(&self, waiter: Id, storage: Id) -> bool {
        self.writers.get(&storage).is_none_or(|&Commands { context, draws }| {
            waiter == context
                || [waiter, NULL].iter().any(|&waiter| self.waited.get(&(waiter, context)) >= Some(&draws))
        })
    }

    fn commands(&self, context: Id) -> Commands {
        Commands { context, draws: self.draws.get(&context).copied().unwrap_or(0) }
    }

    fn wait(&mut self, waiter: Id, commands: Commands) {
        let waited = self.waited.entry((waiter, commands.context)).or_default();
        *waited = commands.draws.max(*waited);
    }

    pub fn note_signal(&mut self, work: Work) {
        if let Work::Fence(commands, id) = work {
            self.signalled.insert(id);
            self.wait(NULL, commands);
        }
    }

    /// Takes note of a call that has succeeded.
    pub fn apply(&mut self, thread: usize, call: Call) {
        use Call::*;
        let context = self.current[thread].map_or(NULL, |current| current.context);
        match call {
            Initialize { display } => _ = self.initialized.insert(display),
            Terminate { display } => {
                for set in [&mut self.initialized, &mut self.exporting, &mut self.sharing] {
                    set.remove(&display);
                }
                self.objects.values_mut().for_each(|object| object.is_live &= object.display != display);
            }
            CreateContext { display, new, .. } => self.add(new, display, Kind::Context),
            CreatePbuffer { display, new } => self.add(new, display, Kind::Surface),
            CreateImage { display, new, .. } => self.add(new, display, Kind::Image { storage: new }),
            ReimportImage { display, image, new } => {
                self.sharing.insert(display);
                self.add(new, display, self.objects[&image].kind);
            }
            CreateSync { display, kind, attribs, new, .. } => {
                let work = match attribs {
                    Attribs::Fd(fd) => self.fds[&fd],
                    _ if kind == EGL_SYNC_REUSABLE_KHR => Work::Application { signalled: false },
                    _ => Work::Fence(self.commands(context), new),
                };
                self.add(new, display, Kind::Sync { kind, work });
            }
            DestroyContext { context: id, .. }
            | DestroySurface { surface: id, .. }
            | DestroyImage { image: id, .. }
            | DestroySync { sync: id, .. } => self.objects.get_mut(&id).unwrap().is_live = false,

            MakeCurrent { context: NULL, .. } | ReleaseThread => self.current[thread] = None,
            MakeCurrent { display, surface, context } => {
                self.current[thread] = Some(Current { display, surface, context })
            }
            Draw { image, .. } => {
                *self.draws.entry(context).or_default() += 1;
                self.writers.insert(self.storage(thread, image).unwrap(), self.commands(context));
            }
            Finish => self.wait(NULL, self.commands(context)),
            ClientWait { display, sync, flags, .. } => {
                self.flushed_for_import |= flags & 1 != 0 && self.is_import(display, sync);
            }
            ServerWait { display, sync, .. } => {
                self.waited_by_contexts.insert(sync);
                match self.sync(display, sync) {
                    Some((_, Work::Fence(commands, _))) => self.wait(context, commands),
                    Some((_, Work::Application { signalled: false })) => _ = self.held_contexts.insert(context),
                    _ => (),
                }
            }
            Signal { display, sync, mode } => {
                let work = Work::Application { signalled: mode == EGL_SIGNALED };
                self.add(sync, display, Kind::Sync { kind: EGL_SYNC_REUSABLE_KHR, work });
            }
            DupFence { display, sync, new } => {
                self.exporting.insert(display);
                self.fds.insert(new, self.sync(display, sync).unwrap().1);
            }
            HoldFence { new } => {
                self.held.insert(new);
                self.fds.insert(new, Work::Held(new));
            }
            SignalFence { fd } => _ = self.held.remove(&fd),
            Poll { fd } => self.note_signal(self.fds[&fd]),
            Close { fd } => _ = self.fds.remove(&fd),
            _ => {}
        }
    }

    fn add(&mut self, id: Id, display: Id, kind: Kind) {
        self.objects.insert(id, Object { display, kind, is_live: true });
    }
}
