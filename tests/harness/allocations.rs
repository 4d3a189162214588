//! The driver's own use of the heap, apart from Mesa's. The process needs [`COUNTER`] preloaded.

use libloading::os::unix::Library;
use nix::unistd::Pid;

use crate::{CProgram, resources};

pub const COUNTER: CProgram =
    CProgram { source: "tests/harness/allocations.c", flags: &["-shared", "-fPIC"], packages: &[] };

/// Starts to count, once the driver is loaded.
pub fn watch() {
    let code = resources::driver_code(Pid::this());
    // SAFETY: this is the function's signature in allocations.c.
    let watch = *unsafe { Library::this().get::<extern "C" fn(u64, u64)>(b"watch_allocations\0") }.unwrap();
    watch(code.start, code.end);
}

fn read(counter: &[u8]) -> usize {
    // SAFETY: both counters have this signature in allocations.c.
    unsafe { Library::this().get::<extern "C" fn() -> usize>(counter) }.unwrap()()
}

/// How often the driver calls the allocator during `work`.
pub fn during(work: impl FnOnce()) -> usize {
    let before = read(b"allocations_made\0");
    work();
    read(b"allocations_made\0") - before
}

/// What the driver has allocated since [`watch`], and not freed.
pub fn live_bytes() -> usize {
    read(b"allocated_bytes\0")
}
