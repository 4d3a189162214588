//! `eglWaitSync` returns at once, and holds the context until the signal.
//!
//! Where a call must not block, the test signals only afterwards, so that blocking runs into the time limit.

#![allow(unsafe_code, reason = "calls into C")]

#[macro_use]
mod drawer;

mod blocking;
mod endings;
mod frames;
mod gate;
mod mesa;
mod random;
mod sharing;
mod waits;

use std::process::ExitCode;

use fenceline_tests::{Machine, Need, Test, run};

/// The other guests would repeat what the host does, and many times more slowly.
const EACH_RENDERER: &[Need] = &[Need::On(&[Machine::Host, Machine::Virgl])];

fn on_each_renderer(tests: Vec<Test>) -> Vec<Test> {
    tests.into_iter().map(|test| test.shares_process().needs(EACH_RENDERER)).collect()
}

fn main() -> ExitCode {
    let suites =
        [waits::tests, frames::tests, sharing::tests, blocking::tests, endings::tests, mesa::tests, random::tests];
    run(suites.into_iter().flat_map(|tests| tests()))
}
