//! llvmpipe marks a fence as signalled while its thread still holds the fence's mutex, and the next frame may free it.

use fenceline_tests::CProgram;
use fenceline_tests::prelude::*;

const SLOW: CProgram =
    CProgram { source: "tests/syncs/slow_rasteriser.c", flags: &["-shared", "-fPIC"], packages: &[] };

pub fn tests() -> Vec<Test> {
    tests![mesa_frees_no_fence_of_ours_under_its_rasteriser.needs(&[Need::Host]).builds(SLOW)]
}

fn mesa_frees_no_fence_of_ours_under_its_rasteriser() {
    let frames = |_| {
        let display = display();
        let context = Context::new(display).unwrap();
        for _ in 0..50 {
            context.clear(DRAWN);
            let fence = display.fence().unwrap();
            // Asking takes no mutex, so it sees the signal before the thread is done. A wait would not.
            while !fence.is_signaled().unwrap() {
                std::thread::yield_now();
            }
            fence.destroy().unwrap();
        }
        let this = libloading::os::unix::Library::this();
        // SAFETY: this is the function's signature in slow_rasteriser.c.
        let freed = *unsafe { this.get::<extern "C" fn() -> i32>(b"fences_freed_in_use\0") }.unwrap();
        assert_eq!(freed(), 0);
    };
    Peer::spawn_with(frames, |command| _ = command.env("LD_PRELOAD", SLOW.path()).env("LP_NUM_THREADS", "1")).join();
}
