//! Fence, native fence, reusable and client syncs, against the extension texts.

#![allow(unsafe_code, reason = "some calls need arguments that the safe layer cannot express")]

mod attributes;
mod costs;
mod debug;
mod exports;
mod fences;
mod frames;
mod handles;
mod imports;
mod kernel_calls;
mod llvmpipe;
mod rearming;
mod server_waits;
mod signalling;
mod software;
mod termination;
mod timeouts;
mod vgem;

fn main() -> std::process::ExitCode {
    let modules = [
        attributes::tests,
        handles::tests,
        signalling::tests,
        timeouts::tests,
        fences::tests,
        server_waits::tests,
        exports::tests,
        imports::tests,
        rearming::tests,
        termination::tests,
        debug::tests,
        costs::tests,
        kernel_calls::tests,
        frames::tests,
        llvmpipe::tests,
        software::tests,
        vgem::tests,
    ];
    fenceline_tests::run(modules.into_iter().flat_map(|tests| tests()))
}
