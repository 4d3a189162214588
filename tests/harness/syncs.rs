//! Syncs of each type in a known state, and what every test asks of them.

use std::time::Duration;

use fenceline_client::tokens::*;
use fenceline_client::{Context, Display, Drawing, SharedEvent, SyncObject, Waited};

use crate::{HeldFence, Need, PATIENCE};

/// The colour that [`during_draw`] leaves.
pub const DRAWN: u32 = 0xff20_c040;

#[track_caller]
pub fn assert_pending(sync: SyncObject) {
    assert_eq!(sync.is_signaled(), Ok(false));
    assert_eq!(sync.wait(Duration::ZERO), Ok(Waited::TimedOut));
}

#[track_caller]
pub fn assert_signaled(sync: SyncObject) {
    assert_eq!(sync.is_signaled(), Ok(true));
    assert_eq!(sync.wait(Duration::ZERO), Ok(Waited::Satisfied));
}

/// Waits for a sync that must signal.
#[track_caller]
pub fn assert_signals(sync: SyncObject) {
    assert_eq!(sync.wait(PATIENCE), Ok(Waited::Satisfied));
    assert_signaled(sync);
}

/// Returns what `observe` saw while a long draw was pending from its start to its end, and that draw.
///
/// If the draw ends first, it tries again with a longer one. So a slow machine passes, and an `observe` that waits for
/// the drawing fails.
#[track_caller]
pub fn during_draw<T>(context: &Context, mut observe: impl FnMut() -> T) -> (T, Drawing<'_>) {
    for milliseconds in [60, 240, 1000, 4000] {
        let drawing = context.watched_draw(Duration::from_millis(milliseconds), DRAWN);
        let seen = observe();
        if !drawing.is_finished() {
            return (seen, drawing);
        }
    }
    panic!("a call waited for the drawing, however long that was");
}

/// The types that place a fence command when they have no attributes.
pub fn command_types() -> Vec<u32> {
    let native = Need::NativeFences.is_expected().then_some(EGL_SYNC_NATIVE_FENCE_ANDROID);
    [EGL_SYNC_FENCE, EGL_SYNC_METAL_SHARED_EVENT_ANGLE].into_iter().chain(native).collect()
}

/// Every type that needs no OpenCL.
pub fn all_types() -> Vec<u32> {
    [command_types(), vec![EGL_SYNC_REUSABLE_KHR, EGL_SYNC_CLIENT_EXT]].concat()
}

/// What holds a [`Gated`] sync back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gate {
    Reusable,
    Client,
    SharedEvent,
    SyncFile,
}

impl Gate {
    /// The gates that this machine is meant to have. Each is named on stderr as it comes, for the report of a failure.
    pub fn all() -> impl Iterator<Item = Self> {
        let sync_file = Need::SwSync.is_expected().then_some(Self::SyncFile);
        [Self::Reusable, Self::Client, Self::SharedEvent]
            .into_iter()
            .chain(sync_file)
            .inspect(|gate| eprintln!("{gate:?}"))
    }
}

/// A sync that is pending until the test opens its gate.
pub struct Gated {
    pub sync: SyncObject,
    gate: Gate,
    event: Option<SharedEvent>,
    fence: Option<HeldFence>,
}

impl Gated {
    pub fn new(display: Display, gate: Gate) -> Self {
        let event = (gate == Gate::SharedEvent).then(|| display.create_event().unwrap());
        let fence = (gate == Gate::SyncFile).then(HeldFence::pending);
        let sync = match (event, &fence) {
            (Some(event), _) => display.watch_event(event, 1),
            (_, Some(fence)) => display.import_fence(fence.fd()),
            _ if gate == Gate::Client => display.create_sync(EGL_SYNC_CLIENT_EXT, &[]),
            _ => display.reusable_sync(),
        };
        Self { sync: sync.unwrap(), gate, event, fence }
    }

    pub fn open(&self) {
        match (self.event, &self.fence) {
            (Some(event), _) => event.signal(event.value().unwrap() + 1).unwrap(),
            (_, Some(fence)) => fence.signal(),
            _ if self.gate == Gate::Client => self.sync.client_signal(&[]).unwrap(),
            _ => self.sync.signal().unwrap(),
        }
    }

    /// Rearms the sync behind a closed gate.
    pub fn rearm(&mut self) {
        match &mut self.fence {
            Some(fence) => {
                *fence = HeldFence::pending();
                self.sync.rearm_with_fence(fence.fd()).unwrap();
            }
            None => self.sync.rearm(&[]).unwrap(),
        }
    }
}

impl Drop for Gated {
    fn drop(&mut self) {
        // The test may have destroyed the sync already.
        let _ = self.sync.destroy();
        let _ = self.event.map(SharedEvent::release);
    }
}
