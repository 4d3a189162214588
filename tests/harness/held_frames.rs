//! Frames on llvmpipe that stay pending until the test lets them go, and cost no processor time meanwhile.

use crate::{CProgram, Need, Test};

const GATE: CProgram = CProgram { source: "tests/harness/held_frames.c", flags: &["-shared", "-fPIC"], packages: &[] };

impl Test {
    /// Lets the test and its peers use [`HeldFrames`].
    pub fn holds_frames(self) -> Self {
        self.needs(&[Need::Llvmpipe]).env("LD_PRELOAD", GATE.path().to_string_lossy()).env("LP_NUM_THREADS", "1")
    }
}

/// Until it is dropped, nothing that this process flushes is drawn. llvmpipe queues only some dozens of frames.
pub struct HeldFrames(());

impl HeldFrames {
    pub fn start() -> Self {
        allow_scenes(0);
        Self(())
    }

    /// Lets the oldest frame be drawn. Wait for its end before the next call.
    pub fn release_one(&self) {
        allow_scenes(1);
    }
}

impl Drop for HeldFrames {
    fn drop(&mut self) {
        allow_scenes(-1);
    }
}

fn allow_scenes(count: i32) {
    let this = libloading::os::unix::Library::this();
    // SAFETY: this is the function's signature in held_frames.c.
    let allow = unsafe { this.get::<extern "C" fn(i32)>(b"allow_scenes\0") };
    allow.expect("the test is declared with holds_frames")(count);
}
