//! OpenCL events as EGL syncs, and EGL syncs as OpenCL events, on stock rusticl and PoCL.

#![allow(unsafe_code, reason = "calls into C")]

mod commands;
mod layer;
mod loaders;
mod references;
mod round_trip;
mod syncs;

use std::process::ExitCode;

use fenceline_tests::{Machine, Need, Test, run};

const MACHINES: &[Need] = &[Need::On(&[Machine::Host, Machine::Virtio])];

/// Runs a test with the layer loaded, on each implementation.
fn on_each(test: Test) -> Test {
    test.with_layer().on_each_opencl(MACHINES)
}

fn sharing(tests: Vec<Test>) -> Vec<Test> {
    tests.into_iter().map(Test::shares_process).map(on_each).collect()
}

fn main() -> ExitCode {
    run([syncs::tests(), commands::tests(), references::tests(), layer::tests(), loaders::tests(), round_trip::tests()]
        .concat())
}
