//! Seeded random calls and inputs through the real library, compared with what the texts say.
//!
//! `PROPTEST_RNG_SEED` picks another seed, and `FENCELINE_TEST_LONG=1` runs a hundred times as many cases.

#![allow(unsafe_code, reason = "raw attribute lists and events")]

mod calls;
mod inputs;
mod reference;
mod system;

use fenceline_tests::is_long_run;
use fenceline_tests::prelude::*;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestCaseResult, TestRunner};

use crate::reference::Reference;
use crate::system::System;

/// Runs `property` on so many cases on the host, and on a twenty-fifth of that in a guest.
fn check<S: Strategy>(cases: u32, strategy: S, property: impl Fn(S::Value) -> TestCaseResult) {
    let cases = cases * if is_long_run() { 100 } else { 1 } / if Need::Guest.is_expected() { 25 } else { 1 };
    let mut config = Config { cases, failure_persistence: None, max_shrink_time: 60_000, ..Config::default() };
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(1);
    }
    if let Err(failure) = TestRunner::new(config).run(&strategy, property) {
        panic!("{failure}");
    }
}

fn any_sequence_of_calls_matches_the_reference() {
    let system = std::cell::RefCell::new(System::new());
    let features = system.borrow().features();
    check(1000, prop::collection::vec(calls::call(features), 1..60), |calls| {
        let (mut reference, mut system) = (Reference::new(features), system.borrow_mut());
        system.reset();
        for (step, call) in calls.into_iter().chain(calls::final_queries()).enumerate() {
            if reference.is_defined(&call) {
                let (expected, got) = (reference.apply(&call), system.perform(&call));
                let agree = match (&expected, got) {
                    (Err(allowed), Err(error)) => allowed.contains(&error),
                    (expected, got) => expected.as_ref().ok() == got.as_ref().ok(),
                };
                prop_assert!(agree, "step {step}, {call:x?}: expected {expected:x?}, got {got:x?}");
            }
        }
        Ok(())
    });
}

fn main() -> std::process::ExitCode {
    fenceline_tests::run(tests![any_sequence_of_calls_matches_the_reference].into_iter().chain(inputs::tests()))
}
