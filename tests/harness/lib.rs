//! Runs each test in a process of its own, on the built driver, through the system's `libEGL.so.1`.
//!
//! ```ignore
//! fn main() -> ExitCode {
//!     run([test!(a_fence_signals), test!(an_import_waits).needs(&[Need::SwSync])])
//! }
//! ```
//!
//! | Variable | Meaning |
//! | --- | --- |
//! | `FENCELINE_LIBRARY` | The driver to test, if not `target/release/libEGL_fenceline.so` |
//! | `FENCELINE_TEST_MACHINE` | `host`, or the guest's name: what it must have. `tools/vm` sets it |
//! | `FENCELINE_TEST_KERNEL`, `FENCELINE_TEST_VGEM` | What `tools/vm` got as `--kernel`, or `own`; `1` after `--vgem` |
//! | `FENCELINE_TEST_LONG` | `1` asks for the long runs |
//! | `FENCELINE_TEST_BRIEF` | `1` leaves out what a guest would only repeat |

#![allow(unsafe_code, reason = "processes, fds and signals")]

pub mod allocations;
mod compile;
mod compute;
mod driver;
mod effort;
pub mod event_loop;
pub mod extensions;
pub mod gpu;
mod held_fence;
mod held_frames;
mod levels;
mod machine;
pub mod paths;
mod peer;
pub mod resources;
mod runner;
pub mod seccomp;
pub mod shared_page;
pub mod socket_fence;
mod subject;
pub mod submits;
mod surface;
mod syncobj;
mod syncs;
mod test;
pub mod tracer;
mod virtio_gpu;
mod waiting;

pub use compile::{CProgram, output_of};
pub use compute::{Compute, compute};
pub use driver::{display, driver_info, initialize, software_display};
pub use effort::effort;
pub use held_fence::HeldFence;
pub use held_frames::HeldFrames;
pub use levels::{Levels, warm_up};
pub use machine::{Machine, Need, find_node, is_emulated, is_long_run, open_gbm};
pub use peer::{Channel, Peer};
pub use runner::run;
pub use subject::{Kind, Subject};
pub use surface::{Surface, Swap};
pub use syncobj::{Node, Syncobj};
pub use syncs::{
    DRAWN, Gated, all_types, assert_pending, assert_signaled, assert_signals, command_types, during_draw, gates,
};
pub use test::Test;
pub use virtio_gpu::VirtioGpu;
pub use waiting::{Blocked, PATIENCE, eventually, wait_until_asleep};

/// What nearly every file of tests uses.
pub mod prelude {
    pub use std::time::{Duration, Instant};

    pub use fenceline_client::Waited::{Satisfied, TimedOut};
    pub use fenceline_client::raw::{EGLAttrib, EGLenum, EGLint};
    pub use fenceline_client::tokens::*;
    pub use fenceline_client::{Api, Context, Display, Error, FOREVER, SharedEvent, SyncObject, egl, last_error};

    pub use crate::syncs::*;
    pub use crate::{
        Blocked, Channel, HeldFence, Kind, Need, PATIENCE, Peer, Test, display, eventually, resources, tests,
    };
}
