//! Mesa's drivers for GPUs: six over drm-shim, zink over lavapipe, and virgl.

#![allow(unsafe_code, reason = "forks, a raw ioctl and a robust context")]

mod binary_syncobjs;
mod boards;
mod callbacks;
mod costs;
mod exports;
mod extensions;
mod failures;
mod fences;
mod forks;
mod frames;
mod implicit_sync;
mod timelines;

fn main() -> std::process::ExitCode {
    let modules = [
        extensions::tests,
        fences::tests,
        implicit_sync::tests,
        exports::tests,
        timelines::tests,
        binary_syncobjs::tests,
        callbacks::tests,
        failures::tests,
        costs::tests,
        forks::tests,
        boards::tests,
    ];
    fenceline_tests::run(modules.into_iter().flat_map(|tests| tests()))
}
