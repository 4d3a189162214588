//! Syncs of each type in a known state, and what every test asks of them.

use std::time::{Duration, Instant};

use fenceline_client::tokens::*;
use fenceline_client::{Context, Display, Drawing, SyncObject, Waited};

use crate::{Kind, Need, PATIENCE, Subject};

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
    context.prepare_long_draws();
    // On a busy machine the draws may be timed far too short, so it is the time that they really take that counts.
    for time in (0..7).map(|attempt| Duration::from_millis(60 << (2 * attempt))) {
        let (start, drawing) = (Instant::now(), context.watched_draw(time, DRAWN));
        let seen = observe();
        if !drawing.is_finished() {
            return (seen, drawing);
        }
        if time > Duration::from_secs(3) && start.elapsed() > Duration::from_secs(10) {
            break;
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

/// The kinds of sync that a test can hold pending with no OpenCL. Each is named on stderr as it comes, for the report
/// of a failure.
pub fn gates() -> impl Iterator<Item = Kind> {
    Kind::held().filter(|&kind| kind != Kind::Cl).inspect(|kind| eprintln!("{kind:?}"))
}

/// A held [`Subject`], for tests in which none of its steps may fail.
pub struct Gated {
    pub sync: SyncObject,
    subject: Subject,
}

impl Gated {
    #[track_caller]
    pub fn new(display: Display, gate: Kind) -> Self {
        let subject = Subject::new(display, gate).unwrap();
        Self { sync: subject.sync, subject }
    }

    #[track_caller]
    pub fn open(&self) {
        self.subject.fire().unwrap();
    }

    /// Rearms the sync behind a closed gate.
    #[track_caller]
    pub fn rearm(&mut self) {
        self.subject.rearm().unwrap();
    }
}
