//! Long runs, in which nothing may grow.

mod mixture;
mod neglect;
mod valgrind;

use std::process::ExitCode;

use fenceline_tests::{Test, run};

fn main() -> ExitCode {
    let tests = [mixture::tests(), neglect::tests(), valgrind::tests()].concat();
    // What a thread's cache holds would count as being in use.
    let exact = |test: Test| test.env("GLIBC_TUNABLES", "glibc.malloc.tcache_count=0");
    run(tests.into_iter().map(Test::with_pocl).map(Test::with_layer).map(exact))
}
