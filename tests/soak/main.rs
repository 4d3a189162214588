//! Long runs, in which nothing may grow.

mod mixture;
mod neglect;
mod valgrind;

use std::process::ExitCode;

use fenceline_tests::{Test, run};

fn main() -> ExitCode {
    let tests = [mixture::tests(), neglect::tests(), valgrind::tests()].concat();
    run(tests.into_iter().map(Test::with_pocl).map(Test::with_layer))
}
