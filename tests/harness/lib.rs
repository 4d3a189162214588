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
//! | `FENCELINE_TEST_MACHINE` | `host`, `vkms`, `virtio` or `virgl`: what the machine must have. `tools/vm` sets it |
//! | `FENCELINE_TEST_LONG` | `1` asks for the long runs |

#![allow(unsafe_code, reason = "processes, fds and signals")]

mod compile;
mod driver;
mod held_fence;
mod machine;
pub mod paths;
mod peer;
pub mod resources;
mod runner;
mod test;
mod waiting;

pub use compile::{CProgram, output_of};
pub use driver::{display, driver_info, initialize};
pub use held_fence::HeldFence;
pub use machine::{Machine, Need, find_node, is_long_run};
pub use peer::{Channel, Peer};
pub use runner::run;
pub use test::Test;
pub use waiting::{Blocked, PATIENCE, eventually, wait_until_asleep};
